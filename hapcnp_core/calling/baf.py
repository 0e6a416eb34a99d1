"""BAF clusters: where each marker's genotypes lie, and how likely a BAF is in each allele-specific state."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from hapcnp_core.calling.density import falloff, peak
from hapcnp_core.jit import inlined, vector_helper, vector_kernel
from hapcnp_core.model import Array, floats

F = np.float32

STATES = np.array([(n - b, b) for n in range(5) for b in range(n + 1)], np.int8)
"""(15, 2): copies of A and of B. The state with n copies, b of them B, is row `FIRST_STATE[n] + b`."""
TOTALS = STATES.sum(1, dtype=np.int64)
FIRST_STATE = np.array([0, 1, 3, 6, 10])

PILE_WIDTH = 0.005
"""Vendors clip BAF, so homozygotes pile up on 0 and 1. The pile counts as a density over this width."""
STRAY_RATE = 2e-3
"""The share of values that fall anywhere, whatever the state."""
UNEVEN_SPREAD = 1.15
"""Clusters of unequal copies are placed from the heterozygotes', so their position is less sure."""
UNLIKE_COPIES = 0.1
"""How often the copies on a single chromosome differ, against two chromosomes."""
NULL_AT_EDGE = 0.1
"""With no copies, background light still gives this share of values a homozygote's BAF."""


@dataclass(frozen=True, eq=False)
class Clusters:
    """The BAF clusters of some markers in some samples, all float32. A spread is a marker's times a sample's."""

    frequency: Array
    """(markers,): of allele B."""
    het_centre: Array
    """(markers,)."""
    het_spread: Array
    """(markers,)."""
    edge_spread: Array
    """(markers, 2): how far AA strays from 0 and BB from 1."""
    sample_shift: Array
    """(samples,): added to `het_centre`."""
    sample_het_spread: Array
    sample_edge_spread: Array

    def take(self, rows: slice | Array, columns: slice | Array) -> Self:
        by_marker = (self.frequency, self.het_centre, self.het_spread, self.edge_spread)
        by_sample = (self.sample_shift, self.sample_het_spread, self.sample_edge_spread)
        return type(self)(*(each[rows] for each in by_marker), *(each[columns] for each in by_sample))

    def plain(self, baf: Array) -> Self:
        """As if nothing were known of the markers' heterozygotes, with the allele frequencies of all of `baf`."""
        frequency = (np.nansum(baf, axis=1) + 0.3) / ((baf == baf).sum(1) + 0.6)
        centre, spread = np.full_like(self.het_centre, 0.5), np.minimum(self.het_spread, F(1.2))
        return replace(self, frequency=floats(frequency), het_centre=centre, het_spread=spread)

    def put(self, rows: slice, other: Self) -> None:
        """Take some markers' clusters from `other`, which has only those."""
        self.frequency[rows], self.het_centre[rows] = other.frequency, other.het_centre
        self.het_spread[rows] = other.het_spread

    def arrays(self) -> tuple[Array, Array, Array, Array, Array, Array]:
        """The form that kernels take."""
        by_sample = (self.sample_shift, self.sample_het_spread, self.sample_edge_spread)
        return self.het_centre, self.het_spread, self.edge_spread, *by_sample


@dataclass(frozen=True)
class BafShape:
    """What all markers share. Fewer copies give less light, and so a noisier homozygote."""

    pile: tuple[float, ...] = (0.4, 0.4, 0.45, 0.5, 0.5)
    """By total copies: the share of homozygotes at exactly 0 or 1."""
    edge_scale: tuple[float, ...] = (1.0, 1.3, 0.9, 0.85, 0.85)
    """By total copies: the scale of the rest, in units of the clusters' spread."""
    tail: int = 2

    @cached_property
    def table(self) -> Array:
        """The form that kernels take: float32 (3, 5), the piles, the scales and the density's peak."""
        return np.array([self.pile, self.edge_scale, [peak(self.tail)] * 5], F)


def fit_clusters(baf: Array, weight: Array, centre: Array, spread: Array, widest: float = 3.0) -> Clusters:
    """Learn the clusters, each estimate shrunk toward the array's so that a few samples or markers will do.

    `baf` is float32 (markers, samples) within 0..1, NaN where missing; `weight` is float32 of the same shape, the
    chance that a cell has its ordinary copies. `centre` and `spread` (samples,) are first guesses for each sample's
    heterozygotes. No marker's heterozygotes get more than `widest` times the usual spread.
    """
    m, n = baf.shape
    clusters = Clusters(
        np.full(m, 0.5, F),
        np.full(m, 0.5, F),
        np.ones(m, F),
        np.full((m, 2), 0.05, F),
        F(np.asarray(centre) - 0.5) + np.zeros(n, F),
        F(spread) + np.zeros(n, F),
        np.ones(n, F),
    )
    for _ in range(2):
        by_marker, by_sample = _cluster_sums(baf, weight, *clusters.arrays())
        clusters = _shrink(clusters, by_marker.astype(np.float64), by_sample.astype(np.float64), widest)
    return clusters


