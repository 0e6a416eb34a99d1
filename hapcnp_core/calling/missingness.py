"""A sample's missing rate, without the markers that its array never had."""

import numpy as np

from hapcnp_core.model import Array

_PATTERN_MARKERS = 2048
_MOST_PEERS = 8


def missing_rate(missing: Array, array: Array) -> Array:
    """float32 (samples,) from bool (markers, samples) and a label for each sample's array.

    NaN for the only sample of one array among several, whose failures cannot be told from the array's gaps.
    """
    markers, samples = missing.shape
    gaps = missing.view(np.uint8).sum(axis=0, dtype=np.int32)
    absent = np.zeros(samples, np.int64)
    unknown = np.zeros(samples, bool)
    for label in np.unique(array) if samples > 1 else ():
        members = array == label
        absent[members] = (missing if members.all() else missing[:, members]).all(axis=1).sum()
        unknown[members] = members.sum() == 1

    gappy = np.flatnonzero((gaps - absent > 0.005 * markers) & (gaps < markers))
    if len(gappy) > 1:
        shared = _shared_gaps(np.ascontiguousarray(missing[:, gappy].T))
        absent[gappy] = np.clip(shared, absent[gappy], gaps[gappy])
    rate = (gaps - absent) / np.maximum(markers - absent, 1)
    return np.select([gaps == markers, unknown], [1, np.nan], rate).astype(np.float32)


def _shared_gaps(missing: Array) -> Array:
    """Arrays that were merged into one file show only as samples with much the same gaps: count those they share."""
    pattern = missing[:, :: max(missing.shape[1] // _PATTERN_MARKERS, 1)].astype(np.float32)
    # `within[i, j]`: nearly all of j's gaps are also i's, so j may be a better scan on i's array.
    within = pattern @ pattern.T >= 0.9 * pattern.sum(axis=1)
    alike = within & within.T
    shared = np.zeros(len(missing), np.int64)
    for sample in np.flatnonzero(alike.sum(axis=1) > 1):
        shared[sample] = missing[np.flatnonzero(alike[sample])[:_MOST_PEERS]].all(axis=0).sum()
    return (within * shared).max(axis=1)
