"""`hapcnp call`: the passes over the store, from an export to every output."""

from hapcnp.calling.pipeline import CallResult, call

__all__ = ["CallResult", "call"]
