"""PLINK genotypes: bed with bim and fam, ped with map, and pgen with pvar and psam."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from hapcnp_core.errors import HapcnpError
from hapcnp_core.model import REF_UNKNOWN, UNKNOWN_SEX, Array, Block, Markers, Samples
from hapcnp_io import slicing
from hapcnp_io.genotype_files import (
    BLOCK_CELLS,
    MULTI_ALLELIC,
    beside,
    refuse_if_signal_is_needed,
    require_beside,
)
from hapcnp_io.hooks import ReadContext, Reader, SampleReader, hookimpl
from hapcnp_io.plink_input import BED_MODES, NO_ALLELE, bed_calls, damaged, read_variants, storage_mode
from hapcnp_io.registry import find_reader
from hapcnp_io.text import (
    MAX_CELL_BYTES,
    ending,
    parse_sex,
    quoted,
    read_lines,
)

_MAIN_FILES = {
    ".bim": (".bed", ".pgen"),
    ".fam": (".bed", ".pgen"),
    ".pvar": (".pgen",),
    ".psam": (".pgen",),
    ".map": (".ped",),
}
_PED_LEADING_COLUMNS = 6


@hookimpl
def register_readers() -> Iterable[Reader]:
    # A fallback, because other formats keep their markers and samples in a bim and a fam.
    return [Reader("plink", "PLINK genotypes (bed, ped or pgen), without intensities", detect, read, fallback=True)]


def detect(path: Path) -> bool:
    main = _main_file(path)
    return main.is_file() and (storage_mode(main) is not None or ending(main) == ".ped")


def read(paths: Sequence[Path], context: ReadContext) -> Iterator[Block]:
    refuse_if_signal_is_needed(paths[0], "PLINK", context)
    for path in dict.fromkeys(map(_main_file, paths)):
        if ending(path) == ".ped":
            yield from _read_ped(path, context)
        elif storage_mode(path) is None:
            raise HapcnpError("this is not a PLINK bed, ped or pgen file", "Name one of those.", path)
        else:
            yield from _read_binary(path, context)


def _main_file(path: Path) -> Path:
    """The file with the genotypes, so that naming all the files of a set reads it once."""
    return beside(path, _MAIN_FILES.get(ending(path), ())) or path


def _read_binary(path: Path, context: ReadContext) -> Iterator[Block]:
    is_bed = storage_mode(path) in BED_MODES
    prefer = 1 if ending(path) == ".bed" else -1
    sample_file = require_beside(path, *(".fam", ".psam")[::prefer])
    samples = find_reader(SampleReader, sample_file).read([sample_file], context)
    samples = replace(samples, source=np.full(len(samples), path.name, object))
    markers = read_variants(require_beside(path, *(".bim", ".pvar")[::prefer]), context)
    alleles = np.array([2 + alt.count(",") for alt in markers.allele_b])
    runs = slicing.cut([slice(0, len(markers))], len(samples), BLOCK_CELLS)
    calls = bed_calls(path, len(samples), runs) if is_bed else _pgen_calls(path, len(samples), runs, alleles)
    for rows, (genotypes, phased) in zip(runs, calls, strict=True):
        kept = alleles[rows] == 2
        context.drop(markers.name[rows][~kept], MULTI_ALLELIC)
        if kept.any():
            phase = None if phased is None else phased[kept]
            yield _block(markers.take(rows).take(kept), samples, genotypes[kept], phase)


def _block(markers: Markers, samples: Samples, genotypes: Array, phased: Array | None) -> Block:
    """PLINK orders alleles by frequency, so an array's own labels A and B may have changed places."""
    turned = markers.allele_a == "B"
    labelled = turned | (markers.allele_b == "B")
    genotypes[turned] ^= genotypes[turned] >= 0
    a, b = (np.where(labelled, "", alleles) for alleles in (markers.allele_a, markers.allele_b))
    ref = np.where(labelled, np.int8(REF_UNKNOWN), markers.ref)
    return Block(replace(markers, allele_a=a, allele_b=b, ref=ref), samples, genotypes=genotypes, phased=phased)


