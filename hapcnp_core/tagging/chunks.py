"""Cuts the sites into chunks whose rules fit in memory.

A chunk covers its own targets, with tags that may lie in its neighbours. Where a cut parts a rule from its target, a
second set of chunks straddles the cut and chooses again, keeping any tag that a target outside it might need.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from hapcnp_core.model import Array

_BYTES_A_RULE = 32
_BYTES_A_SOLVER_RULE = 64
_BYTES_AN_OFFSET = 20
"""The tables that hold a value for each site and each site within its reach, on both sides."""
_MOST_TARGETS = 2048
"""Local search gains nothing from larger chunks, and these can run side by side."""


@dataclass(frozen=True)
class Chunk:
    targets: slice
    sites: slice
    """The targets, and every tag of their rules."""
    own: slice
    """The sites that no other target's rules use."""


class Chunker:
    def __init__(self, counts: Array, low: Array, high: Array, memory: int, exact: bool) -> None:
        """`counts` are the rules of each site, and `low` and `high` the extremes of their tags' offsets."""
        sites = np.arange(len(counts))
        self._low, self._high = sites + low, sites + high
        # At a cut before site i: the highest site used from its left, and the lowest used from its right.
        self._used_from_left = np.concatenate([[-1], np.maximum.accumulate(self._high)])
        self._used_from_right = np.concatenate([np.minimum.accumulate(self._low[::-1])[::-1], [len(counts)]])
        cuts = np.arange(len(counts) + 1)
        self._clean = (self._used_from_left < cuts) & (self._used_from_right >= cuts)
        self._exact = exact
        self._memory = memory
        self._rule_bytes = counts * (_BYTES_A_SOLVER_RULE if exact else _BYTES_A_RULE)
        self._reach = np.maximum(high, -low).astype(np.int64)
        self._cuts = [0]
        while self._cuts[-1] < len(counts):
            self._cuts.append(self._next_cut(self._cuts[-1]))

    @property
    def is_clean(self) -> bool:
        """No rule spans a cut, so the chunks have no bearing on each other."""
        return bool(self._clean[self._cuts].all())

    def chunks(self) -> list[Chunk]:
        """Chunks that hold every target once."""
        return [self._chunk(start, stop) for start, stop in pairwise(self._cuts)]

    def seams(self) -> list[Chunk]:
        """Chunks across each cut that some rule spans."""
        middles = [(start + stop) // 2 for start, stop in pairwise(self._cuts)]
        seams = []
        for (start, stop), cut in zip(pairwise(middles), self._cuts[1:], strict=False):
            while self._fitting(start, stop) < stop - start and stop - start > 2:
                start, stop = start + (cut - start + 7) // 8, stop - (stop - cut + 7) // 8
            if not self._clean[cut] and stop > start:
                seams.append(self._chunk(start, stop))
        return seams

    def _fitting(self, start: int, stop: int) -> int:
        """How many of these targets fit in memory together."""
        reach = np.maximum.accumulate(self._reach[start:stop])
        tables = _BYTES_AN_OFFSET * (np.arange(1, len(reach) + 1) + 2 * reach) * (reach + 1)
        return int(np.searchsorted(np.cumsum(self._rule_bytes[start:stop]) + tables, self._memory, "right"))

    def _next_cut(self, start: int) -> int:
        end = len(self._reach)
        length = max(
            1, self._fitting(start, start + (self._memory // _BYTES_AN_OFFSET if self._exact else _MOST_TARGETS))
        )
        if start + length == end:
            return end
        # Only a clean cut keeps the optimum exact, so there it is worth any shortening.
        earliest = start + 1 + (0 if self._exact else length // 2)
        clean = np.flatnonzero(self._clean[earliest : start + length + 1])
        return earliest + int(clean[-1]) if len(clean) else start + length

    def _chunk(self, start: int, stop: int) -> Chunk:
        sites = slice(int(self._low[start:stop].min()), int(self._high[start:stop].max()) + 1)
        own = slice(max(start, int(self._used_from_left[start]) + 1), min(stop, int(self._used_from_right[stop])))
        return Chunk(slice(start, stop), sites, own)
