"""Picks tag SNPs for a cohort's SNPs and CNPs."""

from hapcnp.tagging.pipeline import TagResult, tag

__all__ = ["TagResult", "tag"]
