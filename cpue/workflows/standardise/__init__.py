"""`cpue standardise`: its settings, inputs, run and result, and the yearly update."""
