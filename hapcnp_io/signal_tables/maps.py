"""What the readers of marker maps share."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from hapcnp_core.errors import HapcnpError
from hapcnp_core.model import Markers
from hapcnp_io.signal_tables.markers import named_intensity_only
from hapcnp_io.text import Rows, quoted


def read_places(rows: Rows, name: int, chromosome: int, position: int) -> Markers:
    """The markers that those three columns give."""
    names = rows.names(name)
    return Markers.create(
        names, rows.chromosomes(chromosome), rows.positions(position), intensity_only=named_intensity_only(names)
    )


def join_maps(maps: Sequence[tuple[Path, Markers]]) -> Markers:
    """One row a name. A row may be repeated, but a name that has two places is refused."""
    markers = Markers.concatenate([markers for _, markers in maps])
    first_rows = dict(zip(markers.name[::-1], range(len(markers) - 1, -1, -1), strict=True))
    if len(first_rows) == len(markers):
        return markers
    first = np.array([first_rows[name] for name in markers.name])
    moved = (markers.chrom != markers.chrom[first]) | (markers.position != markers.position[first])
    if moved.any():
        row = int(moved.argmax())
        path = maps[int(np.searchsorted(np.cumsum([len(part) for _, part in maps]), row, "right"))][0]
        places = " and ".join(quoted(f"{markers.chrom[each]}:{markers.position[each]}") for each in (first[row], row))
        cause = f"marker {quoted(markers.name[row])} is listed twice, at {places}"
        raise HapcnpError(cause, "Keep one row for each name, all from one genome build.", path)
    return markers.take(first == np.arange(len(markers)))
