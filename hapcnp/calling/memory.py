"""The memory that calling takes. Tiles do not shrink to fit --memory, since the calls must not depend on it."""

from hapcnp.calling.tiling import FEWEST_MARKERS, HALO, MOST_MARKERS, TILE_VALUES, sample_panels

# Bytes a value: of the panel that is being worked on, and of the results that are held for every sample.
_WORKING, _HELD = 48, 16


def tile_bytes(markers: int, samples: int) -> int:
    """About the most that calling or writing one tile takes."""
    panel = sample_panels(samples)[0].stop
    rows = min(max(TILE_VALUES // panel, FEWEST_MARKERS), MOST_MARKERS) + 2 * HALO
    return min(rows, markers) * (_WORKING * panel + _HELD * samples)
