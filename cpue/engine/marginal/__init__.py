"""Integrate out the effects, and find the hyperparameters that maximise the marginal likelihood."""
