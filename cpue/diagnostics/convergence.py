"""Whether a NUTS fit converged, and its draws as a file for ArviZ."""

from functools import lru_cache
from pathlib import Path

import numpy as np
import pandas as pd

from cpue.chains import convergence
from cpue.errors import Notice
from cpue.fitted import Fit, Part
from cpue.fitted.model import Sampled
from cpue.settings import FORMAT_VERSION
from cpue.storage import atomic_path

_HIGHEST_R_HAT = 1.01
_LEAST_ESS = 400
_COLUMNS = ["part", "term", "level", "r_hat", "ess_bulk", "ess_tail", "divergences"]


def convergence_table(fit: Fit) -> pd.DataFrame:
    """A row for each hyperparameter and effect; `divergences` is its part's total."""
    if fit.spec.engine != "nuts":
        return pd.DataFrame(columns=_COLUMNS)
    return pd.concat(map(_part_table, fit.parts), ignore_index=True)[_COLUMNS]


def convergence_notices(fit: Fit) -> list[Notice]:
    table = convergence_table(fit)
    if table.empty:
        return []
    return [_convergence_notice(table), *(n for part in fit.parts for n in _sampled(part).notices)]


def write_draws(fit: Fit, path: str | Path) -> None:
    """A netCDF `posterior` group of `PART_effect` and `PART_hyperparameter`, with their labels."""
    if fit.spec.engine != "nuts":
        return
    import xarray

    arrays = {}
    for part in fit.parts:
        for kind, (labels, draws) in _sampled(part).draws.items():
            name, axis = f"{part.name}_{kind}", f"{part.name}_{kind}_name"
            names = [f"{term}[{level}]" if level else term for term, level in labels]
            chains, samples = map(np.arange, draws.shape[:2])
            coords = {"chain": chains, "draw": samples, axis: np.array(names, dtype=object)}
            if names:
                arrays[name] = xarray.DataArray(draws, coords, list(coords))
    divergences = sum(_sampled(part).divergences for part in fit.parts)
    dataset = xarray.Dataset(
        arrays, attrs={"format_version": FORMAT_VERSION, "divergences": divergences}
    )
    with atomic_path(path) as partial:
        dataset.to_netcdf(partial, group="posterior", engine="h5netcdf")


def _convergence_notice(table: pd.DataFrame) -> Notice:
    r_hat, ess = table["r_hat"].max(), table[["ess_bulk", "ess_tail"]].min(axis=None)
    divergences = table.groupby("part")["divergences"].first().sum()
    summary = (
        f"the highest R-hat is {r_hat:.3f}, the lowest effective sample size is {ess:,.0f}, and "
        f"{divergences:,} of the transitions diverged."
    )
    if r_hat <= _HIGHEST_R_HAT and ess >= _LEAST_ESS and not divergences:
        return Notice("nuts", f"NUTS converged: {summary}", warning=False)
    remedy = (
        f"R-hat should be at most {_HIGHEST_R_HAT} and the sample size at least {_LEAST_ESS}, with "
        "no divergences. Raise `samples` and `warmup` under [model], or remove a random term that "
        "has few levels."
    )
    return Notice("nuts-unconverged", f"NUTS may not have converged: {summary}", remedy)


@lru_cache(maxsize=2)  # the table and the notice both need it, and it takes seconds
def _part_table(part: Part) -> pd.DataFrame:
    tables = [
        pd.DataFrame(labels, columns=["term", "level"]).join(convergence(draws))
        for labels, draws in _sampled(part).draws.values()
        if labels
    ]
    return pd.concat(tables).assign(part=part.name, divergences=_sampled(part).divergences)


def _sampled(part: Part) -> Sampled:
    assert part.sampled is not None
    return part.sampled
