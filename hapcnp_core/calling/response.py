"""Genotype a locus by EM, learning how each of its markers responds to copy number."""

from dataclasses import dataclass, replace

import numpy as np

from hapcnp_core.calling.baf import Clusters, refit_heterozygotes
from hapcnp_core.calling.emissions import (
    Emission,
    Levels,
    LrrSums,
    baf_likelihoods,
    lrr_pulls,
    lrr_sums,
    multiply_by_lrr,
)
from hapcnp_core.calling.locus import Locus
from hapcnp_core.calling.signal import DARK, Signal
from hapcnp_core.model import Array

F = np.float32

MOST_ROUNDS = 30
RESPONSE_SD = 0.25
"""How much one marker's response differs from its locus's, as a share of the array's."""
LEVEL_FREEDOM = 4
"""A marker's levels have a Student prior, since some probes hardly respond and others overshoot."""
RESPONSE_RANGE = (0.45, 1.8)
LEAST_RESPONSE = 0.3
"""The share of a usual array's step by which neighbouring copy numbers must differ."""
NULL_LEVEL_SD = 0.7
NOISE_PRIOR_CELLS, SPREAD_PRIOR_CELLS, TRUST_PRIOR_CELLS = 12, 60, 30
USUAL_TRUST = 0.997
OFF_ZERO, OFF_ZERO_COST = 0.17, 5.0
"""A locus whose ordinary level is further than this from the vendor's 0 must pay for it in log likelihood."""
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

    def posterior(self) -> Array:
        return _posterior(self.log_likelihood, self.locus.hardy_weinberg(self.frequency))[0]

    @property
    def home(self) -> Array:
        """(markers,): the level of the expected copies."""
        return self.levels.mean[:, self.locus.ploidy]

    def has_dark_carriers(self) -> bool:
        """Whether anyone has no copies and so no light, which is the one count that a signal pins."""
        empty = self.locus.totals[np.unique(self.posterior().argmax(0))] == 0
        return bool(empty.any() and np.median(self.levels.mean[empty.any(0), 0]) < DARK)


def _posterior(log_likelihood: Array, prior: Array) -> tuple[Array, Array]:
    joint = log_likelihood + np.log(prior).astype(F)[:, None]
    top = joint.max(0)
    posterior = np.exp(np.maximum(joint - top, -60))
    total = posterior.sum(0)
    return posterior / total, top + np.log(total)


