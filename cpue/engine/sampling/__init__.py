"""Markov chain Monte Carlo. Only `chains` loads without PyMC."""

from cpue.chains import convergence
from cpue.engine.sampling.chains import (
    Chains,
    LogDensity,
    Progress,
    sample_density,
    sample_model,
)

__all__ = ["Chains", "LogDensity", "Progress", "convergence", "sample_density", "sample_model"]
