"""The LRR levels and noise of a locus's markers, drawn toward the locus's and those toward the array's."""

from dataclasses import replace
from functools import cache

import numpy as np

from hapcnp_core.calling.emissions import Emission, Levels, LrrSums
from hapcnp_core.calling.locus import Locus
from hapcnp_core.model import Array, floats

F = np.float32

RESPONSE_RANGE = (0.45, 1.8)
LOCUS_SHAPE, MARKER_SHAPE = 0.6, 0.4
"""How far one step of a locus, or of a marker, departs from the proportions of the rest, in units of `response_sd`."""
LEAST_RESPONSE = 0.3
"""The share of a usual array's step by which neighbouring copy numbers must differ."""
FREEDOM = 4
"""A marker's levels have a Student prior, since some probes hardly respond and others overshoot."""
NULL_LEVEL_SD = 0.7
NOISE_PRIOR_CELLS, SPREAD_PRIOR_CELLS = 12, 60
OFF_ZERO, OFF_ZERO_COST = 0.17, 5.0
"""A locus whose ordinary level is further than this from the vendor's 0 must pay for it in log likelihood."""
_EYE = np.eye(4)


@cache
def usual_levels(ploidy: int) -> tuple[float, ...]:
    return Emission().for_ploidy(ploidy).level


