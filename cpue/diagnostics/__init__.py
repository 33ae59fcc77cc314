"""Influence, residuals, refits, model scores and the health check: always as tables."""
