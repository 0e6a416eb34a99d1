"""The ways in which people and programs spell one value."""

import math
import re
import unicodedata

from hapcnp_core.model import FEMALE, MALE, UNKNOWN_SEX

_MISSING = {"", ".", "-", "--", "---", "?", "na", "n/a", "#n/a", "<na>", "nan", "-nan", "null", "none"}
# GenomeStudio writes NaN and infinity in the language of the computer that it runs on.
_LOCAL_NAN = re.compile(r"nan\W.*|n\. ?def\.|neun|non numérique|non un numero reale|非数字|非數值|не число")
_INFINITY = re.compile(r"([+-]?)(inf|infinity|infini|infinito|unendlich|∞)")
_SPREADSHEET_ERRORS = {"#div/0!", "#name?", "#num!", "#ref!", "#value!", "#null!"}
_DECIMAL = re.compile(r"[+-]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)(e[+-]?[0-9]+)?")
_GROUPED = re.compile(r"[0-9]{1,3}([.,' ])[0-9]{3}(\1[0-9]{3})*")
_AS_DECIMAL = re.compile(r"[0-9]+[.,]0+|[0-9]([.,][0-9]+)?[eE]\+0[0-2]")
_SEXES = {
    **dict.fromkeys(("1", "m", "male", "man", "xy"), MALE),
    **dict.fromkeys(("2", "f", "female", "woman", "xx"), FEMALE),
    **dict.fromkeys(("0", "-9", "u", "unk", "unknown", "undetermined", "unspecified", "other"), UNKNOWN_SEX),
}


def plain(text: str) -> str:
    """Lower case, with full-width letters and the typographic minus sign in their ASCII forms."""
    return unicodedata.normalize("NFKC", text).replace("\N{MINUS SIGN}", "-").strip().lower()


def is_missing(text: str) -> bool:
    """Whether a value is one of the spellings of "unknown". Not for ids, where `NA` is a name."""
    word = plain(text)
    return word in _MISSING or _LOCAL_NAN.fullmatch(word) is not None


def is_spreadsheet_error(text: str) -> bool:
    return plain(text) in _SPREADSHEET_ERRORS


def parse_number(text: str) -> float | None:
    """NaN for a missing value, and None for text that is not a number."""
    word = plain(text)
    if _DECIMAL.fullmatch(word):
        return float(word.replace(",", "."))
    if match := _INFINITY.fullmatch(word):
        return -math.inf if match[1] == "-" else math.inf
    return math.nan if is_missing(word) or word in _SPREADSHEET_ERRORS else None


def parse_grouped(text: str) -> int | None:
    """A whole number written with a mark between thousands, such as `1,234,567` or `1.234`."""
    word = plain(text)
    match = _GROUPED.fullmatch(word)
    return int(word.replace(match[1], "")) if match and len(word) < 24 else None


def parse_chromosome(text: str) -> str:
    """The name as written, but "" where it is missing and `7` for a data frame's `7.0`."""
    if _AS_DECIMAL.fullmatch(text) and (number := float(text.replace(",", "."))).is_integer():
        return str(int(number))
    return "" if is_missing(text) or is_spreadsheet_error(text) else unicodedata.normalize("NFKC", text)


def parse_sex(text: str) -> int | None:
    """MALE, FEMALE or UNKNOWN_SEX from a word or PLINK's code; None for anything else."""
    return UNKNOWN_SEX if is_missing(text) else _SEXES.get(parse_chromosome(plain(text)).rstrip("."))
