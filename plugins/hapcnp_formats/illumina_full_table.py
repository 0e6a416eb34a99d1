"""GenomeStudio's Full Data Table: a row for each marker, and columns for each sample."""

from collections.abc import Iterable, Sequence
from pathlib import Path

from hapcnp_core.model import Block
from hapcnp_io.hooks import ReadContext, Reader, hookimpl
from hapcnp_io.pieces import Pieces
from hapcnp_io.signal_tables import wide
from hapcnp_io.signal_tables.files import file_pieces


def detect(path: Path) -> bool:
    return wide.layout(path) == "table"


def read(paths: Sequence[Path], context: ReadContext) -> Iterable[Block]:
    return Pieces(file_pieces(paths, wide.read_file), context)


@hookimpl
def register_readers() -> list[Reader]:
    return [Reader("illumina-full-table", "GenomeStudio Full Data Table", detect, read)]
