"""The points of a region's cluster plot, for the report and for `hapcnp plot` alike."""

import math
from dataclasses import dataclass

import numpy as np

from hapcnp.plots import lrr_scale
from hapcnp.plots.palette import BAF_LABEL, LRR_LABEL, MOST_COPIES, shorten
from hapcnp_core.model import Array

MOST_MARKERS = 64
MOST_VALUES = 2_000_000


@dataclass(frozen=True, eq=False)
class Clusters:
    """A value a point in each array."""

    x: Array
    lrr: Array
    copies: Array
    passes: Array
    """bool: the sample passed QC."""
    x_label: str
    y_label: str

    def layers(self) -> list[tuple[int, Array]]:
        """Each copy number and its points, the commonest first, so that the rare ones are drawn on top."""
        values, counts = np.unique(self.copies, return_counts=True)
        return [(int(value), self.copies == value) for value in values[np.argsort(-counts, kind="stable")]]


def interest(filtered: bool, frequency: float, length: int) -> tuple[bool, float, int]:
    """Sorts trusted regions first, then the most polymorphic. What nearly everyone has is usually the probes' doing."""
    return filtered, 0.0 if math.isnan(frequency) else -min(frequency, 1 - frequency), -length


def middle_rows(start: int, stop: int, samples: int) -> slice:
    """A region's markers, or as many from its middle as are worth reading."""
    count = min(stop - start, MOST_MARKERS, max(1, MOST_VALUES // samples))
    first = (start + stop - count) // 2
    return slice(first, first + count)


def mean_lrr(lrr: Array) -> Array:
    """(samples,): the mean over markers; NaN for a sample with no value."""
    counts = (~np.isnan(lrr)).sum(axis=0)
    return np.nansum(lrr_scale.clip(lrr), axis=0) / np.where(counts > 0, counts, np.nan)


def by_sample(lrr: Array, baf: Array, copies: Array, passes: Array, names: Array) -> Clusters:
    """A point a sample: its mean LRR, against its BAF at the marker with most heterozygotes."""
    y_label = f"Mean {LRR_LABEL}" if len(lrr) > 1 else LRR_LABEL
    copies = np.minimum(copies, MOST_COPIES)
    if np.isnan(baf).all():
        return Clusters(
            np.linspace(0, 1, len(copies)), mean_lrr(lrr), copies, passes, "Sample order (no BAF here)", y_label
        )
    heterozygotes = (np.abs(baf - 0.5) < 0.25).sum(axis=1)
    best = int(np.lexsort((heterozygotes, ~np.isnan(baf).all(axis=1)))[-1])
    return Clusters(baf[best], mean_lrr(lrr), copies, passes, f"{BAF_LABEL} at {shorten(names[best], 22)}", y_label)


def by_value(lrr: Array, baf: Array, copies: Array, passes: Array) -> Clusters:
    """A point for each marker in each sample."""
    each = np.tile(np.minimum(copies, MOST_COPIES), len(lrr)), np.tile(passes, len(lrr))
    if np.isnan(baf).all():
        order = np.repeat(np.linspace(0, 1, len(lrr)), len(copies))
        return Clusters(order, lrr_scale.clip(lrr).ravel(), *each, "Marker order (no BAF here)", LRR_LABEL)
    return Clusters(baf.ravel(), lrr_scale.clip(lrr).ravel(), *each, BAF_LABEL, LRR_LABEL)
