"""An array's alleles A and B as REF and ALT, with no base invented."""

import re
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from hapcnp_core.model import REF_IS_B, Array, Markers

ALLELE_B_HEADER = '##ALT=<ID=B,Description="Allele B of the array, whose bases are not known; REF stands for allele A">'

_BASES = re.compile(r"[ACGTN]+", re.IGNORECASE)
_SYMBOLIC = re.compile(r"<[\w:]+>|\*")


@dataclass(frozen=True, eq=False)
class Alleles:
    ref: list[str]
    alt: list[str]
    """"." for an intensity-only probe."""
    alt_is_a: Array
    """bool: ALT is allele A, so that whatever counts allele B must be turned round."""


def ref_and_alt(markers: Markers) -> Alleles:
    """Where nothing says which allele the reference has, allele A is written as REF."""
    b_first = (markers.ref == REF_IS_B).tolist()
    rows = list(map(_spell, markers.allele_a, markers.allele_b, b_first, markers.intensity_only.tolist()))
    return Alleles([row[0] for row in rows], [row[1] for row in rows], np.array([row[2] for row in rows], bool))


@lru_cache(maxsize=1024)
def _spell(a: str, b: str, b_first: bool, intensity_only: bool) -> tuple[str, str, bool]:
    ref, alt = (b, a) if b_first else (a, b)
    if intensity_only:
        return ref.upper() if _BASES.fullmatch(ref) else "N", ".", False
    if _BASES.fullmatch(ref) and ref.upper() != alt.upper():
        if _BASES.fullmatch(alt):
            return ref.upper(), alt.upper(), b_first
        if _SYMBOLIC.fullmatch(alt):
            return ref.upper(), alt, b_first
    return a.upper() if _BASES.fullmatch(a) else "N", "<B>", False
