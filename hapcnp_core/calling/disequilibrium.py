"""Take back the evidence for a loss that is only linkage disequilibrium.

The chain draws alleles afresh at each marker, so it is surprised at every marker of a homozygous run. Where the run
is a common haplotype, two copies of it are no surprise.
"""

import numpy as np

from hapcnp_core.calling.emissions import emission_likelihoods
from hapcnp_core.calling.hmm import Cells, Hmm
from hapcnp_core.calling.runs import find_runs
from hapcnp_core.calling.signal import Signal
from hapcnp_core.model import Array

LONGEST = 200
"""Markers. LRR alone settles a longer call."""
PRIOR_CHROMOSOMES = 10
"""The weight of unlinked markers, against the haplotypes seen in other people."""
MOST_COMPARED = 1000


def discount_common_haplotypes(signal: Signal, cells: Cells, hmm: Hmm, least: float) -> None:
    """Lower the `cells` of one-copy calls with a chance over `least`."""
    runs = find_runs(cells, signal.gap, signal.ploidy, least, by_copies=True)
    runs = runs.take((runs.copies == 1) & (runs.stop - runs.start <= LONGEST))
    people, gamma = np.flatnonzero(signal.usable)[:MOST_COMPARED], hmm.transitions.gamma
    for person, start, stop, doubt in zip(runs.sample, runs.start, runs.stop, runs.doubt, strict=True):
        rows = slice(start, stop)
        excess = _excess_surprise(signal.baf[rows], signal.clusters.frequency[rows], person, people[people != person])
        logs = np.log(emission_likelihoods(signal.take(rows, slice(person, person + 1)), hmm.emission))
        # A marker's own odds level off in a long call, since the chain could always skip just that marker.
        whole = (logs[:, 1] - logs[:, 2]).sum() + np.log(gamma[2, 1] * gamma[1, 2]) + len(logs) * np.log(gamma[1, 1])
        log_odds = max(whole, np.log((1 - doubt + 1e-12) / (doubt + 1e-12)))
        before, after = (1 / (1 + np.exp(min(each, 50))) for each in (log_odds, log_odds - excess))
        lost = (after - before) / (1 - before)
        cells.doubt[rows, person] += lost * (1 - cells.doubt[rows, person])
        cells.abnormal[rows, person] *= 1 - lost


def _excess_surprise(baf: Array, frequency: Array, person: int, others: Array) -> float:
    """The log of how much commoner the person's haplotype is than its alleles' frequencies make it."""
    own, theirs = baf[:, person, None], baf[:, others]
    typed = np.abs(own[:, 0] - 0.5) > 0.25
    chance = np.where(own[:, 0] > 0.5, frequency, 1 - frequency)[typed].astype(np.float64)
    apart = np.abs(theirs - own)[typed]
    copies = (~(apart > 0.75).any(0)).sum() + (~(apart > 0.25).any(0)).sum()
    # Heterozygotes fit any haplotype, so only what is clearly beyond the matches of unlinked markers counts.
    by_chance = len(others) * (np.prod(chance * (2 - chance)) + np.prod(chance**2))
    surplus = max(copies - by_chance - 2 * np.sqrt(by_chance), 0) / (2 * len(others) + PRIOR_CHROMOSOMES)
    return float(np.logaddexp(0, np.log(surplus) - np.log(chance).sum())) if surplus else 0.0
