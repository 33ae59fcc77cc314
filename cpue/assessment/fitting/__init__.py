"""Finding the mode, sampling the posterior, and the estimates that they give."""
