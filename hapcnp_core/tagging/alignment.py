"""Tells which of a cohort's alleles is a tag's ALT, across swapped alleles and strand flips."""

from enum import Enum

UNKNOWN_BASES = "<B>"
"""The ALT of a marker that is known only as the array's A and B."""
_COMPLEMENT = str.maketrans("ACGT", "TGCA")
_CLEAR_FREQUENCY = 0.4
"""An allele rarer than this in two cohorts is taken to be the same allele."""
_FEWEST_CHROMOSOMES = 40
_FEWEST_WITNESSES = 10
"""This many tags on one strand, and none on the other, show the strand of the whole cohort."""

Alleles = tuple[str, str]


class Match(Enum):
    SAME = "the same"
    SWAPPED = "swapped"
    FLIPPED = "on the other strand"
    FLIPPED_AND_SWAPPED = "swapped and on the other strand"

    @property
    def swapped(self) -> bool:
        return self in (Match.SWAPPED, Match.FLIPPED_AND_SWAPPED)

    @property
    def flipped(self) -> bool:
        return self in (Match.FLIPPED, Match.FLIPPED_AND_SWAPPED)


def possible_matches(tag: Alleles, marker: Alleles) -> list[Match]:
    """None if the alleles differ; two if the letters cannot settle it, as with A/T, C/G or unknown bases."""
    if UNKNOWN_BASES in (tag[1], marker[1]):
        return [Match.SAME] if tag[1] == marker[1] else [Match.SAME, Match.SWAPPED]
    ways = {Match.SAME: marker, Match.SWAPPED: marker[::-1]}
    # On the other strand an indel has another anchor base, so only substitutions can be recognised there.
    if len(marker[0]) == len(marker[1]):
        other = marker[0].translate(_COMPLEMENT)[::-1], marker[1].translate(_COMPLEMENT)[::-1]
        ways |= {Match.FLIPPED: other, Match.FLIPPED_AND_SWAPPED: other[::-1]}
    return [match for match, alleles in ways.items() if alleles == tag]


def cohort_is_flipped(settled: list[Match]) -> bool | None:
    """Whether the whole cohort is on the other strand, from the tags whose letters show theirs; None if in doubt."""
    strands = {match.flipped for match in settled}
    return strands.pop() if len(strands) == 1 and len(settled) >= _FEWEST_WITNESSES else None


def match_by_frequency(matches: list[Match], trained: float, alt_copies: int, chromosomes: int) -> Match | None:
    """The one of two `matches` under which the same allele is clearly the rarer in both cohorts, if there is one."""
    if chromosomes < _FEWEST_CHROMOSOMES:
        return None
    here = alt_copies / chromosomes
    if max(min(trained, 1 - trained), min(here, 1 - here)) >= _CLEAR_FREQUENCY:
        return None
    return next(match for match in matches if match.swapped == ((trained < 0.5) != (here < 0.5)))
