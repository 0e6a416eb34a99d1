"""Calls the alleles of one tile: the signal first, then haplotypes for the cells that it leaves open."""

from typing import NamedTuple

import numpy as np

from hapcnp_core.calling.alleles import chromosomes, genotypes
from hapcnp_core.calling.alleles.panel import as_pairs
from hapcnp_core.calling.alleles.pbwt import AB, BA, OPEN, REACH
from hapcnp_core.calling.alleles.phasing import MOST_DONORS, OpenCells, phase
from hapcnp_core.calling.alleles.signal import Doubts, read_signal
from hapcnp_core.calling.baf import BafShape, Clusters, fit_clusters, with_panel
from hapcnp_core.model import Array

F = np.float32

MANY_GAPS = 0.005
"""With more than this share of values to impute, a better phase is worth twice the sweeps."""
FEW_DONORS = 4
"""Consulted on each side for a cell that has a signal to go by as well."""


class Alleles(NamedTuple):
    """Arrays as in `CnpBlock`."""

    copies: Array
    b_copies: Array
    imputed: Array


def call_alleles(
    baf: Array,
    total: Array,
    *,
    expected: Array,
    intensity_only: Array,
    lrr_missing: Array,
    baf_centre: Array,
    baf_sd: Array,
    shape: BafShape | None = None,
    panel: Array | None = None,
    window: int = 5,
) -> Alleles:
    """The CNP genotypes of consecutive markers of one chromosome.

    `baf` is float32 (markers, samples), NaN where missing, and `total` int8, -1 where uncalled. `expected` holds the
    expected copies and broadcasts against them. `intensity_only` is bool (markers,) and `lrr_missing` bool (markers,
    samples). `baf_centre` and `baf_sd` (samples,) describe each sample's heterozygotes. `panel` is int8 (markers,
    haplotypes), phased, with 1 for allele B and -1 where unknown; a person's two haplotypes are adjacent.

    With a `window` of 1 only allele frequencies are used. Otherwise haplotypes are matched over up to 32 markers on
    each side, which is the halo that a tile needs. As many beside a CNV, or `window` if that is more, keep its order.
    """
    markers, samples = total.shape
    total = np.ascontiguousarray(total, np.int8)
    haploid = np.ascontiguousarray(np.broadcast_to(np.asarray(expected) < 2, total.shape))
    panel = np.empty((markers, 0), np.int8) if panel is None else panel
    empty = np.isnan(baf[:, 0])
    empty[empty] = np.isnan(baf[empty]).all(axis=1) & (panel[empty] < 0).all(axis=1)
    rows = np.flatnonzero(~intensity_only & ~empty)
    panel = panel[rows]

    snps = slice(None) if len(rows) == markers else rows
    baf = np.clip(baf[snps], 0, 1, dtype=F, order="C")
    snp_total, snp_haploid = total[snps], haploid[snps]
    ordinary = (snp_total == 2) | ((snp_total == 1) & snp_haploid)
    clusters = with_panel(fit_clusters(baf, ordinary.astype(F), baf_centre, baf_sd), samples, panel)
    pairs = np.empty((len(rows), samples + panel.shape[1] // 2), np.uint8)
    doubts = read_signal(baf, snp_total, snp_haploid, clusters, shape or BafShape(), pairs)

    runs = chromosomes.find_runs(total, expected)
    fewer = chromosomes.fewer_copies(total, runs, doubts, rows, clusters.frequency)
    at = rows[doubts.row], doubts.sample
    swap = np.zeros((len(rows), samples), np.uint8)
    if window > 1:
        pairs[:, samples:] = as_pairs(panel, clusters.frequency)
        chances, on_first = _consult_haplotypes(pairs, doubts, total[at], fewer[at], haploid[at], clusters, samples)
        swap[doubts.row, doubts.sample] = on_first
        uneven = (2 * fewer[runs.start, runs.sample] != runs.total) & ~haploid[runs.start, runs.sample]
        starts, stops = np.searchsorted(rows, [runs.start, runs.stop])
        chromosomes.orient(pairs, swap, runs.sample, starts, stops, uneven, max(window, REACH))
        exchanged = (swap[doubts.row, doubts.sample] > 0) & (2 * fewer[at] == total[at])
        chances[exchanged, AB : BA + 1] = chances[exchanged, BA : AB - 1 : -1]
    else:
        p = clusters.frequency[doubts.row]
        chances = np.stack([(1 - p) ** 2, p * (1 - p), p * (1 - p), p * p], axis=1)

    copies, b_copies = np.empty((2, markers, 2 * samples), np.int8)
    genotypes.write_cells(pairs, swap, rows, total, fewer, haploid, copies, b_copies)
    copies, b_copies = copies.reshape(markers, samples, 2), b_copies.reshape(markers, samples, 2)
    decided = np.empty((len(doubts), 2), np.int8)
    least = genotypes.least_chances(doubts, chances, total[at], clusters.frequency, samples)
    genotypes.decide(chances, doubts.likelihood, doubts.blind, least, total[at], fewer[at], haploid[at], decided)
    b_copies[at] = decided
    imputed = lrr_missing & (total >= 0)
    imputed[at] |= doubts.blind & (total[at] > 0) & (decided[:, 0] >= 0)
    return Alleles(copies, b_copies, imputed)


def _consult_haplotypes(
    pairs: Array, doubts: Doubts, total: Array, fewer: Array, haploid: Array, clusters: Clusters, samples: int
) -> tuple[Array, Array]:
    """Phase `pairs`. Returns the chances of each doubt's pairs, and whether its first chromosome has more copies."""
    total, fewer = np.maximum(total, 0), np.maximum(fewer, 0)
    of_b = np.stack([np.zeros_like(total), total - fewer, fewer, total], axis=1)
    likelihood = np.take_along_axis(doubts.likelihood, of_b, axis=1)
    lone = haploid & (total == 1)
    likelihood[lone, AB : BA + 1] = 0
    uneven = (2 * fewer != total) & ~lone
    gains = uneven & (fewer > 0) & ~doubts.blind
    pairs[doubts.row[gains], doubts.sample[gains]] = OPEN + likelihood[gains].argmax(axis=1)
    donors = np.where(doubts.blind & (total > 0), MOST_DONORS, FEW_DONORS)

    panel_row, panel_person = np.nonzero(pairs[:, samples:] >= OPEN)
    row = np.concatenate([doubts.row, panel_row])
    order = np.argsort(row, kind="stable")
    extra = len(panel_row)
    cells = OpenCells(
        np.searchsorted(row[order], np.arange(len(pairs) + 1)),
        np.concatenate([doubts.sample, panel_person + samples]).astype(np.uint32)[order],
        np.concatenate([likelihood, np.ones((extra, 4), F)]).take(order, axis=0),
        np.concatenate([uneven, np.zeros(extra, bool)])[order],
        np.concatenate([donors, np.ones(extra, int)]).astype(np.uint8)[order],
    )
    gappy = np.count_nonzero(doubts.blind & (total > 0)) > MANY_GAPS * len(pairs) * samples
    chances, sides = phase(pairs, cells, clusters.frequency, samples, sweeps=4 if gappy else 2)
    own = order < len(doubts)
    return chances.compress(own, axis=0), sides[own] < 0.5
