"""Markov chain Monte Carlo. Importing this package does not load PyMC, which is slow."""

from cpue.engine.sampling.chains import (
    Chains,
    LogDensity,
    Progress,
    sample_density,
    sample_model,
)
from cpue.inference import convergence

__all__ = ["Chains", "LogDensity", "Progress", "convergence", "sample_density", "sample_model"]
