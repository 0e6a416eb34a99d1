"""Greedy selection: take the tag that covers the most of what is left, until nothing is."""

import numpy as np

from hapcnp_core.jit import kernel
from hapcnp_core.model import Array
from hapcnp_core.tagging.cover import RuleIndex


@kernel
def choose_greedily(index: RuleIndex, weights: Array, given: Array) -> tuple[Array, Array]:
    """The tags in order of choice, starting with the sites `given`, and the weight that each newly covered.

    `weights` is int64 (sites,): how many markers each target stands for.
    """
    reach, starts, tags, groups, entries = index
    n = len(weights)
    chosen, is_open = np.zeros(n, np.bool_), np.zeros(n, np.bool_)
    # Whether one more tag would cover a target, and the sum of that over the open targets.
    would_cover = np.zeros((n, 2 * reach + 1), np.bool_)
    gain = np.zeros(n, np.int64)
    for target in range(n):
        is_open[target] = starts[target + 1] > starts[target]
        for rule in range(starts[target], starts[target + 1]):
            if tags[rule, 0] == tags[rule, 2]:
                would_cover[target, reach + tags[rule, 0]] = True
                gain[target + tags[rule, 0]] += weights[target]

    order, gains = np.empty(n, np.int64), np.zeros(n, np.int64)
    count = 0
    while True:
        tag = given[count] if count < len(given) else _next_tag(index, gain, chosen, is_open)
        if tag < 0:
            return order[:count], gains[:count]
        chosen[tag] = True
        order[count], gains[count] = tag, gain[tag]
        count += 1
        for group in range(2 * reach + 1):
            partner = tag + group - reach
            for entry in range(groups[tag, group], groups[tag, group + 1]):
                other, target = tag + entries[entry, 0], tag + entries[entry, 1]
                if not is_open[target] or not (chosen[partner] or chosen[other]):
                    continue
                if chosen[partner] and chosen[other]:
                    is_open[target] = False
                    for column in range(2 * reach + 1):
                        if would_cover[target, column]:
                            gain[target + column - reach] -= weights[target]
                    continue
                lacking = other if chosen[partner] else partner
                if not would_cover[target, reach + lacking - target]:
                    would_cover[target, reach + lacking - target] = True
                    gain[lacking] += weights[target]


@kernel
def _next_tag(index: RuleIndex, gain: Array, chosen: Array, is_open: Array) -> int:
    best = 0
    for site in range(len(gain)):
        if gain[site] > gain[best]:
            best = site
    if gain[best] > 0:
        return best
    # A target that may not be a tag can need two more tags at once: begin on its smallest rule.
    for target in range(len(gain)):
        if is_open[target]:
            for place in range(3):
                tag = target + index.tags[index.starts[target], place]
                if not chosen[tag]:
                    return tag
    return -1
