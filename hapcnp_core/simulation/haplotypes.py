"""Haplotypes in linkage disequilibrium: mosaics of founders whose genealogy changes from block to block."""

from dataclasses import dataclass

import numpy as np

from hapcnp_core.model import Array

FOUNDERS = 24
MEAN_BLOCK_MARKERS = 30
SWITCH_BETWEEN_BLOCKS = 0.7
SWITCH_WITHIN_BLOCK = 0.002
MUTATION_RATE = 0.001


@dataclass(frozen=True, eq=False)
class Population:
    """The founders of everyone, on which a variant is a clade of the local genealogy."""

    founder_frequency: Array
    """float64 (founders,)."""
    block: Array
    """int64 (markers,): the LD block of each marker."""
    clades: Array
    """bool (blocks, clades, founders): the founders under each branch of each block's tree."""
    alleles: Array
    """int8 (markers, founders): 1 for allele B."""
    switch_rate: Array
    """float64 (markers,): the chance that a haplotype takes a new founder on reaching a marker."""

    def draw(self, rng: np.random.Generator, people: int) -> tuple[Array, Array]:
        """The founder and the allele of unrelated people's haplotypes, each int8 (markers, people, 2)."""
        shape = (len(self.block), 2 * people)
        switches = rng.random(shape, np.float32) < self.switch_rate[:, None]
        picks = np.zeros(shape, np.int8)
        picks[switches] = rng.choice(FOUNDERS, switches.sum(), p=self.founder_frequency)
        latest_switch = np.maximum.accumulate(switches * np.arange(shape[0], dtype=np.int32)[:, None], axis=0)
        founders = np.take_along_axis(picks, latest_switch, axis=0)
        alleles = np.take_along_axis(self.alleles, founders, axis=1) ^ (rng.random(shape, np.float32) < MUTATION_RATE)
        return founders.reshape(shape[0], people, 2), alleles.reshape(shape[0], people, 2)

    def clade_near(self, marker: int, frequency: float) -> Array:
        """bool (founders,): the clade at a marker whose frequency is nearest to the one given."""
        clades = self.clades[self.block[marker]]
        return clades[np.abs(np.log(clades @ self.founder_frequency / frequency)).argmin()]


def draw_population(rng: np.random.Generator, chromosome: Array) -> Population:
    """`chromosome` is int64 (markers,), in order."""
    starts_chromosome = np.diff(chromosome, prepend=-1) != 0
    starts_block = starts_chromosome | (rng.random(len(chromosome)) < 1 / MEAN_BLOCK_MARKERS)
    block = np.cumsum(starts_block) - 1
    frequency = rng.dirichlet(np.full(FOUNDERS, 3.0))
    clades = np.stack([_draw_tree(rng) for _ in range(block[-1] + 1)])

    # Array makers choose common SNPs, so a branch is drawn in proportion to its heterozygosity squared.
    clade_frequency = clades @ frequency
    weight = np.cumsum((clade_frequency * (1 - clade_frequency)) ** 2, axis=1)[block]
    branch = (weight < rng.random((len(block), 1)) * weight[:, -1:]).sum(axis=1)
    alleles = clades[block, branch] ^ (rng.random((len(block), 1)) < 0.5)

    switch_rate = np.select([starts_chromosome, starts_block], [1.0, SWITCH_BETWEEN_BLOCKS], SWITCH_WITHIN_BLOCK)
    return Population(frequency, block, clades, alleles.astype(np.int8), switch_rate)


def _draw_tree(rng: np.random.Generator) -> Array:
    """Join random lineages as a coalescent does, and return every clade but the root."""
    lineages = list(np.eye(FOUNDERS, dtype=np.bool_))
    clades = list(lineages)
    for first, second in rng.random((FOUNDERS - 2, 2)):
        joined = lineages.pop(int(first * len(lineages))) | lineages.pop(int(second * len(lineages)))
        lineages.append(joined)
        clades.append(joined)
    return np.array(clades)
