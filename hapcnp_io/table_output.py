"""Writing tables a row at a time."""

import math
from collections.abc import Iterable, Mapping
from pathlib import Path

from hapcnp_core.model import Array
from hapcnp_io import safe_text


def write_rows(path: Path, rows: Iterable[Iterable[object]]) -> None:
    """Tab-separated rows, whose text the caller has made safe."""
    with path.open("w", encoding="utf-8", newline="\n") as file:
        file.writelines("\t".join(map(str, row)) + "\n" for row in rows)


def write_table(path: Path, columns: Mapping[str, Iterable[object]]) -> None:
    """As `write_rows`, from named columns and with a header."""

    def rows() -> Iterable[Iterable[object]]:
        yield columns
        yield from zip(*columns.values(), strict=True)

    write_rows(path, rows())


def number(value: float, missing: str = "NA") -> str:
    """A measure, to five significant digits."""
    return f"{value:.5g}" if math.isfinite(value) else missing


def cells(values: Array) -> Iterable[object]:
    """A column of numbers or text for a .tsv table, with NA for what is missing."""
    if values.dtype.kind == "f":
        return map(number, values.tolist())
    if values.dtype.kind in "iub":
        return values.astype(int).tolist()
    return (safe_text.cell(str(value)) if value not in ("", None) else "NA" for value in values)
