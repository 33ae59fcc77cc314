"""Integrate out the effects, and find the hyperparameters that maximise what is left."""
