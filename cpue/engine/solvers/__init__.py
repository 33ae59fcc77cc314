"""Factorise the Gaussian system at given hyperparameters: one solver for each structure."""