class ResponseModel:
    """The signal of one locus, to which any set of events can be fitted. The scores of its fits are comparable."""

    def __init__(self, signal: Signal, emission: Emission, centre_sd: float) -> None:
        self.signal, self.emission, self.home = signal, emission.for_ploidy(signal.ploidy), signal.ploidy
        self.lrr = signal.lrr + signal.centre
        self.raw = replace(signal, lrr=self.lrr)
        self.baf = baf_likelihoods(signal, self.emission.baf)
        # What a BAF that does not follow its genotype is drawn from: it is anyone's homozygote, or lies anywhere.
        homozygous, p = np.abs(signal.baf - 0.5) > 0.25, signal.clusters.frequency[:, None]
        anywhere = np.where(signal.baf == signal.baf, F(0.2) + F(1.6) * p * (1 - p), F(1))
        self.background = (F(0.8) * self.baf[:, self.home] * homozygous + anywhere)[:, None]
        self.weight = np.where(signal.usable, F(1), F(0.01))
        self.usual = Emission().for_ploidy(self.home).level
        self.steps = np.array(self.emission.level[1:])
        own = np.diag((0.1 * np.abs(self.steps) + 0.005) ** 2)
        together = max(centre_sd, 0.05) ** 2 + RESPONSE_SD**2 * np.outer(self.steps, self.steps)
        self.precision = np.linalg.inv(together + own)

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
        state = _Parameters(self, locus, centre, response)
        ratio = (self.baf if clusters is None else self._baf_at(clusters)) / self.background
        score, penalty = -np.inf, 0.0
        for round_ in range(MOST_ROUNDS):
            followed = state.trust[:, :, None] * ratio
            mixed = followed + (1 - state.trust[:, :, None])
            followed /= mixed
            multiply_by_lrr(mixed, self.raw, state.levels, self.emission)
            logs = np.log(mixed, out=mixed)
            log_likelihood = indicator @ logs.reshape(5 * m, -1)
            if state.drift:
                log_likelihood += self._drift_allowance(indicator, state)
            posterior, evidence = _posterior(log_likelihood, locus.hardy_weinberg(frequency))
            last, score = score, float(evidence.astype(np.float64) @ self.weight) - penalty
            settled = abs(score - last) < 0.5 or score + 10 * abs(score - last) < give_up
            if (settled and round_ > RELEARNING_ROUND) or round_ == MOST_ROUNDS - 1:
                break
            posterior *= self.weight
            carried = locus.counts @ posterior.sum(1) + 0.05
            frequency = carried / carried.sum()
            by_total = (indicator.T @ posterior).reshape(m, 5, -1)
            trusted = np.einsum("kni,kni->kn", by_total, followed) + USUAL_TRUST * TRUST_PRIOR_CELLS
            state.trust = F(trusted / (by_total.sum(2) + TRUST_PRIOR_CELLS))
            if round_ >= RELEARNING_ROUND and m > 1:
                state.drift = self._measure_drift(by_total, state)
            penalty = state.refit(lrr_sums(by_total, self.raw, state.levels, self.emission))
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
            state.trust[:, 1:].min(1),
            state.response,
            state.drift,
            score,
        )

    def _baf_at(self, clusters: Clusters) -> Array:
        return baf_likelihoods(replace(self.signal, clusters=clusters), self.emission.baf)

    def _measure_drift(self, by_total: Array, state: "_Parameters") -> float:
        """From the products of each person's residuals. It stays 0 unless it is clear, which saves the allowance."""
        lit = by_total[:, 1:].sum(1)
        expected = np.einsum("kni,kn->ki", by_total[:, 1:], state.levels.mean[:, 1:])
        z = (lit * self.lrr - expected) / self.signal.sample_sd
        z = np.clip(np.where(z == z, z, 0), -3 * state.marker_sd[:, None], 3 * state.marker_sd[:, None])
        pairs = float(np.square(lit.sum(0)).sum() - np.square(lit).sum()) + 1
        products = float(np.square(z.sum(0)).sum() - np.square(z).sum())
        noise = float(np.square(state.marker_sd).mean())
        shared = products / pairs - 2 * noise * np.sqrt(2 / pairs)
        return min(shared, 0.6 * noise) if shared * len(z) > 0.1 * noise else 0.0

    def _drift_allowance(self, indicator: Array, state: "_Parameters") -> Array:
        """What each genotype gains when a person's markers may all be off by the same amount, integrated out."""
        pulls = lrr_pulls(self.raw, state.levels, self.emission)
        pull, stiffness = indicator @ pulls.reshape(2, indicator.shape[1], -1)
        variance = F(state.drift) * np.square(self.signal.sample_sd)
        widening = 1 + stiffness * variance
        return F(0.5) * (np.square(pull) * variance / widening - np.log(widening))