class LevelFit:
    """The M-step of a locus's EM. Arrays over 4 totals leave out that of no copies, which has no step."""

    def __init__(
        self, emission: Emission, locus: Locus, marker_sd: Array, centre: Array, centre_sd: float, response: float
    ) -> None:
        self.emission, self.home, self.centre_variance = emission, locus.ploidy, max(centre_sd, 0.05) ** 2
        self.occurs = (locus.totals[:, :, None] == np.arange(5)).any(0)
        self.array_steps = np.array(emission.level[1:])
        self.response, self.steps, self.conformity = response, response * self.array_steps, np.ones(len(centre))
        self.marker_sd = self.own_sd = np.minimum(marker_sd, F(1.3))
        """A marker's whole noise, and what is left of it without the drift."""
        self.spread, self.drift = np.array(emission.spread), 0.0
        start = emission.levels(self.marker_sd, self.home)
        self.levels = replace(start, mean=floats(np.column_stack([start.mean[:, 0], centre[:, None] + self.steps])))
        self.null_floor = float(start.floor[0, 0])

    def refit(self, sums: LrrSums) -> float:
        """Update the levels and the noise. Returns what the levels cost under their prior."""
        old = self.levels
        weighted = sums.moment + sums.precision * old.mean
        zero = float(old.mean[:, self.home].sum()) / len(weighted)
        off_zero = abs(zero) > OFF_ZERO
        expected = zero * off_zero + self.steps
        steps = self.emission.response_sd * self.steps
        own = _EYE * (MARKER_SHAPE * np.abs(steps) + 0.005) ** 2
        precision = np.linalg.inv(self.centre_variance + steps[:, None] * steps + own)
        pull = self.conformity[:, None, None] * precision
        covariance = np.linalg.inv(pull + sums.precision[:, 1:, None] * _EYE)
        mean = np.empty_like(weighted)
        mean[:, 1:] = (covariance @ (weighted[:, 1:] + pull @ expected)[:, :, None])[:, :, 0]
        self._keep_apart(mean)
        null = (old.mean[:, 0].sum() + self.emission.level[0]) / (len(mean) + 1)
        mean[:, 0] = (weighted[:, 0] + null / NULL_LEVEL_SD**2) / (sums.precision[:, 0] + 1 / NULL_LEVEL_SD**2)
        mean[:, 0] = np.minimum(mean[:, 0], mean[:, 1] - 0.3)

        shift = mean - old.mean
        scatter = sums.squares - 2 * shift * sums.moment + shift**2 * sums.precision
        self._refit_noise(scatter, sums.cells)
        # A level learnt from few carriers is itself uncertain, which keeps them from fitting it to themselves.
        floor = np.empty_like(mean)
        floor[:, 1:] = np.sqrt(covariance.diagonal(0, 1, 2))
        null_variance = scatter[:, 0] * old.floor[:, 0] ** 2 + NOISE_PRIOR_CELLS * self.null_floor**2
        floor[:, 0] = np.sqrt(null_variance / (sums.cells[:, 0] + NOISE_PRIOR_CELLS))
        self.levels = Levels(floats(mean), floats(self.own_sd[:, None] * self.spread), floats(floor))

        away = mean[:, 1:] - expected
        oddity = ((away @ precision) * away).sum(1) / FREEDOM
        self.conformity = np.minimum((1 + 4 / FREEDOM) / (1 + oddity), 1)
        of_nulls = 0.5 * np.square((mean[:, 0] - self.emission.level[0]) / NULL_LEVEL_SD).sum() / len(mean)
        of_markers = (FREEDOM + 4) / 2 * np.log1p(oddity).sum()
        return float(of_markers + of_nulls + OFF_ZERO_COST * off_zero + self._refit_steps(mean, sums.cells))

    def _refit_steps(self, mean: Array, cells: Array) -> float:
        """The locus's steps, from the markers' where enough people show them. Returns their cost."""
        moved = self.array_steps != 0
        seen = (cells[:, 1:] / (cells[:, 1:] + 10))[:, moved]
        ratios = (mean[:, 1:] - mean[:, self.home, None])[:, moved] / self.array_steps[moved]
        total, votes = (seen * ratios).sum(0), seen.sum(0)
        self.response = min(max((total.sum() + 1) / (votes.sum() + 1), RESPONSE_RANGE[0]), RESPONSE_RANGE[1])
        pull = 1 / LOCUS_SHAPE**2
        shape = np.maximum((total + pull * self.response) / (votes + pull), LEAST_RESPONSE)
        self.steps = self.array_steps.copy()
        self.steps[moved] *= shape
        squares = np.square((shape / self.response - 1) / LOCUS_SHAPE).sum() + (self.response - 1) ** 2
        return 0.5 * squares / self.emission.response_sd**2

    def _keep_apart(self, mean: Array) -> None:
        """A copy number that could sink into its neighbour would be used to split that one's noise."""
        usual = usual_levels(self.home)
        for total in (*range(self.home - 1, 0, -1), *range(self.home + 1, 5)):
            if markers := np.count_nonzero(self.occurs[:, total]):
                inner = total + (1 if total < self.home else -1)
                least = LEAST_RESPONSE * (usual[total] - usual[inner])
                share = (mean[:, total] - mean[:, inner]) @ self.occurs[:, total] / markers / least
                mean[:, total] += least * max(1 - share, 0)

    def _refit_noise(self, scatter: Array, cells: Array) -> None:
        home, usual = self.home, np.array(self.emission.spread)
        squares, lit = scatter[:, 1:].sum(1) * self.own_sd**2, cells[:, 1:].sum(1)
        typical = (squares.sum() + NOISE_PRIOR_CELLS) / (lit.sum() + NOISE_PRIOR_CELLS)
        variance = (squares + NOISE_PRIOR_CELLS * typical) / (lit + NOISE_PRIOR_CELLS)
        pooled = (self.own_sd**2 / variance) @ scatter * self.spread**2
        spread = np.sqrt((pooled + SPREAD_PRIOR_CELLS * usual**2) / (cells.sum(0) + SPREAD_PRIOR_CELLS))
        # The expected copies set the unit.
        variance *= (spread[home] / usual[home]) ** 2
        self.spread = np.minimum(np.maximum(spread * usual[home] / spread[home], 0.6 * usual), 1.6 * usual)
        self.spread[0] = usual[0]
        self.marker_sd = floats(np.sqrt(variance))
        self.own_sd = floats(np.sqrt(np.maximum(variance - self.drift, 0.4 * variance)))
