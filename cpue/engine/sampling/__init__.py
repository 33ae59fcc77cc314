"""Markov chain Monte Carlo. Only `chains` loads without PyMC."""

from cpue.engine.sampling.chains import (
    Chains,
    LogDensity,
    Progress,
    sample_density,
    sample_model,
)
from cpue.inference import convergence

__all__ = ["Chains", "LogDensity", "Progress", "convergence", "sample_density", "sample_model"]
