"""Chooses tags chunk by chunk, and puts them in order."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from hapcnp.tagging.options import Options
from hapcnp.tagging.rule_files import RuleFiles
from hapcnp_core.model import Array
from hapcnp_core.tagging.chunks import Chunk, Chunker
from hapcnp_core.tagging.cover import RuleSet
from hapcnp_core.tagging.selection import choose_tags, greedy_order, merge_orders
from hapcnp_io.datasets import Runner


@dataclass(frozen=True, eq=False)
class Chooser:
    """Masks, and the tags that come back, are over the sites."""

    files: RuleFiles
    chunker: Chunker
    options: Options
    runner: Runner

    def cover(self, locked: Array) -> tuple[Array, bool]:
        """Tags that cover every target that has a rule, and whether no fewer could."""
        choose = partial(_choose, self.files, self.options)
        chunks, seams = self.chunker.chunks(), self.chunker.seams()
        chosen, proved = locked.copy(), self.options.max_size == 1 and self.chunker.is_clean
        tasks = [(chunk, locked[chunk.sites], None) for chunk in chunks]
        for chunk, (tags, fewest) in zip(chunks, self.runner.map(choose, tasks, "Choosing tags"), strict=True):
            chosen[chunk.sites] |= tags
            proved &= fewest
        if not seams:
            return chosen, proved

        again = []
        for seam in seams:
            sites, start = np.arange(seam.sites.start, seam.sites.stop), chosen[seam.sites].copy()
            shared = (sites < seam.own.start) | (sites >= seam.own.stop)
            again.append((seam, locked[seam.sites] | (start & shared), start))
        for seam, (tags, _) in zip(seams, self.runner.map(choose, again, "Joining chunks"), strict=True):
            chosen[seam.own] = False
            chosen[seam.sites] |= tags
        return chosen, proved

    def order(self, chosen: Array, forced: Array, weights: Array, most: int | None) -> Array:
        """Up to `most` tags to add to those `forced`, the most useful first."""
        order, gains = self._order(chosen, forced, weights)
        if most is not None and most < len(order):
            # The smallest whole cover need not hold the best few tags, which plain greedy selection may find.
            greedy, greedy_gains = self._order(np.ones_like(chosen), forced, weights)
            if greedy_gains[:most].sum() > gains[:most].sum():
                order = greedy
        return order[:most]

    def _order(self, allowed: Array, forced: Array, weights: Array) -> tuple[Array, Array]:
        tasks = [(each, allowed[each.sites], forced[each.sites], weights[each.sites]) for each in self.chunker.chunks()]
        return merge_orders(self.runner.map(partial(_order, self.files), tasks, "Ranking tags"))


def _read(files: RuleFiles, chunk: Chunk) -> RuleSet:
    rules = files.read(chunk.targets)
    return rules.padded(chunk.targets.start - chunk.sites.start, chunk.sites.stop - chunk.targets.stop)


def _choose(files: RuleFiles, options: Options, task: tuple[Chunk, Array, Array | None]) -> tuple[Array, bool]:
    chunk, locked, start = task
    seed = int(options.seed), chunk.targets.start
    return choose_tags(_read(files, chunk), locked, start, options.max_size == 1, int(options.effort), seed)


def _order(files: RuleFiles, task: tuple[Chunk, Array, Array, Array]) -> tuple[Array, Array]:
    chunk, allowed, forced, weights = task
    rules = _read(files, chunk)
    order, gains = greedy_order(rules.take(rules.usable(allowed)), weights, forced)
    return order + chunk.sites.start, gains
