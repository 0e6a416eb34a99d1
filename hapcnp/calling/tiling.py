"""How a cohort is cut up for calling. The cuts depend on its shape alone, so the calls do too."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from hapcnp_core.model import Array, Markers
from hapcnp_core.ploidy import Linkage

TILE_VALUES = 3_000_000
FEWEST_MARKERS, MOST_MARKERS = 500, 50_000
HALO = 64
"""Markers read beyond each end of a tile, so that an event at the border is seen whole."""
PANEL_SAMPLES = 12_000
"""Samples that are normalised together. A larger cohort is called a panel at a time, on the same regions."""


@dataclass(frozen=True)
class Tile:
    """Rows of the store on one chromosome, of one linkage."""

    core: slice
    rows: slice
    """The core and its halo."""
    linkage: Linkage


def sample_panels(samples: int) -> list[slice]:
    count = -(-samples // PANEL_SAMPLES)
    return [slice(low, high) for low, high in pairwise(samples * j // count for j in range(count + 1))]


def stretch_labels(markers: Markers, linkage: Array) -> Array:
    """int64 (markers,): the same number along one chromosome and linkage."""
    return np.cumsum(np.append(False, (markers.chrom[1:] != markers.chrom[:-1]) | (np.diff(linkage) != 0)))


def stretches(labels: Array, linkage: Array) -> Iterator[slice]:
    """The runs of rows that are called."""
    for start, stop in pairwise([*np.flatnonzero(np.diff(labels, prepend=-1)).tolist(), len(labels)]):
        if linkage[start] != Linkage.SET_ASIDE:
            yield slice(start, stop)


def plan_tiles(labels: Array, linkage: Array, samples: int, whole: Array) -> list[Tile]:
    """`whole` is (intervals, 2): runs of rows that a tile which has their middle must hold whole."""
    length = int(np.clip(TILE_VALUES // sample_panels(samples)[0].stop, FEWEST_MARKERS, MOST_MARKERS))
    tiles = []
    for stretch in stretches(labels, linkage):
        size = stretch.stop - stretch.start
        count = -(-size // length)
        for start, stop in pairwise(stretch.start + size * j // count for j in range(count + 1)):
            own = whole[(whole.sum(1) // 2 >= start) & (whole.sum(1) // 2 < stop)]
            low, high = int(own[:, 0].min(initial=start)), int(own[:, 1].max(initial=stop))
            rows = slice(max(low - HALO, stretch.start), min(high + HALO, stretch.stop))
            tiles.append(Tile(slice(start, stop), rows, Linkage(linkage[start])))
    return tiles
