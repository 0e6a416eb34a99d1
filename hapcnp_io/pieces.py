"""How a reader lets its input be read in parallel."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

from hapcnp_core.model import Block
from hapcnp_io.hooks import ReadContext

Piece = Callable[[ReadContext], Iterable[Block]]


@dataclass(frozen=True)
class Pieces:
    """Blocks from parts of the input that can be read apart, such as files or byte ranges.

    A reader may return this in place of a generator. The store then reads the pieces on threads or workers, and
    keeps the finished ones when a run is killed. A piece must pickle: a `functools.partial` of a module's function.
    """

    pieces: Sequence[Piece]
    context: ReadContext

    def __iter__(self) -> Iterator[Block]:
        for piece in self.pieces:
            yield from piece(self.context)
