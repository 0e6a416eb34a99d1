"""Runs of markers in single samples, named and placed as every output gives them."""

from dataclasses import dataclass

import numpy as np

from hapcnp_core.calls import HomozygousRuns, Segments
from hapcnp_core.model import Array
from hapcnp_io import safe_text
from hapcnp_io.datasets import Calls


@dataclass(frozen=True, eq=False)
class Spans:
    sample: Array
    chrom: Array
    first: Array
    """The position of the first marker, as `last` is that of the last."""
    last: Array
    markers: Array
    """How many."""


def spans(calls: Calls, runs: Segments | HomozygousRuns) -> Spans:
    markers = calls.markers
    contigs = safe_text.contig_names(markers.chrom)
    return Spans(
        sample=np.array(safe_text.sample_ids(calls.samples.id), object)[runs.sample],
        chrom=np.array([contigs[chrom] for chrom in markers.chrom[runs.start]], object),
        first=markers.position[runs.start],
        last=markers.position[runs.stop - 1],
        markers=typed_markers(calls, runs.start, runs.stop),
    )


def typed_markers(calls: Calls, start: Array, stop: Array) -> Array:
    """How many of the array's own markers lie in each run. Those imputed from a panel are no evidence."""
    typed = np.flatnonzero(calls.cohort_rows >= 0)
    return np.searchsorted(typed, stop) - np.searchsorted(typed, start)
