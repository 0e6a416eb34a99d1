"""Multi-marker r² under the co-occurrence and one-vs-rest models.

The haplotypes of a rule's tags are numbered in binary, the first tag being the highest bit. Counts are 64-bit and
every product of counts is taken in floating point, so no cohort is large enough to overflow them.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
from numba import types
from numba.extending import intrinsic

from hapcnp_core.jit import kernel
from hapcnp_core.model import Array
from hapcnp_core.tagging.rules import Rules, rule_sizes

TOLERANCE = 1e-9
"""Lets an r² that equals its threshold on paper pass after rounding."""


@dataclass(frozen=True)
class Criteria:
    """What makes a set of tags a rule."""

    min_r2: tuple[float, ...]
    """A threshold for each rule size, from 1 up to the largest allowed."""
    max_dist: int
    one_vs_rest: bool = False
    min_count: int = 0
    """Haplotypes of the tags that are seen fewer times are pooled, and predict one allele together."""
    max_rules: int = 0
    """A target with this many rules gets no more; 0 for no limit."""


def _popcount(context: Any, word: Any) -> Any:
    return types.int64(types.uint64), lambda _, builder, signature, arguments: builder.ctpop(arguments[0])


popcount = cast(Callable[[Any], int], intrinsic(_popcount))
"""The set bits of a uint64, in one instruction. For kernels only."""


@kernel
def r2_of_counts(both: int, predicted: int, carriers: int, total: int) -> float:
    """r² between a prediction and an allele, from how many of `total` haplotypes have both, and each."""
    covariance = float(both) * total - float(predicted) * carriers
    variances = float(predicted) * (total - predicted) * carriers * (total - carriers)
    return covariance * covariance / variances if variances > 0 else 0.0


@kernel
def score(counts: Array, ones: Array, cells: int, one_vs_rest: bool, min_count: int) -> tuple[float, int]:
    """A rule's r², and a bit for each haplotype of its tags that predicts allele 1, the target's minor allele.

    The first `cells` of `counts` say how often each haplotype is seen, and those of `ones` how often with allele 1.
    """
    total = carriers = pool = pool_count = pool_ones = 0
    for cell in range(cells):
        total += counts[cell]
        carriers += ones[cell]
        if counts[cell] < min_count and cells > 2:
            pool |= 1 << cell
            pool_count += counts[cell]
            pool_ones += ones[cell]

    best = 0.0
    mask = both = predicted = 0
    for cell in range(cells + 1):
        if cell == cells:
            group, count, with_allele = pool, pool_count, pool_ones
        elif pool >> cell & 1:
            continue
        else:
            group, count, with_allele = 1 << cell, counts[cell], ones[cell]
        # A single tag has only one way of being split in two, whatever the model.
        if one_vs_rest or cells == 2:
            r2 = r2_of_counts(with_allele, count, carriers, total)
            if r2 > best:
                best = r2
                mask = group if float(with_allele) * total > float(count) * carriers else (1 << cells) - 1 - group
        elif count > 0 and 2 * with_allele >= count:
            mask |= group
            both += with_allele
            predicted += count
    return max(best, r2_of_counts(both, predicted, carriers, total)), mask


@kernel
def most_errors(carriers: int, total: int, min_r2: float) -> int:
    """The most haplotypes that a prediction can get wrong and still reach `min_r2`."""
    most = 0
    false = total - carriers - 1
    for missed in range(carriers):
        found = carriers - missed
        while false >= 0 and (
            float(found) * total <= float(found + false) * carriers
            or r2_of_counts(found, found + false, carriers, total) < min_r2
        ):
            false -= 1
        if false < 0:
            break
        most = max(most, missed + false)
    return most


@kernel
def count_haplotypes(bits: Array, total: int, target: int, tags: Array, counts: Array, ones: Array) -> None:
    """Fill `counts` and `ones`, as `score` takes them, for rows `tags` and `target` of packed `bits`."""
    for cell in range(1 << len(tags)):
        counts[cell] = ones[cell] = 0
        for word in range(bits.shape[1]):
            members = ~np.uint64(0)
            for place, tag in enumerate(tags):
                members &= bits[tag, word] if cell >> (len(tags) - 1 - place) & 1 else ~bits[tag, word]
            counts[cell] += popcount(members)
            ones[cell] += popcount(members & bits[target, word])
    counts[0] -= 64 * bits.shape[1] - total


@kernel
def score_rules(
    bits: Array, total: int, targets: Array, rules: Array, one_vs_rest: bool, min_count: int
) -> tuple[Array, Array, Array, Array]:
    """What `score` gives and takes for each of `rules`: its r², its bits, its counts and its ones.

    `rules` is int64 (rules, 3), the last tag being repeated where there are under three.
    """
    counts, ones = np.zeros((len(rules), 8), np.int64), np.zeros((len(rules), 8), np.int64)
    r2, masks = np.zeros(len(rules)), np.zeros(len(rules), np.int64)
    for rule in range(len(rules)):
        size = 1 + (rules[rule, 1] != rules[rule, 0]) + (rules[rule, 2] != rules[rule, 1])
        count_haplotypes(bits, total, targets[rule], rules[rule, :size], counts[rule], ones[rule])
        r2[rule], masks[rule] = score(counts[rule], ones[rule], 1 << size, one_vs_rest, min_count)
    return r2, masks, counts, ones


def describe_rules(bits: Array, total: int, targets: Array, tags: Array, criteria: Criteria) -> Rules:
    """Rules over the rows of `bits`, with allele 1 in the place of ALT."""
    r2, masks, counts, ones = score_rules(bits, total, targets, tags, criteria.one_vs_rest, criteria.min_count)
    predicts = (masks[:, None] >> np.arange(8) & 1).astype(np.bool_)
    pooled = (counts < criteria.min_count) & (rule_sizes(tags) > 1)[:, None]
    seen, carrying = (np.where(pooled, (each * pooled).sum(axis=1, keepdims=True), each) for each in (counts, ones))
    rates = np.where(seen > 0, carrying / np.maximum(seen, 1), predicts)
    return Rules(targets, tags, r2, predicts, counts.astype(np.uint32), rates.astype(np.float32))
