"""Evaluate and differentiate PyMC models without compiling them.

A model is recorded on a tape, which is a list of scalar operations, as in ADMB or TMB. One small
compiled routine runs any tape forwards for its values and backwards for its gradient. Recording
takes a fraction of a second, whereas compiling each model would take minutes.

Import PyMC (`pm`) and PyTensor (`pt`) from here, so that they load without printing anything.
"""

from cpue.caches import quiet_libraries

with quiet_libraries():
    import pymc as pm
    import pytensor.tensor as pt

__all__ = ["pm", "pt"]
