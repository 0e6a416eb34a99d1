"""Genotype a locus by EM, learning how each of its markers responds to copy number."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hapcnp_core.calling.baf import Clusters, refit_heterozygotes
from hapcnp_core.calling.emissions import (
    Emission,
    Levels,
    baf_likelihoods,
    lrr_pulls,
    lrr_sums,
    multiply_by_lrr,
)
from hapcnp_core.calling.levels import LevelFit
from hapcnp_core.calling.locus import Locus
from hapcnp_core.calling.signal import DARK, Signal
from hapcnp_core.model import Array, floats

F = np.float32

MOST_ROUNDS = 30
TRUST_PRIOR_CELLS, USUAL_TRUST = 30, 0.997
SETTLED = 0.2
"""With fewer expected errors than this, neither more rounds nor haplotypes are worth their time."""
DRIFT_PEOPLE = 20
RELEARNING_ROUND = 2
"""By this round the genotypes are good enough to say who has two copies."""


@dataclass(frozen=True, eq=False)
class ResponseFit:
    locus: Locus
    log_likelihood: Array
    """(genotypes, samples)."""
    frequency: Array
    """(alleles,)."""
    levels: Levels
    """On the scale of LRR before the marker's centre is taken off."""
    marker_sd: Array
    clusters: Clusters
    marker_logs: Array
    """float32 (markers, 5, samples): the log likelihood of each cell at each total."""
    baf_trust: Array
    """(markers,): the least share of any copy number whose BAF follows its genotype. Paralogs lower it."""
    response: float
    """The locus's steps between copy numbers, as a share of the array's."""
    drift: float
    """The variance of the noise that a person's markers share, in units of that person's own."""
    score: float
    anchor_in_doubt: bool = False

    @cached_property
    def posterior(self) -> Array:
        """float32 (genotypes, samples)."""
        return _posterior(self.log_likelihood, self.locus.hardy_weinberg(self.frequency))[0]

    @cached_property
    def best(self) -> Array:
        """(samples,): the likeliest genotype."""
        return self.posterior.argmax(0)

    @property
    def home(self) -> Array:
        """(markers,): the level of the expected copies."""
        return self.levels.mean[:, self.locus.ploidy]

    def has_dark_carriers(self) -> bool:
        """Whether anyone has no copies and so no light, which is the one count that a signal pins."""
        empty = self.locus.totals[np.unique(self.best)] == 0
        return bool(empty.any() and np.median(self.levels.mean[empty.any(0), 0]) < DARK)


def _posterior(log_likelihood: Array, prior: Array) -> tuple[Array, Array]:
    joint = log_likelihood + np.log(prior).astype(F)[:, None]
    top = joint.max(0)
    posterior = np.exp(np.maximum(joint - top, -60))
    total = posterior.sum(0)
    return posterior / total, top + np.log(total)


def doubt(locus: Locus, posterior: Array) -> float:
    """The expected number of people with a wrong copy number."""
    return float((1 - (locus.alike @ posterior).max(0)).sum())


