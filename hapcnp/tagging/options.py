"""The options that decide which tags are picked, checked once."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hapcnp_core.errors import HapcnpError
from hapcnp_core.tagging.r2 import Criteria
from hapcnp_core.tagging.rules import MAX_SIZE

MODELS = ("co-occurrence", "one-vs-rest")
MOST_DISTANCE = 10**9
_MOST_COUNT = 10**9
_MOST_EFFORT = 10**5
# By the largest rule size. A budget lowers these; nothing raises them, so a large one gives the same tags as none.
_CHUNK_BYTES = {1: 256 << 20, 2: 32 << 20, 3: 256 << 20}
_CHUNKS_IN_A_BUDGET = 6
_THREAD_BYTES = 64 << 20
"""What a thread is allowed however small its chunks, since it also has buffers for reading and a heap of its own."""


def _require(holds: bool, option: str, value: object, remedy: str) -> None:
    if not holds:
        raise HapcnpError(f"{option} {value} is out of range", remedy)


def parse_thresholds(min_r2: float | str | Sequence[float], max_size: int) -> tuple[float, ...]:
    """A threshold for each rule size, from one for all or from a list that may run past `max_size`."""
    _require(max_size in range(1, MAX_SIZE + 1), "--max-size", max_size, "Give 1, 2 or 3.")
    remedy = "Give one value above 0 and at most 1, or one for each rule size: 0.8,0.9,0.95."
    parts = min_r2.split(",") if isinstance(min_r2, str) else np.ravel(min_r2)
    try:
        values = [float(part) for part in parts]
    except (TypeError, ValueError):
        raise HapcnpError(f"--min-r2 {min_r2} is not a list of numbers", remedy) from None
    _require(all(0 < value <= 1 for value in values), "--min-r2", min_r2, remedy)
    if len(values) != 1 and not max_size <= len(values) <= MAX_SIZE:
        raise HapcnpError(f"--min-r2 has {len(values)} values, but --max-size is {max_size}", remedy)
    return tuple(values * max_size)[:max_size]


@dataclass(frozen=True)
class Options:
    min_r2: tuple[float, ...]
    max_dist: int
    min_maf: float
    model: str
    min_haplotype_count: int
    max_rules: int | None
    max_tags: int | None
    effort: int
    seed: int
    memory: int | None

    def __post_init__(self) -> None:
        if self.model not in MODELS:
            raise HapcnpError(f"there is no model called {self.model!r}", f"Give {' or '.join(MODELS)}.")
        _require(0 <= self.min_maf <= 0.5, "--min-maf", self.min_maf, "Give a frequency from 0 to 0.5.")
        for option, value, least, most in (
            ("--max-dist", self.max_dist, 0, MOST_DISTANCE),
            ("--min-haplotype-count", self.min_haplotype_count, 0, _MOST_COUNT),
            ("--max-rules", self.max_rules, 1, _MOST_COUNT),
            ("--max-tags", self.max_tags, 1, _MOST_COUNT),
            ("--effort", self.effort, 0, _MOST_EFFORT),
            ("--seed", self.seed, 0, 2**63 - 1),
        ):
            holds = value is None or (least <= value <= most and value == int(value))
            _require(holds, option, value, f"Give a whole number from {least} to {most:,}.")

    @property
    def max_size(self) -> int:
        return len(self.min_r2)

    @property
    def criteria(self) -> Criteria:
        count, rules = int(self.min_haplotype_count), int(self.max_rules or 0)
        return Criteria(self.min_r2, int(self.max_dist), self.model == "one-vs-rest", count, rules)

    @property
    def chunk_bytes(self) -> int:
        """Takes no account of the threads, so that the tags do not depend on them."""
        usual = _CHUNK_BYTES[self.max_size]
        return usual if self.memory is None else min(usual, self.memory // _CHUNKS_IN_A_BUDGET)

    @property
    def most_threads(self) -> int | None:
        """A third of a budget is for the chunks being worked on, and the rest for the tables of markers and results."""
        return None if self.memory is None else max(1, self.memory // max(_THREAD_BYTES, 3 * self.chunk_bytes))
