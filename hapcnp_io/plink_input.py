"""PLINK's lists of variants and its bed files, which more than one format is made of."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from hapcnp_core.errors import HapcnpError
from hapcnp_core.model import REF_IS_A, REF_UNKNOWN, Array, Markers
from hapcnp_io.genotype_files import names_or_positions
from hapcnp_io.hooks import ReadContext
from hapcnp_io.text import MAX_ALLELES, Line, ending, find_line, open_table

_MAGIC = b"\x6c\x1b"
BED_MODES = (b"\x00", b"\x01")
NO_ALLELE = ("0", ".")
# By the count of A1 that bed-reader gives; its -127 for a missing call is clipped to -1, the last row.
_BED_GENOTYPES = np.array([[0, 0], [0, 1], [1, 1], [-1, -1]], np.int8)


def storage_mode(path: Path) -> bytes | None:
    with path.open("rb") as file:
        start = file.read(3)
    return start[2:] if start.startswith(_MAGIC) else None


def _is_pvar_header(line: Line) -> bool:
    return line.is_comment and line.keys[0] == "chrom"


def _is_marker_row(line: Line) -> bool:
    return not line.is_comment and len(line.fields) >= 3 and any(key.isdigit() for key in line.keys[2:4])


def read_variants(path: Path, context: ReadContext) -> Markers:
    """Every row of a bim, pvar or map, in order: the genotypes are matched to them by nothing else."""
    named = find_line(path, _is_pvar_header) is not None
    table = open_table(path, _is_pvar_header if named else _is_marker_row, named=named, warn=context.warn)
    if named:
        chrom, name, position, first, second = map(table.require, ("CHROM", "ID", "POS", "REF", "ALT"))
    else:
        with_alleles = 0 if ending(path) == ".map" else 2
        if len(table.columns) - with_alleles not in (3, 4):
            cause = f"the row has {len(table.columns)} fields, and PLINK writes {4 + with_alleles}"
            raise HapcnpError(cause, "Use the file as PLINK wrote it.", path, table.first.number)
        # The centimorgan column is optional.
        chrom, name, position = 0, 1, len(table.columns) - with_alleles - 1
        first, second = position + 2, position + 1

    parts = []
    for rows in table.chunks():
        chroms, positions = rows.chromosomes(chrom), rows.positions(position)
        a, b = (
            rows.lookup([column], _allele, object, "an allele")[:, 0] if column < len(table.columns) else None
            for column in (first, second)
        )
        names = names_or_positions(rows.text(name), chroms, positions)
        ref = np.full(len(rows), REF_IS_A if table.named else REF_UNKNOWN)
        parts.append(Markers.create(names, chroms, positions, allele_a=a, allele_b=b, ref=ref))
    return Markers.concatenate(parts)


def _allele(word: str) -> str | None:
    if word.count(",") + 2 > MAX_ALLELES:
        return None
    return "" if word in NO_ALLELE else word.upper()


def damaged(path: Path, cause: str) -> HapcnpError:
    return HapcnpError(cause, "It may be cut off, or the files beside it may belong to another set.", path)


def bed_calls(path: Path, samples: int, runs: list[slice]) -> Iterator[tuple[Array, None]]:
    from bed_reader import open_bed

    markers = runs[-1].stop
    if storage_mode(path) != BED_MODES[1]:
        raise HapcnpError("this bed is in the old sample-major order", "Rewrite it with plink --make-bed.", path)
    size, expected = path.stat().st_size, 3 + markers * -(-samples // 4)
    if size != expected:
        raise damaged(path, f"it has {size:,} bytes, but {markers:,} markers in {samples:,} samples take {expected:,}")
    with open_bed(path, iid_count=samples, sid_count=markers, num_threads=1) as bed:
        for rows in runs:
            yield _BED_GENOTYPES[np.maximum(bed.read(np.s_[:, rows], dtype="int8").T, -1)], None