def _shrink(old: Clusters, by_marker: Array, by_sample: Array, widest: float) -> Clusters:
    aa, bb, off_edge, edge_squares = by_marker[:, 0], by_marker[:, 2], by_marker[:, 5:7], by_marker[:, 7:9]
    hets, shift, scatter = _het_moments(old, by_marker)
    typical_het = (scatter.sum() + 10) / (hets.sum() + 10)
    edge = edge_squares * old.edge_spread**2
    typical_edge = (edge.sum() + 10 * 0.015**2) / (off_edge.sum() + 10)
    sample_hets, sample_squares, sample_off_edge, sample_edge_squares = by_sample
    het_ratio = (sample_squares + 1e-6) / (sample_hets + 1e-6)
    edge_ratio = (sample_edge_squares + 1e-6) / (sample_off_edge + 1e-6)

    def relative(ratio: Array, count: Array) -> Array:
        """Each sample's spread against the cohort's, trusted as its count grows."""
        pooled = (ratio * count).sum() / max(count.sum(), 1e-9) or 1.0
        return np.sqrt((count * ratio / pooled + 30) / (count + 30))

    return Clusters(
        floats((hets + 2 * bb + 0.6) / (2 * (aa + hets + bb) + 1.2)),
        floats(np.clip(old.het_centre + shift, 0.25, 0.75)),
        floats(np.clip(np.sqrt((scatter / typical_het + 10) / (hets + 10)), 0.5, widest)),
        floats(np.maximum(np.sqrt((edge + 6 * typical_edge) / (off_edge + 6)), 0.002)),
        old.sample_shift,
        floats(np.maximum(old.sample_het_spread * np.sqrt(typical_het) * relative(het_ratio, sample_hets), 0.008)),
        floats(old.sample_edge_spread * relative(edge_ratio, sample_off_edge)),
    )


def refit_heterozygotes(baf: Array, weight: Array, old: Clusters) -> Clusters:
    """One step for the markers' heterozygotes alone, who stay clear of where three copies' would be."""
    sums = _cluster_sums(baf, weight, *old.arrays())[0].astype(np.float64)
    hets, shift, scatter = _het_moments(old, sums)
    spread = np.sqrt((scatter + 10) / (hets + 10))
    return replace(
        old, het_centre=floats(np.clip(old.het_centre + shift, 0.42, 0.58)), het_spread=floats(np.clip(spread, 0.5, 2))
    )


def _het_moments(old: Clusters, by_marker: Array) -> tuple[Array, Array, Array]:
    """Each marker's heterozygotes: their number, how far to move their centre, and their squares about it."""
    hets, offset, squares = by_marker[:, 1], by_marker[:, 3], by_marker[:, 4]
    shift = offset / (hets + 2)
    usual = float(np.median(old.sample_het_spread))
    return hets, shift, np.maximum(squares - hets * (shift / (usual * old.het_spread)) ** 2, 0) * old.het_spread**2


def with_panel(clusters: Clusters, samples: int, panel: Array) -> Clusters:
    """Pool the allele frequencies with a reference panel's: int8 (markers, haplotypes), -1 where unknown."""
    known, b = (panel >= 0).sum(1), (panel == 1).sum(1)
    return replace(clusters, frequency=floats((2 * samples * clusters.frequency + b) / (2 * samples + known)))


def state_likelihoods(baf: Array, clusters: Clusters, shape: BafShape) -> Array:
    """float32 (markers, 15, samples): the density of each BAF in each of STATES; 1 where it is missing."""
    priors = np.ones((len(baf), 15), F)
    return _densities(np.ascontiguousarray(baf), priors, np.arange(15), *clusters.arrays(), shape.table, shape.tail)


def total_likelihoods(baf: Array, clusters: Clusters, shape: BafShape, priors: Array) -> Array:
    """float32 (markers, 5, samples): summed over the states that each total allows, by `state_priors`."""
    return _densities(baf, priors, TOTALS, *clusters.arrays(), shape.table, shape.tail)


def state_priors(frequency: Array, ploidy: int = 2) -> Array:
    """float32 (markers, 15): the chance of each state given its total, when gains copy a chromosome's own allele."""
    p = frequency.astype(F)
    q = 1 - p
    ab = p * q * F(1 if ploidy == 2 else UNLIKE_COPIES)
    aa, bb = q - ab, p - ab
    # Four copies are two duplications or one triplication.
    four = [aa, F(0.3) * ab, F(1.4) * ab, F(0.3) * ab, bb]
    return np.stack([np.ones_like(p), q, p, aa, 2 * ab, bb, aa, ab, ab, bb, *four], axis=1)


