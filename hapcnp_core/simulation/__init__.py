"""Cohorts made from nothing, with their truth."""

from hapcnp_core.simulation.cohort import SimulatedCohort, simulate_cohort
from hapcnp_core.simulation.events import Polymorphism

__all__ = ["Polymorphism", "SimulatedCohort", "simulate_cohort"]