class _Parameters:
    """What one run of the EM learns about the markers."""

    def __init__(self, model: ResponseModel, locus: Locus, centre: Array, response: float) -> None:
        self.model, self.response, self.drift = model, response, 0.0
        self.marker_sd, self.spread = np.minimum(model.signal.marker_sd, F(1.3)), np.array(model.emission.spread)
        start = model.emission.levels(self.marker_sd, model.home)
        self.levels = replace(
            start, mean=F(np.where(np.arange(5) > 0, response * start.mean + centre[:, None], start.mean))
        )
        self.null_floor = float(start.floor[0, 0])
        self.trust = np.full((len(centre), 5), 0.98, F)
        self.own_sd, self.conformity = self.marker_sd, np.ones(len(centre))
        self.occurs = (locus.totals[:, :, None] == np.arange(5)).any(0)

    def refit(self, sums: LrrSums) -> float:
        """Update the levels and the noise. Returns what the levels cost under their prior."""
        model, old = self.model, self.levels
        weighted = sums.moment + sums.precision * old.mean
        zero = float(old.mean[:, model.home].mean())
        off_zero = abs(zero) > OFF_ZERO
        expected = zero * off_zero + self.response * model.steps
        pull = self.conformity[:, None, None] * model.precision
        covariance = np.linalg.inv(pull + sums.precision[:, 1:, None] * np.eye(4))
        mean = np.empty_like(weighted)
        mean[:, 1:] = np.einsum("kab,kb->ka", covariance, weighted[:, 1:] + pull @ expected)
        self._keep_apart(mean)
        responses = (mean[:, 1:] - mean[:, model.home, None]) @ model.steps / (model.steps @ model.steps)
        self.response = min(max((responses.sum() + 1) / (len(mean) + 1), RESPONSE_RANGE[0]), RESPONSE_RANGE[1])
        null = (old.mean[:, 0].sum() + model.emission.level[0]) / (len(mean) + 1)
        mean[:, 0] = (weighted[:, 0] + null / NULL_LEVEL_SD**2) / (sums.precision[:, 0] + 1 / NULL_LEVEL_SD**2)
        mean[:, 0] = np.minimum(mean[:, 0], mean[:, 1] - 0.3)

        shift = mean - old.mean
        scatter = sums.squares - 2 * shift * sums.moment + shift**2 * sums.precision
        self._refit_noise(scatter, sums.cells)
        # A level learnt from few carriers is itself uncertain, which keeps them from fitting it to themselves.
        floor = np.empty_like(mean)
        floor[:, 1:] = np.sqrt(np.einsum("kaa->ka", covariance))
        null_variance = scatter[:, 0] * old.floor[:, 0] ** 2 + NOISE_PRIOR_CELLS * self.null_floor**2
        floor[:, 0] = np.sqrt(null_variance / (sums.cells[:, 0] + NOISE_PRIOR_CELLS))
        self.levels = Levels(F(mean), F(self.own_sd[:, None] * self.spread), F(floor))

        away = mean[:, 1:] - expected
        oddity = ((away @ model.precision) * away).sum(1) / LEVEL_FREEDOM
        self.conformity = np.minimum((1 + 4 / LEVEL_FREEDOM) / (1 + oddity), 1)
        penalty = (LEVEL_FREEDOM + 4) / 2 * np.log1p(oddity).sum() + OFF_ZERO_COST * off_zero
        return float(penalty + 0.5 * (((mean[:, 0] - model.emission.level[0]) / NULL_LEVEL_SD) ** 2).mean())

    def _keep_apart(self, mean: Array) -> None:
        """A copy number that could sink into its neighbour would be used to split that one's noise."""
        home = self.model.home
        for total in (*range(home - 1, 0, -1), *range(home + 1, 5)):
            if (rows := self.occurs[:, total]).any():
                inner = total + (1 if total < home else -1)
                least = LEAST_RESPONSE * (self.model.usual[total] - self.model.usual[inner])
                share = (mean[rows, total] - mean[rows, inner]).mean() / least
                mean[:, total] += least * max(1 - share, 0)

    def _refit_noise(self, scatter: Array, cells: Array) -> None:
        """`marker_sd` is a marker's whole noise, and `own_sd` what is left of it without the drift."""
        home, usual = self.model.home, np.array(self.model.emission.spread)
        squares, lit = scatter[:, 1:].sum(1) * self.own_sd**2, cells[:, 1:].sum(1)
        typical = (squares.sum() + NOISE_PRIOR_CELLS) / (lit.sum() + NOISE_PRIOR_CELLS)
        variance = (squares + NOISE_PRIOR_CELLS * typical) / (lit + NOISE_PRIOR_CELLS)
        ratio = (scatter * (self.own_sd**2 / variance)[:, None]).sum(0)
        spread = np.sqrt((ratio * self.spread**2 + SPREAD_PRIOR_CELLS * usual**2) / (cells.sum(0) + SPREAD_PRIOR_CELLS))
        # The expected copies set the unit.
        variance *= (spread[home] / usual[home]) ** 2
        self.spread = np.minimum(np.maximum(spread * usual[home] / spread[home], 0.6 * usual), 1.6 * usual)
        self.spread[0] = usual[0]
        self.marker_sd, self.own_sd = (
            F(np.sqrt(variance)),
            F(np.sqrt(np.maximum(variance - self.drift, 0.4 * variance))),
        )
