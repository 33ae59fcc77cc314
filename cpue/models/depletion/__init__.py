"""The depletion model: each area falls by what is taken from it, and recovers towards unfished."""
