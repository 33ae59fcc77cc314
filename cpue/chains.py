"""Whether Markov chains have converged."""

import warnings

import numpy as np
import pandas as pd


def convergence(draws: np.ndarray) -> pd.DataFrame:
    """Rank-normalised `r_hat`, `ess_bulk` and `ess_tail` for each element of chain × draw × ...."""
    import xarray

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # ArviZ 0.x announces its successor on import
        import arviz

        flat = draws.reshape(*draws.shape[:2], -1)
        dataset = xarray.Dataset({"x": (("chain", "draw", "element"), flat)})
        found = {
            "r_hat": arviz.rhat(dataset),
            "ess_bulk": arviz.ess(dataset, method="bulk"),
            "ess_tail": arviz.ess(dataset, method="tail", prob=(0.05, 0.95)),
        }
    return pd.DataFrame({name: np.asarray(values["x"]) for name, values in found.items()})
