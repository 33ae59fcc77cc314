"""Biomass dynamics: the Schaefer and delay-difference models."""
