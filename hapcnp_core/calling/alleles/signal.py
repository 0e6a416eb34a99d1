"""Reads the genotypes that BAF settles by itself, and lists the cells that it leaves open."""

from dataclasses import dataclass

import numpy as np

from hapcnp_core.calling.alleles.pbwt import AA, AB, BB, BLIND, OPEN
from hapcnp_core.calling.baf import STRAY_RATE, BafShape, Clusters, fill_states
from hapcnp_core.jit import vector_kernel
from hapcnp_core.model import Array, Table

F = np.float32

SETTLED = F(0.99)
"""A genotype this likely, given its BAF and the allele frequency, needs no haplotypes."""
SURPRISE = F(0.01)
"""Every genotype's prior chance is raised by this, so that a clear signal prevails even at a new, rare allele."""
OUTLYING = F(3 * STRAY_RATE)
"""A BAF less dense than this in every cluster is taken to be stray."""


@dataclass(frozen=True, eq=False)
class Doubts(Table):
    """The cells with an open pair, by marker and then by sample."""

    row: Array
    """int64."""
    sample: Array
    """int64."""
    likelihood: Array
    """float32 (cells, 5): of the BAF, by the number of B copies; 0 beyond the cell's total."""
    blind: Array
    """bool: the BAF is missing or stray, or there is no copy for it to describe."""


def read_signal(baf: Array, total: Array, haploid: Array, clusters: Clusters, shape: BafShape, pairs: Array) -> Doubts:
    """Write each sample's pair, unphased, into the first columns of `pairs`. A lone chromosome is written twice.

    `baf` is float32 (markers, samples) within 0..1 and `total` int8; `haploid` is true where fewer than two copies are
    expected. A cell with any other total than two, or one where that is expected, is always open.
    """
    markers, samples = baf.shape
    states = np.empty((15, samples), F)
    # Only the part that is written takes memory.
    cells, likelihood = np.empty(markers * samples, np.int64), np.empty((markers * samples, 5), F)
    arrays = clusters.arrays()
    count = _read(
        baf, total, haploid, clusters.frequency, *arrays, shape.table(), shape.tail, states, pairs, cells, likelihood
    )
    row, sample = np.divmod(cells[:count], samples)
    return Doubts(row, sample, likelihood[:count].copy(), pairs[row, sample] >= BLIND)


@vector_kernel
def _read(
    baf: Array,
    total: Array,
    haploid: Array,
    frequency: Array,
    centre: Array,
    spread: Array,
    edge: Array,
    shift: Array,
    het_sd: Array,
    edge_sd: Array,
    shape: Array,
    tail: int,
    states: Array,
    pairs: Array,
    cells: Array,
    likelihood: Array,
) -> int:
    markers, samples = baf.shape
    count = 0
    lone_a, lone_b, two_a, mixed, two_b = states[1], states[2], states[3], states[4], states[5]
    for marker in range(markers):
        values, copies, lone, row = baf[marker], total[marker], haploid[marker], pairs[marker]
        fill_states(states, values, centre[marker], spread[marker], edge[marker], shift, het_sd, edge_sd, shape, tail)
        p = frequency[marker]
        q = F(1) - p
        for sample in range(samples):
            single = copies[sample] == 1
            aa = (lone_a[sample] * (q + SURPRISE)) if single else two_a[sample] * (q * q + SURPRISE)
            bb = (lone_b[sample] * (p + SURPRISE)) if single else two_b[sample] * (p * p + SURPRISE)
            ab = F(0) if single else mixed[sample] * (F(2) * p * q + SURPRISE)
            best = max(aa, ab, bb)
            ordinary = (copies[sample] == 2) | (single & lone[sample])
            settled = ordinary & (best >= SETTLED * (aa + ab + bb))
            row[sample] = (AA if best == aa else BB if best == bb else AB) + (0 if settled else OPEN)
        for sample in range(samples):
            if row[sample] < OPEN:
                continue
            n = max(copies[sample], 0)
            densest = F(0)
            for of_b in range(5):
                likelihood[count, of_b] = states[n * (n + 1) // 2 + of_b, sample] if of_b <= n else F(0)
                densest = max(densest, likelihood[count, of_b])
            if n == 0 or densest < OUTLYING or values[sample] != values[sample]:
                row[sample] |= BLIND
            cells[count] = marker * samples + sample
            count += 1
    return count