def _pgen_calls(path: Path, samples: int, runs: list[slice], alleles: Array) -> Iterator[tuple[Array, Array]]:
    from pgenlib import PgenReader

    offsets = np.concatenate([[0], np.cumsum(alleles)]).astype(np.uintp) if alleles.max() > 2 else None
    try:
        with PgenReader(bytes(path), samples, len(alleles), allele_idx_offsets=offsets) as pgen:
            for rows in runs:
                codes = np.empty((rows.stop - rows.start, 2 * samples), np.int32)
                phased = np.empty((len(codes), samples), np.uint8)
                pgen.read_alleles_and_phasepresent_range(rows.start, rows.stop, codes, phased)
                yield np.maximum(codes, -1).astype(np.int8).reshape(len(codes), samples, 2), phased.view(np.bool_)
    except RuntimeError as error:
        reason = error.args[0].decode(errors="replace") if isinstance(error.args[0], bytes) else str(error)
        raise damaged(path, f"it cannot be read ({' '.join(reason.split())})") from None


def _ped_rows(path: Path, markers: int, context: ReadContext) -> Iterator[tuple[list[str], Array]]:
    """Each person's leading columns, and their alleles as text (markers, 2)."""
    for number, line in read_lines(path, context.warn):
        if line.startswith("#"):
            continue
        fields = line.split()
        leading, calls = fields[:_PED_LEADING_COLUMNS], fields[_PED_LEADING_COLUMNS:]
        if len(calls) == markers and set(map(len, calls)) == {2}:
            calls = list("".join(calls))
        if len(calls) != 2 * markers:
            cause = (
                f"the row has {len(fields):,} fields, but the map's {markers:,} markers call for {6 + 2 * markers:,}"
            )
            raise HapcnpError(cause, "Check that the map belongs to it, and that it is not cut off.", path, number)
        if len(longest := max(calls, key=len)) > MAX_CELL_BYTES:
            raise HapcnpError(f"{quoted(longest)} is too long for an allele", "Correct it.", path, number)
        yield leading, np.strings.upper(np.array(calls, np.dtypes.StringDType())).reshape(markers, 2)


def _read_ped(path: Path, context: ReadContext) -> Iterator[Block]:
    """Two passes, since a ped names a marker's alleles only by using them. B is the rarer, as PLINK's A1 is."""
    markers = read_variants(require_beside(path, ".map"), context)
    known = np.full((2, len(markers)), "", np.dtypes.StringDType())
    counts = np.zeros((3, len(markers)), np.int64)
    people = []
    for leading, calls in _ped_rows(path, len(markers), context):
        people.append(leading)
        for alleles in calls.T:
            new = (alleles != NO_ALLELE[0]) & (alleles != NO_ALLELE[1])
            for seen, count in zip(known, counts, strict=False):
                np.copyto(seen, alleles, where=new & (count == 0))
                same = new & (alleles == seen)
                count += same
                new &= ~same
            counts[2] += new
    if not people:
        raise HapcnpError("there are no people in it", "The file may be cut off: write it again.", path)

    kept = counts[2] == 0
    context.drop(markers.name[~kept], MULTI_ALLELIC)
    a, b = np.where(counts[1] > counts[0], known[::-1], known)[:, kept]
    total = len(markers)
    markers = replace(markers.take(kept), allele_a=a.astype(object), allele_b=b.astype(object))
    samples = _ped_samples(people, path)
    rows = _ped_rows(path, total, ReadContext())
    for columns in slicing.cut([slice(0, len(samples))], total, BLOCK_CELLS):
        genotypes = np.full((len(markers), columns.stop - columns.start, 2), -1, np.int8)
        for person in genotypes.transpose(1, 0, 2):
            calls = next(rows)[1][kept]
            person[calls == a[:, None]] = 0
            person[calls == b[:, None]] = 1
        yield _block(markers, samples.take(columns), genotypes, None)


def _ped_samples(people: list[list[str]], path: Path) -> Samples:
    families, ids, fathers, mothers, sexes, _ = zip(*people, strict=True)
    repeated = len(set(ids)) < len(ids)

    def named(people: Sequence[str]) -> list[str]:
        return [f"{family}_{name}" if repeated else name for family, name in zip(families, people, strict=True)]

    father, mother = (np.where(np.array(each) == "0", "", named(each)).tolist() for each in (fathers, mothers))
    sex = [parse_sex(text) or UNKNOWN_SEX for text in sexes]
    return Samples.create(named(ids), sex=sex, father=father, mother=mother, source=[path.name] * len(ids))
