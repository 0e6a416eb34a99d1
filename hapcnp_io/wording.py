"""Phrases that messages share. Imports nothing heavy, so that the command line may use it."""

from collections.abc import Iterable
from difflib import get_close_matches
from itertools import islice


def quoted(text: str, length: int = 60) -> str:
    """A user's text, short and safe to print in a message."""
    return repr(text if len(text) <= length else text[:length] + "...")


def examples(names: Iterable[str], most: int = 3) -> str:
    shown = [quoted(name) for name in islice(names, most + 1)]
    return ", ".join(shown[:most]) + (", ..." if len(shown) > most else "")


def count_label(count: int, noun: str) -> str:
    """`1 sample`, `1,200 samples`."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def nearest(name: str, known: Iterable[str]) -> str | None:
    """The known name that `name` may be a slip for, whatever their case."""
    by_key = {each.casefold(): each for each in known}
    close = get_close_matches(name.casefold(), by_key, 1, 0.8)
    return by_key[close[0]] if close else None
