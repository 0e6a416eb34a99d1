"""Decide which of a locus's clusters has the expected copies.

A vendor puts LRR 0 at the typical sample, who at a very common event is a carrier. So the EM is started from each
reading of the clusters, and Hardy-Weinberg proportions, spacing and BAF choose between them.
"""

from dataclasses import replace

import numpy as np

from hapcnp_core.calling.emissions import Emission
from hapcnp_core.calling.locus import Locus
from hapcnp_core.calling.response import OFF_ZERO, ResponseFit, ResponseModel
from hapcnp_core.calling.signal import DARK, Signal
from hapcnp_core.model import Array

F = np.float32

COMMON = 0.2
"""With more carriers than this, the cluster at LRR 0 may not be the one with the expected copies."""
CLEAR_CHOICE = 10.0
"""Log likelihood by which the best reading must beat the others."""
READINGS = ((True, 0.2), (True, 0.5), (False, 0.2), (False, 0.5))
"""Whether the event is a gain, and its frequency."""


def anchor_locus(
    signal: Signal, locus: Locus, emission: Emission, centre_sd: float
) -> tuple[ResponseModel, ResponseFit]:
    """`signal` holds the locus's markers."""
    model, events = ResponseModel(signal, emission, centre_sd), len(locus.events)
    centre = (signal.centre[:, signal.usable] if signal.usable.any() else signal.centre).mean(1)
    first = model.fit(locus, centre, np.append(0.9, np.full(events, 0.1 / events)))
    if signal.ploidy == 1 or not _may_be_shifted(first, signal):
        return model, first
    if (paralogous := _paralogous(first, signal)).any():
        signal = replace(signal, baf=np.where(paralogous[:, None], F("nan"), signal.baf))
        model = ResponseModel(signal, emission, centre_sd)
        first = model.fit(locus, first.home, first.frequency)
    lit = (model.lrr > DARK) & signal.usable
    mean = np.where(lit, model.lrr, 0).sum(1) / (lit.sum(1) + 1)
    # The clusters so far may have been learnt from the heterozygotes of three copies.
    plain, fits = signal.clusters.plain(signal.baf), [first]
    for is_gain, frequency in READINGS:
        start = _start(locus, is_gain, frequency, emission)
        if start is not None:
            give_up = max(fit.score for fit in fits) - CLEAR_CHOICE
            fits.append(model.fit(locus, mean - start[0], start[1], plain, give_up))
    best = max(fits, key=lambda fit: fit.score)
    home = best.home.mean()
    rival = any(best.score - fit.score < CLEAR_CHOICE and abs(fit.home.mean() - home) > OFF_ZERO for fit in fits)
    # Without a dark cluster, a paralog could be adding copies to all of them.
    unpinned = (abs(home) > OFF_ZERO or paralogous.any()) and best.frequency[0] < 1 - COMMON
    doubt = (rival or unpinned) and not best.has_dark_carriers()
    return model, replace(best, anchor_in_doubt=bool(doubt), baf_trust=np.where(paralogous, 0, best.baf_trust))


def _may_be_shifted(fit: ResponseFit, signal: Signal) -> bool:
    totals = fit.locus.totals[fit.posterior()[:, signal.usable].argmax(0)]
    lost, gained, empty = (totals == 1).any(1).sum(), (totals > 2).any(1).sum(), (totals == 0).any(1).sum()
    people = len(totals)
    # Were LRR 0 the heterozygote, the empty would far outnumber what the few with one copy can account for.
    expected_empty = (lost + 2 * empty) ** 2 / (4 * max(people, 1))
    if empty > expected_empty + 3 * np.sqrt(expected_empty) + 1:
        return True
    if fit.has_dark_carriers() and gained < 0.1 * lost:
        return False
    return people > 5 and (lost + gained > COMMON * people or abs(fit.home.mean()) > 2 * OFF_ZERO)


def _paralogous(fit: ResponseFit, signal: Signal) -> Array:
    """Markers at which far over half of one cluster is heterozygous: they tell two paralogs apart, not two alleles."""
    typed, even = ~np.isnan(signal.baf), np.abs(signal.baf - 0.5) < 0.12
    totals = fit.locus.totals[fit.posterior().argmax(0)].T
    shares = [(even & (totals == total)).sum(1) / ((typed & (totals == total)).sum(1) + 10) for total in (1, 2, 3)]
    return np.max(shares, axis=0) > 0.7


def _start(locus: Locus, is_gain: bool, frequency: float, emission: Emission) -> tuple[Array, Array] | None:
    """How far the mean of the lit samples lies from the ordinary level under one reading, and its frequencies."""
    allele = next((j for j, event in enumerate(locus.events, 1) if event.is_gain == is_gain), None)
    if allele is None:
        return None
    start = np.full(len(locus.events) + 1, 1e-3)
    start[[0, allele]] = 1 - frequency, frequency
    chance = locus.hardy_weinberg(start)[:, None] * (locus.totals > 0)
    return (chance * np.array(emission.level)[locus.totals]).sum(0) / chance.sum(0), start / start.sum()
