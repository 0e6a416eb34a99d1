"""Events too common or too short for the chain to call in anyone, which the cohort's signal still hints at.

Normalising takes such an event for a noisy marker. But its markers move in step, its homozygotes are dark, or many
people lean its way.
"""

from dataclasses import replace

import numpy as np

from hapcnp_core.calling.discovery import LEAST_SCORE, LONGEST, Event, discover
from hapcnp_core.calling.emissions import Emission
from hapcnp_core.calling.hmm import Cells
from hapcnp_core.calling.runs import Runs
from hapcnp_core.calling.signal import DARK, UNLINKED, Signal
from hapcnp_core.model import Array

LEAST_CORRELATION, LEAST_Z = 0.2, 5.0
FEWEST_DARK, LEAST_DARK_SHARE = 3, 0.005
FAINT = 3e-4
"""The chance of an event from which a cell leans toward it: some ten times the prior of a short one."""
MOST_VOTES = 3.0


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
    has_dark, is_taken = (_any_within(each, starts) for each in (dark, _covered(found, len(dark))))
    hinted = ((stops - starts > 1) | has_dark) & (stops - starts <= LONGEST) & ~is_taken
    ends = zip(starts[hinted].tolist(), stops[hinted].tolist(), (~has_dark[hinted]).tolist(), strict=True)
    return [Event(start, stop, is_gain, hinted=True) for start, stop, is_gain in ends]


def faint_seeds(signal: Signal, cells: Cells) -> Runs:
    """Seeds at markers where many more people than usual lean toward a gain, though none is near being called."""
    marker, sample = np.divmod(np.flatnonzero(cells.abnormal > FAINT), cells.abnormal.shape[1])
    leaning = (cells.copies[marker, sample] > signal.ploidy) & signal.usable[sample]
    marker, sample = marker[leaning], sample[leaning]
    # Capped, so that one person's plain CNV counts for little.
    votes = np.minimum(np.log(cells.abnormal[marker, sample] / FAINT), MOST_VOTES)
    score = np.bincount(marker, votes, len(signal.gap))
    usual, nearby = float(np.median(score)), np.lib.stride_tricks.sliding_window_view(np.pad(score, 2), 5).max(1)
    peaks = (score >= nearby) & (score > usual + 4 * np.sqrt(MOST_VOTES * usual) + 2 * MOST_VOTES)
    marker, sample = marker[peaks[marker]], sample[peaks[marker]]
    half = np.full(len(marker), 0.5, np.float32)
    return Runs(sample, marker, marker + 1, np.full(len(marker), signal.ploidy + 1, np.int8), half, half, marker)


def faint_events(signal: Signal, emission: Emission, seeds: Runs, found: list[Event]) -> list[Event]:
    """The gains that `faint_seeds` lead to, away from the events `found`.

    On real arrays a few probes stray together as faintly, so these need twice the usual score.
    """
    seeds = seeds.take(~_covered(found, len(signal.gap), 2)[seeds.start])
    added = discover(signal, emission, seeds, found)[len(found) :]
    return [replace(event, hinted=True) for event in added if event.score > 2 * LEAST_SCORE]


def _covered(events: list[Event], markers: int, margin: int = 0) -> Array:
    covered = np.zeros(markers, bool)
    for event in events:
        covered[max(event.start - margin, 0) : event.stop + margin] = True
    return covered


def _any_within(flags: Array, starts: Array) -> Array:
    return np.add.reduceat(flags, starts) > 0
