"""Models whose linear predictor is a sum of Gaussian components."""
