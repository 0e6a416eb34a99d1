"""Runs of markers over which a sample probably lacks its expected copies."""

from dataclasses import dataclass

import numpy as np

from hapcnp_core.calling.hmm import Cells
from hapcnp_core.calling.signal import UNLINKED
from hapcnp_core.model import Array, Table


@dataclass(frozen=True, eq=False)
class Runs(Table):
    """Sorted by sample and then by first marker."""

    sample: Array
    start: Array
    stop: Array
    copies: Array
    """int8: at the marker where the event is surest."""
    peak: Array
    """float32: the chance of an event there."""
    doubt: Array
    """float32: the chance of another copy number there."""
    middle: Array
    """The run's centre of posterior mass."""


def find_runs(cells: Cells, gap: Array, ploidy: int, threshold: float, *, by_copies: bool) -> Runs:
    """Where the chance of an event passes `threshold`. A run ends at a change of direction, or of copies."""
    marker, sample = np.divmod(np.flatnonzero(cells.abnormal > threshold), cells.abnormal.shape[1])
    order = np.argsort(sample, kind="stable")
    marker, sample = marker[order], sample[order]
    copies, chance, doubt = cells.copies[marker, sample], cells.abnormal[marker, sample], cells.doubt[marker, sample]
    kind = copies if by_copies else copies > ploidy
    fresh = gap[marker] == UNLINKED
    fresh[:1] = True
    fresh[1:] |= (np.diff(sample) != 0) | (np.diff(marker) != 1) | (kind[1:] != kind[:-1])
    first = np.flatnonzero(fresh)
    if not len(first):
        return Runs(sample, marker, marker, copies, chance, doubt, marker)
    length = np.diff(first, append=len(marker))
    surest = np.lexsort((doubt, np.cumsum(fresh)))[first]
    middle = np.rint(np.add.reduceat(marker * chance, first) / np.add.reduceat(chance, first, dtype=np.float64))
    start, peak = marker[first], np.maximum.reduceat(chance, first)
    return Runs(sample[first], start, start + length, copies[surest], peak, doubt[surest], middle.astype(np.int64))
