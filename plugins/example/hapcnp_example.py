"""An example plugin: reads and writes a long table, and writes each sample's count of CNVs."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from pathlib import Path

import numpy as np

from hapcnp_core.model import Block, Markers, Samples
from hapcnp_io.datasets import Calls, Cohort, Runner
from hapcnp_io.hooks import CallWriter, CohortWriter, ReadContext, Reader, hookimpl
from hapcnp_io.safe_text import cell
from hapcnp_io.text import Line, find_line, open_table

COLUMNS = ["scan", "probe", "contig", "base", "ratio", "fraction"]


def is_header(line: Line) -> bool:
    return set(COLUMNS) <= set(line.keys)


def detect(path: Path) -> bool:
    return find_line(path, is_header) is not None


def read(paths: Sequence[Path], context: ReadContext) -> Iterator[Block]:
    for path in paths:
        table = open_table(path, is_header, warn=context.warn)
        scan, probe, contig, base, ratio, fraction = map(table.require, COLUMNS)
        for chunk in table.chunks():
            scans = chunk.names(scan)
            changes = np.flatnonzero(scans[1:] != scans[:-1]) + 1
            for start, stop in pairwise([0, *changes, len(chunk)]):
                rows = chunk.take(slice(start, stop))
                markers = Markers.create(rows.names(probe), rows.chromosomes(contig), rows.positions(base))
                samples = Samples.create([scans[start]], source=[path.name])
                yield Block(markers, samples, lrr=rows.numbers([ratio]), baf=rows.numbers([fraction]))


def write_table(cohort: Cohort, path: Path, runner: Runner) -> None:
    markers = cohort.markers
    places = [f"{m}\t{c}\t{p}" for m, c, p in zip(markers.name, markers.chrom, markers.position, strict=True)]
    with path.open("w", encoding="utf-8") as file:
        print(*COLUMNS, sep="\t", file=file)
        for column, scan in enumerate(cohort.samples.id):
            lrr, baf = cohort.signal(columns=slice(column, column + 1))
            for place, ratio, fraction in zip(places, lrr[:, 0], baf[:, 0], strict=True):
                print(scan, place, ratio, fraction, sep="\t", file=file)


def write_counts(calls: Calls, folder: Path, runner: Runner) -> None:
    counts = np.bincount(calls.segments.sample, minlength=len(calls.samples))
    lines = [f"{cell(sample)}\t{count}\n" for sample, count in zip(calls.samples.id, counts, strict=True)]
    (folder / "counts.tsv").write_text("".join(["sample\tsegments\n", *lines]), encoding="utf-8")


@hookimpl
def register_readers() -> list[Reader]:
    return [Reader("example", "A row for each scan and probe", detect, read)]


@hookimpl
def register_writers() -> list[CohortWriter | CallWriter]:
    return [
        CohortWriter("example", "A row for each scan and probe", write_table, suffixes=(".long.tsv",)),
        CallWriter("example-counts", "counts.tsv: the number of CNVs in each sample", write_counts),
    ]
