"""The choice of tags as a covering problem: a target is covered once every tag of one of its rules is chosen."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from hapcnp_core.jit import kernel
from hapcnp_core.model import Array


@dataclass(frozen=True, eq=False)
class RuleSet:
    """The rules of consecutive sites. A target that may itself be a tag has the rule (0, 0, 0)."""

    counts: Array
    """int64 (sites,): how many rules each site has; 0 for one that need not be covered."""
    tags: Array
    """int16 (rules, 3): each tag's site less the target's, ascending, the last repeated where there are under three."""

    @classmethod
    def concatenate(cls, parts: "list[Self]") -> Self:
        return cls(np.concatenate([part.counts for part in parts]), np.concatenate([part.tags for part in parts]))

    @property
    def starts(self) -> Array:
        """int64 (sites + 1,): where each site's rules begin."""
        return np.concatenate([[0], np.cumsum(self.counts)])

    @property
    def targets(self) -> Array:
        """int32 (rules,): the site that each rule covers."""
        return np.repeat(np.arange(len(self.counts), dtype=np.int32), self.counts)

    def between(self, start: int, stop: int) -> Self:
        starts = self.starts
        return type(self)(self.counts[start:stop], self.tags[starts[start] : starts[stop]])

    def padded(self, before: int, after: int) -> Self:
        """With room on each side for sites that serve only as tags."""
        return type(self)(np.pad(self.counts, (before, after)), self.tags)

    def take(self, rules: Array) -> Self:
        """The rules that a mask selects."""
        return type(self)(np.bincount(self.targets[rules], minlength=len(self.counts)), self.tags[rules])

    def usable(self, chosen: Array, first: int = 0) -> Array:
        """bool (rules,): whether every tag is `chosen`, a mask over sites in which ours begin at `first`."""
        targets = self.targets + first
        return np.logical_and.reduce([chosen[targets + self.tags[:, place]] for place in range(3)])

    def still_open(self, chosen: Array) -> Self:
        """Without the targets that `chosen` already covers."""
        covered = self.take(self.usable(chosen)).counts > 0
        return type(self)(np.where(covered, 0, self.counts), self.tags[np.repeat(~covered, self.counts)])

    def extents(self) -> tuple[Array, Array]:
        """For each site, the lowest and highest offset among the tags of its rules, counting itself."""
        low, high = np.zeros((2, len(self.counts)), np.int16)
        some = self.counts > 0
        low[some] = np.minimum(0, np.minimum.reduceat(self.tags[:, 0], self.starts[:-1][some]))
        high[some] = np.maximum(0, np.maximum.reduceat(self.tags[:, 2], self.starts[:-1][some]))
        return low, high


class RuleIndex(NamedTuple):
    """Rules listed by target and by tag, as the kernels take them. Every int16 is an offset from the listing site."""

    reach: int
    """The largest offset."""
    starts: Array
    tags: Array
    groups: Array
    """int32 (sites, 2 reach + 2): where each tag's entries begin, by a partner, so that unchosen ones are skipped."""
    entries: Array
    """int16 (entries, 2): the rule's remaining tag, and its target. A tag stands in for partners that it lacks."""


def index_rules(rules: RuleSet) -> RuleIndex:
    low, high = rules.extents()
    reach = max(int(high.max()), -int(low.min()), int((rules.tags[:, 2] - rules.tags[:, 0]).max(initial=0)))
    starts, tags = rules.starts, np.ascontiguousarray(rules.tags)
    groups = np.zeros((len(rules.counts), 2 * reach + 2), np.int32)
    _list_by_tag(starts, tags, reach, groups, np.empty((0, 2), np.int16))
    ends = groups.reshape(-1)
    np.cumsum(ends, out=ends)
    entries = np.empty((ends[-1], 2), np.int16)
    _list_by_tag(starts, tags, reach, groups, entries)
    return RuleIndex(reach, starts, tags, groups, entries)


@kernel
def _list_by_tag(starts: Array, tags: Array, reach: int, groups: Array, entries: Array) -> None:
    """A counting sort. With no `entries` it counts; then it fills each group from its end, leaving its start."""
    for target in range(len(starts) - 1):
        for rule in range(starts[target], starts[target + 1]):
            a, b, c = tags[rule, 0], tags[rule, 1], tags[rule, 2]
            for place in range(1 + (a != b) + (b != c)):
                tag, partner, other = (a, b, c) if place == 0 else (b, a, c) if place == 1 else (c, a, b)
                if len(entries) == 0:
                    groups[target + tag, reach + partner - tag] += 1
                else:
                    groups[target + tag, reach + partner - tag] -= 1
                    entry = groups[target + tag, reach + partner - tag]
                    entries[entry, 0] = 0 if other == partner else other - tag
                    entries[entry, 1] = -tag
