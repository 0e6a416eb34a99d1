"""The hidden Markov model over total copies, with samples in the vector lanes."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from hapcnp_core.calling.emissions import Emission, emission_likelihoods
from hapcnp_core.calling.signal import Signal
from hapcnp_core.calling.transitions import Transitions, distance_steps
from hapcnp_core.jit import vector_kernel
from hapcnp_core.model import Array

F = np.float32

LANES = 128
"""Samples that go through the chain together: enough to fill the vectors, few enough to stay in cache."""


@dataclass(frozen=True, eq=False)
class Hmm:
    emission: Emission = field(default_factory=Emission)
    transitions: Transitions = field(default_factory=Transitions)


@dataclass(frozen=True, eq=False)
class Cells:
    """Each cell's posterior in brief, as (markers, samples)."""

    abnormal: Array
    """float32: the chance of anything but the expected copies."""
    copies: Array
    """int8: the likeliest of those other copy numbers."""
    doubt: Array
    """float32: the chance of anything but `copies`."""

    def normal_weight(self) -> Array:
        """float32: the chance of the expected copies, for normalising.

        The chain takes events to be equally rare everywhere, so it misses many carriers of a common one. Here each
        marker's odds are raised by how much more often than usual the cohort has a call there.
        """
        n = self.abnormal.shape[1]
        rate = np.maximum(self.abnormal.sum(1) - 2, 0) / n
        boost = np.clip(rate / max(float(np.quantile(self.abnormal.mean(1), 0.25)), 1e-3), 1, 300).astype(F)
        weight = np.maximum(1 - self.abnormal, 0)
        common = np.flatnonzero(boost > 3)
        weight[common] /= weight[common] + self.abnormal[common] * boost[common, None]
        return weight

    def put(self, rows: slice, columns: slice | Array, posterior: Array, ploidy: int) -> None:
        """Set some cells from a posterior (markers, 5, samples)."""
        brief = _summarise(np.ascontiguousarray(posterior, F), ploidy)
        for whole, part in zip((self.abnormal, self.copies, self.doubt), brief, strict=True):
            whole[rows, columns] = part


def lanes(signal: Signal) -> Iterator[tuple[slice, Signal]]:
    for first in range(0, signal.lrr.shape[1], LANES):
        columns = slice(first, first + LANES)
        yield columns, signal.take(columns=columns)


def decode(signal: Signal, hmm: Hmm) -> Cells:
    shape = signal.lrr.shape
    cells = Cells(np.empty(shape, F), np.empty(shape, np.int8), np.empty(shape, F))
    table, steps = hmm.transitions.table(signal.ploidy), distance_steps(signal.gap)
    for columns, part in lanes(signal):
        posterior = forward_backward(emission_likelihoods(part, hmm.emission), table, steps, False)[0]
        cells.put(slice(None), columns, posterior, signal.ploidy)
    return cells


@vector_kernel
def forward_backward(likelihood: Array, table: Array, steps: Array, count: bool) -> tuple[Array, Array, Array]:
    """Run one chain a lane over float32 likelihoods (markers, 5, lanes).

    Returns the posterior in the same shape; scales (markers, lanes), whose logarithms sum to minus a lane's log
    likelihood; and, if `count`, the expected moves in the shape of `table`.
    """
    m, _, n = likelihood.shape
    alpha, scales, moves = np.empty((m, 5, n), F), np.empty((m, n), F), np.zeros(table.shape)
    near, far = np.full((5, n), F(0.2)), np.empty((5, n), F)
    for k in range(m):
        t = table[steps[k]]
        for j in range(5):
            _blend(far, j, near, t[0, j], t[1, j], t[2, j], t[3, j], t[4, j])
            for i in range(n):
                far[j, i] *= likelihood[k, j, i]
        for i in range(n):
            scales[k, i] = F(1) / (far[0, i] + far[1, i] + far[2, i] + far[3, i] + far[4, i])
        for j in range(5):
            for i in range(n):
                near[j, i] = far[j, i] * scales[k, i]
            for i in range(n):
                alpha[k, j, i] = near[j, i]
    near[:] = 1
    for k in range(m - 1, -1, -1):
        here, before, t = np.uint64(k), np.uint64(max(k - 1, 0)), table[steps[k]]
        for j in range(5):
            for i in range(n):
                alpha[here, j, i] *= near[j, i]
            for i in range(n):
                far[j, i] = near[j, i] * likelihood[here, j, i] * scales[here, i]
        for j in range(5):
            _blend(near, j, far, t[j, 0], t[j, 1], t[j, 2], t[j, 3], t[j, 4])
        if count and k:
            for j in range(5):
                for to in range(5):
                    total = F(0)
                    for i in range(n):
                        total += alpha[before, j, i] * far[to, i]
                    moves[steps[k], j, to] += total * t[j, to]
    return alpha, scales, moves


@vector_kernel
def _blend(out: Array, row: int, source: Array, a: F, b: F, c: F, d: F, e: F) -> None:
    j = np.uint64(row)
    for i in range(source.shape[1]):
        out[j, i] = a * source[0, i] + b * source[1, i] + c * source[2, i] + d * source[3, i] + e * source[4, i]


@vector_kernel
def _summarise(posterior: Array, ploidy: int) -> tuple[Array, Array, Array]:
    m, _, n = posterior.shape
    abnormal, copies, doubt = np.empty((m, n), F), np.empty((m, n), np.int8), np.empty((m, n), F)
    home, other = np.uint64(ploidy), np.uint64(3 - ploidy)
    best = np.empty(n, F)
    for k in range(m):
        for i in range(n):
            abnormal[k, i] = posterior[k, 0, i] + posterior[k, other, i] + posterior[k, 3, i] + posterior[k, 4, i]
        for i in range(n):
            best[i] = max(max(posterior[k, 0, i], posterior[k, other, i]), max(posterior[k, 3, i], posterior[k, 4, i]))
        for i in range(n):
            none, single, three = posterior[k, 0, i], posterior[k, other, i], posterior[k, 3, i]
            top = best[i]
            copies[k, i] = 3 - ploidy if single == top else 3 if three == top else 0 if none == top else 4
        for i in range(n):
            doubt[k, i] = posterior[k, home, i] + (abnormal[k, i] - best[i])
    return abnormal, copies, doubt
