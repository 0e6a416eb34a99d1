"""Deletions and duplications: where they lie, and who carries them."""

from dataclasses import dataclass

import numpy as np

from hapcnp_core.calls import Segments
from hapcnp_core.model import Array
from hapcnp_core.simulation.haplotypes import Population

SHARED_FREQUENCY = (0.02, 0.25)
PRIVATE_MARKERS = (6, 60)
PRIVATE_GAIN_SHARE = 0.35
SPARE_FLANK = 5
"""Markers kept free of other shared events on each side of one."""


@dataclass(frozen=True, eq=False)
class Polymorphism:
    """A shared event."""

    start: int
    stop: int
    is_gain: bool
    carried: Array
    """bool (samples, 2): the chromosomes that have it."""

    @property
    def dosage(self) -> Array:
        """int64 (samples,): chromosomes with the event."""
        return self.carried.sum(axis=1)


def place_shared(rng: np.random.Generator, room: list[range], count: int, lengths: tuple[int, int]) -> list[range]:
    """Up to `count` runs of markers, in order, each in a slot of its own within the runs of `room`."""
    width = lengths[1] + 2 * SPARE_FLANK
    slots = [start for run in room for start in range(run.start, run.stop - width + 1, width)]
    places = []
    for slot in np.sort(rng.choice(slots, min(count, len(slots)), replace=False)):
        length = _draw_length(rng, lengths)
        start = int(slot + SPARE_FLANK + rng.integers(lengths[1] - length + 1))
        places.append(range(start, start + length))
    return places


def add_shared(
    rng: np.random.Generator, copies: Array, founders: Array, population: Population, places: list[range]
) -> list[bool]:
    """Put an event on one clade at each place, every third a gain, and return which are gains."""
    gains = [index % 3 == 2 for index in range(len(places))]
    for place, is_gain in zip(places, gains, strict=True):
        middle = place[len(place) // 2]
        clade = population.clade_near(middle, np.exp(rng.uniform(*np.log(SHARED_FREQUENCY))))
        copies[place.start : place.stop, clade[founders[middle]]] *= 2 if is_gain else 0
    return gains


def add_private(rng: np.random.Generator, copies: Array, room: list[range], people: Array, rate: float) -> None:
    """Give each of `people` a Poisson number of events, leaving out any that would touch one they already have."""
    sizes = np.array([len(run) for run in room])
    for person in np.repeat(people, rng.poisson(rate, len(people))):
        run = room[rng.choice(len(room), p=sizes / sizes.sum())]
        length = min(_draw_length(rng, PRIVATE_MARKERS), len(run) // 4)
        start = int(rng.integers(run.start, run.stop - length + 1))
        side, is_gain = rng.integers(2), rng.random() < PRIVATE_GAIN_SHARE
        around = copies[max(start - SPARE_FLANK, run.start) : min(start + length + SPARE_FLANK, run.stop), person]
        if (around == around[0]).all():
            copies[start : start + length, person, side] *= 2 if is_gain else 0


def find_segments(total: Array, expected: Array, chrom: Array) -> Segments:
    """The runs of unexpected copy number. `total` and `expected` are int8 (markers, samples)."""
    breaks = np.ones((len(total) + 1, total.shape[1]), np.bool_)
    breaks[1:-1] = (total[1:] != total[:-1]) | (chrom[1:] != chrom[:-1])[:, None]
    unexpected = total != expected
    sample, start = np.nonzero((breaks[:-1] & unexpected).T)
    stop = np.nonzero((breaks[1:] & unexpected).T)[1] + 1
    blank = np.full(len(sample), "", object)
    segments = Segments(sample, start, stop, total[start, sample], np.full(len(sample), 99, np.uint8), blank, blank)
    return segments.take(np.lexsort((sample, start)))


def _draw_length(rng: np.random.Generator, limits: tuple[int, int]) -> int:
    # Log-uniform, since short events outnumber long ones.
    return int(np.clip(np.exp(rng.uniform(np.log(limits[0]), np.log(limits[1] + 1))), *limits))
