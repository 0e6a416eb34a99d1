"""Decides the open cells, and writes every cell's copies and B copies by chromosome."""

import numpy as np

from hapcnp_core.calling.alleles.pbwt import swapped
from hapcnp_core.calling.alleles.signal import SURPRISE, Doubts
from hapcnp_core.jit import kernel
from hapcnp_core.model import Array

F = np.float32

LEAST_MEASURED = F(0.8)
"""A genotype less likely than this stays uncalled."""
LEAST_IMPUTED = F(0.5)
"""The same for a value that is missing here and there. Such a call is marked, so users can drop it."""
LEAST_ABSENT = F(0.7)
"""The same for a marker that a sample's array lacks. Errors there follow the batch, so they can pass for an effect."""
LEAST_INFORMATION = 0.5
"""The share of a marker's variance that haplotypes must explain for it to be imputed where it is absent."""
ABSENT_SHARE = 0.1
"""A marker or a sample that lacks more than this share of its values is taken to be absent from an array."""


def least_chances(doubts: Doubts, chances: Array, total: Array, frequency: Array, samples: int) -> Array:
    """float32 (cells,): how likely each cell's genotype must be for it to be called."""
    markers = len(frequency)
    blind = doubts.blind & (total > 0)
    least = np.where(blind, LEAST_IMPUTED, LEAST_MEASURED)
    cells = np.flatnonzero(blind)
    row, sample = doubts.row[cells], doubts.sample[cells]
    # The added counts keep a few chance gaps in a small study from passing for another array.
    absent = (np.bincount(row)[row] > ABSENT_SHARE * samples + 2) | (
        np.bincount(sample)[sample] > ABSENT_SHARE * markers + 2
    )
    cells, row = cells[absent], row[absent]
    _, ab, ba, bb = chances[cells].T
    doubt = np.bincount(row, ab + ba + 4 * bb - (ab + ba + 2 * bb) ** 2, markers) / np.bincount(
        row, None, markers
    ).clip(1)
    least[cells] = least_where_absent(doubt, frequency)[row]
    return least


def least_where_absent(doubt: Array, frequency: Array) -> Array:
    """float32 (markers,), from the mean variance of the B copies that are imputed at each; above 1 if none will do."""
    return np.where(doubt <= (1 - LEAST_INFORMATION) * 2 * frequency * (1 - frequency), LEAST_ABSENT, F(2))


@kernel
def write_cells(
    pairs: Array, swap: Array, rows: Array, total: Array, fewer: Array, haploid: Array, copies: Array, b_copies: Array
) -> None:
    """Fill `copies` and `b_copies`, int8 (markers, 2 * samples), from pairs that have a row for each of `rows`.

    Other markers get their copies alone. Where one chromosome is expected, every copy is on the first.
    """
    markers, samples = total.shape
    for marker in range(markers):
        totals, least, lone, out, of_b = total[marker], fewer[marker], haploid[marker], copies[marker], b_copies[marker]
        for sample in range(samples):
            n = totals[sample]
            first = n if lone[sample] else least[sample]
            out[2 * sample], out[2 * sample + 1] = first, np.int8(-1) if n < 0 else np.int8(n - first)
        for index in range(2 * samples):
            of_b[index] = -1
    for row in range(len(rows)):
        marker = rows[row]
        alleles, swaps, totals, least, lone = pairs[row], swap[row], total[marker], fewer[marker], haploid[marker]
        of_b = b_copies[marker]
        for sample in range(samples):
            pair = swapped(alleles[sample], swaps[sample])
            first, second = least[sample] * (pair >> 1 & 1), (totals[sample] - least[sample]) * (pair & 1)
            of_b[2 * sample] = first + second if lone[sample] else first
            of_b[2 * sample + 1] = 0 if lone[sample] else second


@kernel
def decide(
    chances: Array,
    likelihood: Array,
    blind: Array,
    least: Array,
    total: Array,
    fewer: Array,
    haploid: Array,
    b_copies: Array,
) -> None:
    """Fill `b_copies`, int8 (cells, 2), with each cell's likeliest B copies, or -1 where that is not likely enough.

    `chances` (cells, 4) are those of the pairs, in the written order; `likelihood` (cells, 5) goes by B copies.
    """
    for cell in range(len(total)):
        n, first = total[cell], fewer[cell]
        evidence = best = F(0)
        best_b = best_first = 0
        for of_b in range(n + 1):
            # No pair gives an odd number from two and two copies, yet the copies on a chromosome can differ.
            prior, likeliest, on_first = F(0) if blind[cell] else SURPRISE, F(0), of_b * first // max(n, 1)
            for pair in range(4):
                if first * (pair >> 1) + (n - first) * (pair & 1) == of_b:
                    prior += chances[cell, pair]
                    if chances[cell, pair] > likeliest:
                        likeliest, on_first = chances[cell, pair], first * (pair >> 1)
            posterior = prior * likelihood[cell, of_b]
            evidence += posterior
            if posterior > best:
                best, best_b, best_first = posterior, of_b, on_first
        if n < 0 or best < evidence * least[cell]:
            b_copies[cell, 0] = b_copies[cell, 1] = -1
        else:
            b_copies[cell, 0] = best_b if haploid[cell] else best_first
            b_copies[cell, 1] = best_b - b_copies[cell, 0]
