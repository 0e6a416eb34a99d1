"""GenomeStudio's Final Report, in the standard layout (a row for each marker in each sample) or as a matrix."""

import re
from collections import Counter
from collections.abc import Generator, Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np

from hapcnp_core.model import Block
from hapcnp_io.hooks import ReadContext, Reader, hookimpl
from hapcnp_io.pieces import Pieces
from hapcnp_io.signal_tables import fields, wide
from hapcnp_io.signal_tables.alleles import find_alleles
from hapcnp_io.signal_tables.files import file_pieces
from hapcnp_io.signal_tables.long import Assembler
from hapcnp_io.signal_tables.markers import NAME, MarkerColumns, MarkerIndex
from hapcnp_io.text import Line, Rows, TextTable, Vocabulary, describe, find_line, first_lines, key, preamble, stem

_MARKER_KEYS = {key(name) for name in fields.MARKER_COLUMNS}
_SAMPLE_KEYS = {key(name) for name in fields.SAMPLE_COLUMNS}
_VALUE_KEYS = {"logrratio", "lrr", "ballelefreq", "baf", "theta", "x", "allele1ab", "gtype"}
_REPORT_SETTINGS = {"gsgtversion", "bsgtversion", "numsnps"}
_MOST_COLUMNS = 200
_FILE_OF = re.compile(r"(\d{1,9}) of (\d{1,9})")


def detect(path: Path) -> bool:
    return _find_header(path) is not None


def read(paths: Sequence[Path], context: ReadContext) -> Iterable[Block]:
    if _file_number(paths[0]):
        _check_split_export(paths, context)
    return Pieces(file_pieces(paths, _read_file), context)


def _is_header(line: Line) -> bool:
    if len(line.fields) > _MOST_COLUMNS:
        return False
    keys = set(line.keys)
    if keys & _SAMPLE_KEYS:
        return "snpname" in keys or "logrratio" in keys or bool(keys & _MARKER_KEYS and keys & _VALUE_KEYS)
    return "snpname" in keys and bool(keys & _VALUE_KEYS)


def _find_header(path: Path) -> Line | None:
    if header := find_line(path, _is_header):
        return header
    # A matrix has no fixed column name, so only the header block shows what it is.
    lines = first_lines(path)
    for number, line in enumerate(lines[:-1]):
        if line.section == "data" and any(_REPORT_SETTINGS.intersection(above.keys) for above in lines[:number]):
            return None if wide.is_header(lines[number + 1]) else lines[number + 1]
    return None


def _settings(lines: list[Line]) -> dict[str, str]:
    return {line.keys[0]: line.fields[-1] for line in lines if len(line.fields) > 1}


def _file_number(path: Path) -> tuple[int, int] | None:
    header = _find_header(path)
    match = _FILE_OF.fullmatch(_settings(preamble(path, header)).get("file", "")) if header else None
    return (int(match[1]), int(match[2])) if match else None


def _check_split_export(paths: Sequence[Path], context: ReadContext) -> None:
    totals = Counter(number[1] for path in paths if (number := _file_number(path)))
    for total, given in totals.items():
        if given < total:
            context.warn(f"The Final Report was exported as {total:,} files, and the input holds {given:,} of them.")


def _read_file(path: Path, index: MarkerIndex, context: ReadContext) -> Iterator[Block]:
    header = _find_header(path)
    if header is None:
        raise describe(path)
    table = TextTable(path, header, warn=context.warn)
    is_matrix = not _is_header(header) and (header.keys[0] == "" or header.keys[0] in _MARKER_KEYS)
    read_layout = _read_matrix if is_matrix and not _SAMPLE_KEYS.intersection(header.keys) else _read_standard
    markers, samples = yield from read_layout(table, index, context)
    _check_counts(table, markers, samples, context)


def _read_standard(
    table: TextTable, index: MarkerIndex, context: ReadContext
) -> Generator[Block, None, tuple[int, int]]:
    """Returns the numbers of markers and samples."""
    marker_columns = MarkerColumns(table)
    present = {
        field: column for field, label in fields.LABELS.items() if (column := _find(table, field, label)) is not None
    }
    alleles = find_alleles(table, context)
    chosen = fields.choose_signal(table, present, alleles is not None or "gtype" in present, context)
    if alleles is None and "gtype" in present:
        chosen += ("gtype",)
    columns = {field: [present[field]] for field in chosen}

    assembler = Assembler(table, index, check_places=context.markers is None)
    ids = Vocabulary()
    sample_column = None
    for number, rows in enumerate(table.chunks()):
        if number == 0:
            sample_column = _sample_column(rows)
        keys = index.keys(rows, marker_columns)
        values = {field: column[:, 0] for field, column in fields.read_values(rows, columns).items()}
        if alleles:
            values["genotypes"] = alleles.read(rows, keys[NAME], index.names.words)
        if sample_column is None:
            samples, names = np.zeros(len(rows), np.int32), np.array([stem(table.path)], object)
        else:
            samples, names = rows.name_codes(sample_column, ids), ids.words
        yield from assembler.add(rows, keys, samples, names, values)
    yield from assembler.finish()
    return assembler.marker_count, max(len(ids), 1)


def _find(table: TextTable, field: str, label: str) -> int | None:
    return table.find(label, field, *(["B Allele Frequency"] if field == "baf" else []))


def _sample_column(rows: Rows) -> int | None:
    """The first of the id columns that is filled in."""
    found = [column for name in fields.SAMPLE_COLUMNS if (column := rows.table.find(name)) is not None]
    return next((column for column in found if rows.cell(0, column)), found[0] if found else None)


def _read_matrix(table: TextTable, index: MarkerIndex, context: ReadContext) -> Generator[Block, None, tuple[int, int]]:
    if context.needs_signal or len(table.columns) < 2:
        cause = "this Final Report is a matrix of genotypes, with no 'Log R Ratio' and no 'B Allele Freq'"
        raise fields.no_signal(table, cause)
    ids = table.columns[1:]
    if "" in ids:
        raise table.error("a sample's column has no name", "Fill it in.", table.first.number)
    sample, count = Counter(ids).most_common(1)[0]
    if count > 1:
        raise wide.repeated_sample(table, sample)
    markers = 0
    for block in wide.read_rows(table, MarkerColumns(table, 0), ids, {"gtype": np.arange(1, len(ids) + 1)}, index):
        markers += len(block.markers)
        yield block
    return markers, len(ids)


def _check_counts(table: TextTable, markers: int, samples: int, context: ReadContext) -> None:
    """`Num` counts the export and `Total` the project. `Num Samples` counts all the files of a split export."""
    settings = _settings(table.preamble)
    split = _FILE_OF.fullmatch(settings.get("file", ""))
    counts = {"Num SNPs": markers} if split and int(split[2]) > 1 else {"Num SNPs": markers, "Num Samples": samples}
    for name, found in counts.items():
        stated = settings.get(key(name), "")
        if re.fullmatch(r"[0-9]{1,12}", stated) and int(stated) != found:
            context.warn(
                f"{table.path}: the header says {name} {stated}, but the rows hold {found}. The rows are used; "
                "check that the file is complete."
            )


@hookimpl
def register_readers() -> list[Reader]:
    return [Reader("illumina-final-report", "GenomeStudio Final Report, in one file or many", detect, read)]
