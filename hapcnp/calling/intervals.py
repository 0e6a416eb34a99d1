"""`--regions` and `--blocks`: a file's intervals as runs of the cohort's markers."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hapcnp.calling.refinement import place_intervals
from hapcnp_core.errors import HapcnpError
from hapcnp_core.model import Array, Markers
from hapcnp_io.hooks import IntervalReader, ReadContext
from hapcnp_io.registry import find_reader


@dataclass(frozen=True, eq=False)
class Spans:
    ends: Array
    """int64 (spans, 2): the first row and one past the last. Distinct and sorted."""
    names: Array

    def within(self, rows: slice) -> Array:
        """The ends of those that have any of these rows, counted from the first row."""
        return self.ends[(self.ends[:, 0] < rows.stop) & (self.ends[:, 1] > rows.start)] - rows.start


def read_spans(path: Path, markers: Markers, labels: Array, warn: Callable[[str], None]) -> Spans:
    """`labels` marks the stretches of one chromosome and linkage; a span is cut back to the one that has its middle."""
    intervals = find_reader(IntervalReader, path).read([path], ReadContext(markers, warn=warn))
    start, stop, _ = place_intervals(intervals, markers)
    placed = stop > start
    if not placed.any():
        remedy = "Check that it uses the same genome build and chromosome names as the export."
        raise HapcnpError("none of these intervals covers a marker of the cohort", remedy, path)
    if not placed.all():
        warn(f"{path.name}: left out {(~placed).sum():,} of {len(placed):,} intervals, which cover no marker.")
    label = labels[(start + stop)[placed] // 2]
    low, high = np.searchsorted(labels, label), np.searchsorted(labels, label, "right")
    ends = np.column_stack([np.maximum(start[placed], low), np.minimum(stop[placed], high)])
    distinct, first = np.unique(ends, axis=0, return_index=True)
    if len(distinct) < len(ends):
        warn(f"{path.name}: {len(ends) - len(distinct):,} intervals cover the same markers as another, and count once.")
    return Spans(distinct, intervals.name[placed][first])