class ResponseModel:
    """The signal of one locus, to which any set of events can be fitted. The scores of its fits are comparable."""

    def __init__(self, signal: Signal, emission: Emission, centre_sd: float) -> None:
        self.signal, self.emission, self.home = signal, emission.for_ploidy(signal.ploidy), signal.ploidy
        self.lrr = signal.lrr + signal.centre
        self.centre_sd = centre_sd
        self.raw = replace(signal, lrr=self.lrr)
        self.baf = baf_likelihoods(signal, self.emission.baf)
        # What a BAF that does not follow its genotype is drawn from: it is anyone's homozygote, or lies anywhere.
        homozygous, p = np.abs(signal.baf - 0.5) > 0.25, signal.clusters.frequency[:, None]
        anywhere = np.where(signal.baf == signal.baf, F(0.2) + F(1.6) * p * (1 - p), F(1))
        self.background = (F(0.8) * self.baf[:, self.home] * homozygous + anywhere)[:, None]
        self.weight = np.where(signal.usable, F(1), F(0.01))

    def fit(
        self,
        locus: Locus,
        centre: Array,
        frequency: Array,
        clusters: Clusters | None = None,
        response: float = 1.0,
        give_up: float = -np.inf,
    ) -> ResponseFit:
        """Climb from each marker's ordinary level and the alleles' frequencies, until `give_up` is out of reach.

        Given `clusters` to start from, the heterozygotes' are learnt again from the people with two copies.
        """
        signal, m = self.signal, len(centre)
        indicator = F(locus.totals[:, :, None] == np.arange(5)).reshape(len(locus.totals), -1)
        state = LevelFit(self.emission, locus, signal.marker_sd, centre, self.centre_sd, response)
        trust = np.full((m, 5), 0.98, F)
        ratio = (self.baf if clusters is None else self._baf_at(clusters)) / self.background
        score, penalty, tolerance = -np.inf, 0.0, 0.5 + 3e-4 * min(self.lrr.size, 10_000)
        for round_ in range(MOST_ROUNDS):
            followed = trust[:, :, None] * ratio
            mixed = followed + (1 - trust[:, :, None])
            followed /= mixed
            multiply_by_lrr(mixed, self.raw, state.levels, self.emission)
            logs = np.log(mixed, out=mixed)
            log_likelihood = indicator @ logs.reshape(5 * m, -1)
            if state.drift:
                log_likelihood += self._drift_allowance(indicator, state)
            posterior, evidence = _posterior(log_likelihood, locus.hardy_weinberg(frequency))
            last, score = score, float(evidence.astype(np.float64) @ self.weight) - penalty
            settled = abs(score - last) < tolerance or score + 10 * abs(score - last) < give_up
            plain_sailing = round_ == 1 and clusters is None and not state.drift and doubt(locus, posterior) < SETTLED
            if (settled and round_ > RELEARNING_ROUND) or plain_sailing or round_ == MOST_ROUNDS - 1:
                break
            posterior *= self.weight
            carried = locus.counts @ posterior.sum(1) + 0.05
            frequency = carried / carried.sum()
            by_total = (indicator.T @ posterior).reshape(m, 5, -1)
            trusted = np.einsum("kni,kni->kn", by_total, followed) + USUAL_TRUST * TRUST_PRIOR_CELLS
            trust = floats(trusted / (by_total.sum(2) + TRUST_PRIOR_CELLS))
            penalty = state.refit(lrr_sums(by_total, self.raw, state.levels, self.emission))
            if round_ % 2 == 0 and m > 1 and (round_ or clusters is None):
                state.drift = self._measure_drift(by_total, state)
            if clusters is not None and round_ == RELEARNING_ROUND and self.home == 2:
                clusters = refit_heterozygotes(signal.baf, np.ascontiguousarray(by_total[:, 2]), clusters)
                ratio, score = self._baf_at(clusters) / self.background, -np.inf
        learnt = (state.levels, state.marker_sd, clusters or signal.clusters)
        return ResponseFit(
            locus,
            log_likelihood,
            frequency,
            *learnt,
            logs,
            trust[:, 1:].min(1),
            state.response,
            state.drift,
            score,
        )

    def refit(self, start: ResponseFit) -> ResponseFit:
        """Climb again from a fit whose events or signal have changed, keeping what anchoring decided."""
        fit = self.fit(start.locus, start.home, start.frequency, start.clusters, start.response)
        trust = np.where(np.isnan(self.signal.baf).all(1), start.baf_trust, fit.baf_trust)
        return replace(fit, anchor_in_doubt=start.anchor_in_doubt, baf_trust=trust)

    def _baf_at(self, clusters: Clusters) -> Array:
        return baf_likelihoods(replace(self.signal, clusters=clusters), self.emission.baf)

    def _measure_drift(self, by_total: Array, state: LevelFit) -> float:
        """From the products of each person's residuals. It stays 0 unless it is clear, which saves the allowance."""
        lit = by_total[:, 1:].sum(1)
        expected = np.einsum("kni,kn->ki", by_total[:, 1:], state.levels.mean[:, 1:])
        z = (lit * self.lrr - expected) / self.signal.sample_sd
        z = np.clip(np.where(z == z, z, 0), -3 * state.marker_sd[:, None], 3 * state.marker_sd[:, None])
        pairs = float(np.square(lit.sum(0)).sum() - np.square(lit).sum()) + 1
        products = float(np.square(z.sum(0)).sum() - np.square(z).sum())
        noise = float(np.square(state.marker_sd).mean())
        shared = products / pairs - 2 * noise * np.sqrt(2 / pairs)
        # In a few people, one carrier who is not yet called would pass for it.
        shared *= max(1 - DRIFT_PEOPLE / z.shape[1], 0)
        return min(shared, 0.6 * noise) if shared * len(z) > 0.1 * noise else 0.0

    def _drift_allowance(self, indicator: Array, state: LevelFit) -> Array:
        """What each genotype gains when a person's markers may all be off by the same amount, integrated out."""
        pulls = lrr_pulls(self.raw, state.levels, self.emission)
        pull, stiffness = indicator @ pulls.reshape(2, indicator.shape[1], -1)
        variance = F(state.drift) * np.square(self.signal.sample_sd)
        widening = 1 + stiffness * variance
        return F(0.5) * (np.square(pull) * variance / widening - np.log(widening))
