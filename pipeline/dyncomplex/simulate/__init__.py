"""Seeded OU, VAR and scalp processes whose measures are known exactly."""

from dyncomplex.simulate.processes import OU, mix
from dyncomplex.simulate.sampling import sample
from dyncomplex.simulate.scalp import Scalp, ScalpState, scalp_cohort
from dyncomplex.simulate.truth import true_values

__all__ = ["OU", "Scalp", "ScalpState", "mix", "sample", "scalp_cohort", "true_values"]
