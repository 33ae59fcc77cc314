"""Check that a sampled fit has converged, and write its posterior draws."""

from functools import lru_cache
from pathlib import Path

import numpy as np
import pandas as pd

from cpue.errors import Notice
from cpue.fitted import Fit, Part
from cpue.fitted.model import Sampled
from cpue.inference import Verdict, convergence
from cpue.settings import FORMAT_VERSION
from cpue.storage import atomic_path

_REMEDY = "Raise `samples` and `warmup` under [model], or remove a random term that has few levels."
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
    parts = [_sampled(part) for part in fit.parts]
    names = (table["term"] + " " + table["level"].fillna("").astype(str)).str.strip()
    draws = sum(int(np.prod(next(iter(part.draws.values()))[1].shape[:2])) for part in parts)
    verdict = Verdict(table.assign(parameter=names), sum(p.divergences for p in parts), draws)
    return [verdict.notice(_REMEDY), *(notice for part in parts for notice in part.notices)]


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
