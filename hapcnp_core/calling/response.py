"""Genotype a locus by EM, learning how each of its markers responds to copy number."""

from dataclasses import dataclass, replace

import numpy as np

from hapcnp_core.calling.emissions import Emission, Levels, LrrSums, baf_likelihoods, lrr_sums, multiply_by_lrr
from hapcnp_core.calling.locus import Locus
from hapcnp_core.calling.signal import Signal
from hapcnp_core.model import Array

F = np.float32

MOST_ROUNDS = 30
RESPONSE_SD = 0.25
"""How much one marker's response differs from its locus's, as a share of the array's."""
RESPONSE_RANGE = (0.45, 1.8)
NULL_LEVEL_SD = 0.7
NOISE_PRIOR_CELLS, SPREAD_PRIOR_CELLS, TRUST_PRIOR_CELLS = 12, 60, 30
COMMON = 0.2
"""With more carriers than this, the cluster at LRR 0 may not be the one with the expected copies."""
OFF_ZERO, OFF_ZERO_COST = 0.17, 5.0
"""A locus whose ordinary level is further than this from the vendor's 0 must pay for it in log likelihood."""
CLEAR_CHOICE = 10.0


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
    marker_logs: Array
    """float32 (markers, 5, samples): the log likelihood of each cell at each total."""
    baf_trust: Array
    """(markers,): the least share of any copy number whose BAF follows its genotype. Paralogs lower it."""
    score: float
    anchor_in_doubt: bool = False

    def posterior(self) -> Array:
        return _posterior(self.log_likelihood, self.locus.hardy_weinberg(self.frequency))[0]


def fit_response(signal: Signal, locus: Locus, emission: Emission, centre_sd: float) -> ResponseFit:
    """`signal` holds the locus's markers. Where the event is common, each anchoring of the clusters is tried."""
    emission = emission.for_ploidy(signal.ploidy)
    model = _Model(signal, locus, emission, centre_sd)
    centre = signal.centre[:, signal.usable].mean(1) if signal.usable.any() else signal.centre.mean(1)
    fits = [model.run(centre)]
    copies = locus.totals[fits[0].posterior().argmax(0)]
    unlikely_nulls = signal.ploidy == 2 and (copies == 0).any(1).mean() > COMMON**2 / 4
    if (copies != signal.ploidy).any(1).mean() > COMMON or unlikely_nulls or abs(centre.mean()) > 2 * OFF_ZERO:
        starts = [centre - emission.level[3], centre - emission.level[1], np.zeros_like(centre)]
        tried = [centre]
        for start in starts[3 - 3 * (signal.ploidy == 2) - (signal.ploidy == 1) :]:
            if all(np.abs(start - each).mean() > 0.1 for each in tried):
                tried.append(start)
                fits.append(model.run(start, max(fit.score for fit in fits)))
    best = max(fits, key=lambda fit: fit.score)
    home = best.levels.mean[:, signal.ploidy].mean()
    rival = any(
        best.score - fit.score < CLEAR_CHOICE and abs(fit.levels.mean[:, signal.ploidy].mean() - home) > OFF_ZERO
        for fit in fits
    )
    # Only a cluster with no light pins the count. Otherwise a paralog can add copies to every cluster.
    dark = (locus.totals[best.posterior().argmax(0)] == 0).any() and best.levels.mean[:, 0].mean() < -1.5
    unpinned = abs(home) > OFF_ZERO and best.frequency[0] < 1 - COMMON and not dark
    return replace(best, anchor_in_doubt=bool(rival or unpinned))


def _posterior(log_likelihood: Array, prior: Array) -> tuple[Array, Array]:
    joint = log_likelihood + np.log(prior)[:, None]
    top = joint.max(0)
    posterior = np.exp(np.maximum(joint - top, -60))
    total = posterior.sum(0)
    return posterior / total, top + np.log(total)


