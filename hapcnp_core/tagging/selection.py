"""Chooses the tags of one chunk, puts all tags in order, and gives each target its final rule."""

from collections.abc import Iterable

import numpy as np

from hapcnp_core.model import Array
from hapcnp_core.tagging.cover import RuleSet, index_rules
from hapcnp_core.tagging.exact import fewest_tags
from hapcnp_core.tagging.greedy import choose_greedily
from hapcnp_core.tagging.r2 import Criteria, describe_rules, score_rules
from hapcnp_core.tagging.rules import Rules, rule_sizes
from hapcnp_core.tagging.search import improve

NOT_A_TAG = np.iinfo(np.int32).max
"""The rank of a site that was not chosen."""


def choose_tags(
    rules: RuleSet, locked: Array, start: Array | None, exact: bool, effort: int, seed: tuple[int, ...]
) -> tuple[Array, bool]:
    """A mask of tags that cover every target and include those `locked`, and whether it is proved the smallest.

    The search begins from `start`, or else from the greedy choice, and makes `effort` swaps for each open target.
    """
    rules = rules.still_open(locked)
    if not len(rules.tags):
        return locked, True
    if exact:
        start, proved = fewest_tags(rules)
        if proved:
            return start | locked, True
    index = index_rules(rules)
    if start is None:
        start = np.zeros(len(locked), np.bool_)
        start[choose_greedily(index, np.ones(len(locked), np.int64), np.flatnonzero(locked).copy())[0]] = True
    return improve(index, start, locked, effort * int(np.count_nonzero(rules.counts)), seed), False


def greedy_order(rules: RuleSet, weights: Array, forced: Array) -> tuple[Array, Array]:
    """The tags that greedy selection adds to those `forced`, and how many targets each brings."""
    order, gains = choose_greedily(index_rules(rules), weights.astype(np.int64), np.flatnonzero(forced).copy())
    return order[forced.sum() :], gains[forced.sum() :]


def merge_orders(orders: Iterable[tuple[Array, Array]]) -> tuple[Array, Array]:
    """One order from the chunks' own, as greedy selection over all of them at once would take it, with the gains."""
    sites, gains, urgency = [np.empty(0, np.int64)], [np.empty(0, np.int64)], [np.empty(0, np.int64)]
    for order, gained in orders:
        sites.append(order)
        gains.append(gained)
        # A tag waits for those before it in its chunk, however much it would then gain.
        urgency.append(np.minimum.accumulate(np.maximum(gained, 1)))
    merged = np.concatenate(sites)[np.argsort(-np.concatenate(urgency), kind="stable")]
    order = merged[np.sort(np.unique(merged, return_index=True)[1])]
    return order, np.bincount(np.concatenate(sites), np.concatenate(gains))[order]


def final_rules(
    rules: RuleSet, first: int, ranks: Array, bits: Array, total: int, criteria: Criteria
) -> tuple[Rules, Array]:
    """For each covered target, its smallest and then strongest rule, and the rank of the tag that first covers it.

    `ranks` and `bits` are over sites among which those of `rules` begin at `first`.
    """
    rules = rules.take(rules.usable(ranks != NOT_A_TAG, first))
    targets = rules.targets.astype(np.int64) + first
    tags = targets[:, None] + rules.tags
    starts = rules.starts[:-1][rules.counts > 0]
    covered_at = np.minimum.reduceat(ranks[tags].max(axis=1), starts)

    sizes = rule_sizes(tags)
    smallest = sizes == np.repeat(np.minimum.reduceat(sizes, starts), rules.counts[rules.counts > 0])
    targets, tags = targets[smallest], tags[smallest]
    r2 = score_rules(bits, total, targets, tags, criteria.one_vs_rest, criteria.min_count)[0]
    ranked = np.lexsort((-r2, targets))
    best = ranked[np.unique(targets[ranked], return_index=True)[1]]
    return describe_rules(bits, total, targets[best], tags[best], criteria), covered_at
