"""Applies tagging rules to another cohort's genotypes."""

from hapcnp.prediction.pipeline import PredictResult, predict

__all__ = ["PredictResult", "predict"]
