"""Events too common or too short for the chain to call in anyone, which the cohort's signal still hints at.

Normalising takes such an event for a noisy marker. But its markers move in step, or its homozygotes are dark.
"""

import numpy as np

from hapcnp_core.calling.discovery import LONGEST, Event
from hapcnp_core.calling.signal import DARK, UNLINKED, Signal
from hapcnp_core.model import Array

LEAST_CORRELATION, LEAST_Z = 0.2, 5.0
FEWEST_DARK, LEAST_DARK_SHARE = 3, 0.005


def hinted_events(signal: Signal, found: list[Event]) -> list[Event]:
    """The hints that touch none of the events `found`. Genotyping decides whether each is real."""
    people, is_dark = int(signal.usable.sum()), (signal.lrr < DARK) & signal.usable
    counts = np.count_nonzero(is_dark, axis=1)
    dark = counts >= max(FEWEST_DARK, LEAST_DARK_SHARE * people)
    in_step = np.append(False, dark[1:] & dark[:-1])
    if signal.ploidy == 2:
        in_step |= signal.correlation > max(LEAST_CORRELATION, LEAST_Z / np.sqrt(max(people, 1)))
        # One person with no copies means many with one.
        rows = np.flatnonzero((counts[:-1] > 0) & (counts[1:] > 0))
        rows = rows[(is_dark[rows] & is_dark[rows + 1]).any(1)]
        in_step[rows + 1] = dark[rows] = True
    in_step &= signal.gap != UNLINKED
    starts = np.flatnonzero(~in_step)
    stops = np.append(starts[1:], len(dark))
    taken = np.zeros(len(dark), bool)
    for event in found:
        taken[event.start : event.stop] = True
    has_dark, is_taken = (_any_within(each, starts) for each in (dark, taken))
    hinted = ((stops - starts > 1) | has_dark) & (stops - starts <= LONGEST) & ~is_taken
    ends = zip(starts[hinted].tolist(), stops[hinted].tolist(), (~has_dark[hinted]).tolist(), strict=True)
    return [Event(start, stop, is_gain, hinted=True) for start, stop, is_gain in ends]


def _any_within(flags: Array, starts: Array) -> Array:
    return np.add.reduceat(flags, starts) > 0
