"""Pictures of the evidence. Only the modules that draw with matplotlib import it, since loading it is slow."""

from hapcnp.plots.coverage import draw_coverage

__all__ = ["draw_coverage"]