class _Model:
    """The EM's parameters, and what stays the same between anchorings."""

    def __init__(self, signal: Signal, locus: Locus, emission: Emission, centre_sd: float) -> None:
        self.signal, self.locus, self.emission, self.home = signal, locus, emission, signal.ploidy
        self.lrr = signal.lrr + signal.centre
        baf = baf_likelihoods(signal, emission.baf)
        self.baf_ratio = baf / baf[:, self.home, None]
        self.indicator = F(locus.totals[:, :, None] == np.arange(5)).reshape(len(locus.totals), -1)
        self.weight = np.where(signal.usable, F(1), F(0.01))
        self.steps = np.array(emission.level[1:])
        own = np.diag((0.1 * np.abs(self.steps) + 0.005) ** 2)
        self.precision = np.linalg.inv(
            max(centre_sd, 0.05) ** 2 + RESPONSE_SD**2 * np.outer(self.steps, self.steps) + own
        )

    def run(self, centre: Array, to_beat: float = -np.inf) -> ResponseFit:
        signal, locus, m = self.signal, self.locus, len(centre)
        self.marker_sd, self.spread, self.response = (
            np.minimum(signal.marker_sd, F(1.3)),
            np.array(self.emission.spread),
            1.0,
        )
        start = self.emission.levels(self.marker_sd, self.home)
        levels = replace(start, mean=start.mean + F(centre)[:, None] * F(np.arange(5) > 0))
        self.null_floor = float(start.floor[0, 0])
        trust = np.full((m, 5), 0.98, F)
        frequency = np.append(0.8, np.full(len(locus.events), 0.2 / len(locus.events)))
        score, penalty = -np.inf, 0.0
        for round_ in range(MOST_ROUNDS):
            of_baf = trust[:, :, None] * self.baf_ratio
            mixed = of_baf + (1 - trust[:, :, None])
            of_baf /= mixed
            multiply_by_lrr(mixed, self.lrr, signal.sample_sd, levels, self.emission)
            logs = np.log(mixed, out=mixed)
            log_likelihood = self.indicator @ logs.reshape(5 * m, -1)
            posterior, evidence = _posterior(log_likelihood, F(locus.hardy_weinberg(frequency)))
            last, score = score, float(evidence.astype(np.float64) @ self.weight) - penalty
            hopeless = round_ > 2 and score + 10 * abs(score - last) < to_beat - CLEAR_CHOICE
            if (round_ > 1 and abs(score - last) < 0.5) or hopeless or round_ == MOST_ROUNDS - 1:
                break
            posterior *= self.weight
            for _ in range(1 if round_ else 3):
                carried = locus.counts @ posterior.sum(1) + 0.05
                frequency = carried / carried.sum()
                if not round_:
                    posterior = _posterior(log_likelihood, F(locus.hardy_weinberg(frequency)))[0] * self.weight
            by_total = (self.indicator.T @ posterior).reshape(m, 5, -1)
            followed = np.einsum("kni,kni->kn", by_total, of_baf)
            trust = F((followed + 0.997 * TRUST_PRIOR_CELLS) / (by_total.sum(2) + TRUST_PRIOR_CELLS))
            levels, penalty = self._refit(levels, lrr_sums(by_total, self.lrr, signal.sample_sd, levels, self.emission))
        return ResponseFit(locus, log_likelihood, frequency, levels, self.marker_sd, logs, trust[:, 1:].min(1), score)

    def _refit(self, old: Levels, sums: LrrSums) -> tuple[Levels, float]:
        """New levels, and what they cost under their prior."""
        home, weighted = self.home - 1, sums.moment + sums.precision * old.mean
        zero = float(old.mean[:, self.home].mean())
        off_zero = abs(zero) > OFF_ZERO
        expected = zero * off_zero + self.response * self.steps
        covariance = np.linalg.inv(self.precision + sums.precision[:, 1:, None] * np.eye(4))
        mean = np.empty_like(weighted)
        mean[:, 1:] = np.einsum("kab,kb->ka", covariance, weighted[:, 1:] + self.precision @ expected)
        responses = (mean[:, 1:] - mean[:, 1 + home, None]) @ self.steps / (self.steps @ self.steps)
        self.response = float(np.clip((responses.sum() + 1) / (len(mean) + 1), *RESPONSE_RANGE))
        null = (old.mean[:, 0].sum() + self.emission.level[0]) / (len(mean) + 1)
        mean[:, 0] = (weighted[:, 0] + null / NULL_LEVEL_SD**2) / (sums.precision[:, 0] + 1 / NULL_LEVEL_SD**2)
        mean[:, 0] = np.minimum(mean[:, 0], mean[:, 1] - 0.3)

        shift = mean - old.mean
        scatter = sums.squares - 2 * shift * sums.moment + shift**2 * sums.precision
        marker_variance = scatter[:, self.home] * self.marker_sd**2 + NOISE_PRIOR_CELLS
        marker_sd = np.sqrt(marker_variance / (sums.cells[:, self.home] + NOISE_PRIOR_CELLS))
        pooled = (scatter * (self.marker_sd / marker_sd)[:, None] ** 2).sum(0) * self.spread**2
        usual = np.array(self.emission.spread)
        spread = np.sqrt((pooled + SPREAD_PRIOR_CELLS * usual**2) / (sums.cells.sum(0) + SPREAD_PRIOR_CELLS))
        spread[[0, self.home]] = usual[[0, self.home]]
        self.marker_sd, self.spread = F(marker_sd), np.clip(spread, 0.7 * usual, 1.6 * usual)
        # A level learnt from few carriers is itself uncertain, which keeps them from fitting it to themselves.
        floor = np.empty_like(mean)
        floor[:, 1:] = np.sqrt(np.einsum("kaa->ka", covariance))
        null_variance = scatter[:, 0] * old.floor[:, 0] ** 2 + NOISE_PRIOR_CELLS * self.null_floor**2
        floor[:, 0] = np.sqrt(null_variance / (sums.cells[:, 0] + NOISE_PRIOR_CELLS))

        away = mean[:, 1:] - expected
        penalty = 0.5 * np.einsum("ka,ab,kb->", away, self.precision, away) + OFF_ZERO_COST * off_zero
        penalty += 0.5 * (((mean[:, 0] - self.emission.level[0]) / NULL_LEVEL_SD) ** 2).mean()
        return Levels(F(mean), F(marker_sd[:, None] * self.spread), F(floor)), float(penalty)