@vector_kernel
def _cluster_sums(
    baf: Array, weight: Array, centre: Array, spread: Array, edge: Array, shift: Array, het_sd: Array, edge_sd: Array
) -> tuple[Array, Array]:
    m, n = baf.shape
    by_marker, by_sample = np.zeros((m, 9), F), np.zeros((4, n), F)
    zero, one, cap = F(0), F(1), F(12)
    per_het, per_edge = one / het_sd, one / edge_sd
    work = np.empty((4, n), F)
    for k in range(m):
        middle, per_spread = centre[k], one / spread[k]
        low, high = middle * F(0.5), F(0.5) + middle * F(0.5)
        aa = hets = bb = offset = squares = zero
        for i in range(n):
            b, w = baf[k, i], weight[k, i]
            aa += w if b <= low else zero
            bb += w if b >= high else zero
            het = w if (b > low) & (b < high) else zero
            away = b - middle - shift[i] if het > zero else zero
            z = away * per_het[i] * per_spread
            square = het * min(z * z, cap)
            hets += het
            offset += het * away
            squares += square
            work[0, i] = het
            work[1, i] = square
        per_a, per_b = one / edge[k, 0], one / edge[k, 1]
        off_a = off_b = squares_a = squares_b = zero
        for i in range(n):
            b, w = baf[k, i], weight[k, i]
            near_a = w if (b > zero) & (b <= low) else zero
            near_b = w if (b < one) & (b >= high) else zero
            z = (b * per_a if b <= low else (one - b) * per_b if b >= high else zero) * per_edge[i]
            square = min(z * z, cap)
            off_a += near_a
            off_b += near_b
            squares_a += near_a * square
            squares_b += near_b * square
            work[2, i] = near_a + near_b
            work[3, i] = (near_a + near_b) * square
        for j in range(4):
            for i in range(n):
                by_sample[j, i] += work[j, i]
        for j, total in enumerate((aa, hets, bb, offset, squares, off_a, off_b, squares_a, squares_b)):
            by_marker[k, j] = total
    return by_marker, by_sample


@inlined
def _edge_density(away: F, per_sd: F, pile: F, top: F, tail: int) -> F:
    spread_out = F(2) * top * (F(1) - pile) * per_sd * falloff(away * per_sd, tail)
    return spread_out if away > F(0) else pile * F((1 - STRAY_RATE) / PILE_WIDTH)


@inlined
def _mixed_cluster(centre: F, spread: F, of_b: int, copies: int) -> tuple[F, F]:
    """Its centre and its spread. A dye bias moves every ratio of the alleles by the same odds."""
    middle = F(of_b) * centre / (F(of_b) * centre + F(copies - of_b) * (F(1) - centre))
    return middle, spread if 2 * of_b == copies else spread * F(UNEVEN_SPREAD)


@vector_helper
def fill_states(
    out: Array,
    rows: Array,
    priors: Array,
    baf: Array,
    centre: F,
    spread: F,
    edge: Array,
    shift: Array,
    het_sd: Array,
    edge_sd: Array,
    shape: Array,
    tail: int,
) -> None:
    """Sum one marker's densities, times their `priors`, into the `rows` of `out` (rows, samples) given for the states.

    A value is too far from the further edge for that cluster to add anything to the strays.
    """
    n, top = len(baf), shape[2, 0] * F(1 - STRAY_RATE)
    for row in range(1, len(out)):
        for i in range(n):
            out[row, i] = F(STRAY_RATE)
    # Row 0 holds the nearer edge's density. Two copies come last, since no copies is worked out from theirs.
    for turn in range(4):
        copies = (turn + 2) % 4 + 1
        first, pile = copies * (copies + 1) // 2, shape[0, copies]
        scale_a, scale_b = edge[0] * shape[1, copies], edge[1] * shape[1, copies]
        for i in range(n):
            per_sd = F(1) / (edge_sd[i] * (scale_a if baf[i] < F(0.5) else scale_b))
            out[0, i] = _edge_density(min(baf[i], F(1) - baf[i]), per_sd, pile, top, tail)
        for side in range(2):
            at, prior = np.uint64(rows[first + side * copies]), priors[first + side * copies]
            below, above = prior * F(1 - side), prior * F(side)
            for i in range(n):
                out[at, i] += out[0, i] * (below if baf[i] < F(0.5) else above)
        for of_b in range(1, copies):
            middle, scale = _mixed_cluster(centre, spread, of_b, copies)
            at, height = np.uint64(rows[first + of_b]), priors[first + of_b] * top
            for i in range(n):
                per_sd = F(1) / (scale * het_sd[i])
                out[at, i] += height * per_sd * falloff((baf[i] - shift[i] - middle) * per_sd, tail)
    for i in range(n):
        out[0, i] = F(1 - NULL_AT_EDGE) + F(NULL_AT_EDGE / 2) * out[0, i]
    for row in range(len(out)):
        for i in range(n):
            out[row, i] = out[row, i] if baf[i] == baf[i] else F(1)


@vector_kernel
def _densities(
    baf: Array,
    priors: Array,
    rows: Array,
    centre: Array,
    spread: Array,
    edge: Array,
    shift: Array,
    het_sd: Array,
    edge_sd: Array,
    shape: Array,
    tail: int,
) -> Array:
    out = np.empty((baf.shape[0], rows[14] + 1, baf.shape[1]), F)
    for k in range(len(baf)):
        fill_states(out[k], rows, priors[k], baf[k], centre[k], spread[k], edge[k], shift, het_sd, edge_sd, shape, tail)
    return out
