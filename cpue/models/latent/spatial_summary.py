"""A Matérn field's anisotropy, and maps of the slopes that vary over space."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from scipy import sparse

from cpue.engine.matern import RANGE, STRETCHES, ellipse
from cpue.models.formula import Term
from cpue.models.latent.effects import with_limits
from cpue.models.latent.solved import Solved
from cpue.models.terms.varying import VaryingSlope

_DRAWS = 4000


def spatial_tables(parts: Sequence[Solved], cells: pd.DataFrame) -> dict[str, pd.DataFrame]:
    found = {
        "anisotropy": [table for part in parts for table in _anisotropy(part)],
        "spatial_slopes": [table for part in parts for table in _slopes(part, cells)],
    }
    return {name: pd.concat(own, ignore_index=True) for name, own in found.items() if own}


def _anisotropy(part: Solved) -> Iterator[pd.DataFrame]:
    """The ranges' limits are along the estimated axes, so the ratio's can reach below 1."""
    for name in (name for name in part.posterior.values if name.startswith(STRETCHES[0])):
        suffix = name.removeprefix(STRETCHES[0])
        mode, covariance = part.laplace.searched([each + suffix for each in (RANGE, *STRETCHES)])
        draws = np.random.default_rng(0).multivariate_normal(mode, covariance, _DRAWS)
        reach, *stretches = np.vstack([mode, draws]).T
        ratio, bearing = ellipse(np.array(stretches))
        ratio **= np.cos(2 * np.radians(bearing - bearing[0]))
        values = {
            "longest range (km)": np.exp(reach) * np.sqrt(ratio),
            "shortest range (km)": np.exp(reach) / np.sqrt(ratio),
            "longest ÷ shortest": ratio,
            "bearing of the longest (degrees)": bearing[0] + (bearing - bearing[0] + 90) % 180 - 90,
        }
        rows = [(part.name, n, x[0], *np.quantile(x, [0.025, 0.975])) for n, x in values.items()]
        yield pd.DataFrame(rows, columns=["part", "name", "estimate", "lower", "upper"])


def _slopes(part: Solved, cells: pd.DataFrame) -> Iterator[pd.DataFrame]:
    """`common` says whether the covariate has a plain term, whose slope is then included."""
    design, width = part.design, len(part.posterior.effects)
    starts = {term.term: at.start for term, at in zip(design.terms, design.slices, strict=True)}
    for term in (term for term in design.terms if isinstance(term, VaryingSlope)):
        places = cells[["x", "y"]].reset_index(drop=True)
        own = term.slopes(places)
        rows = own @ sparse.eye_array(own.shape[1], width, k=starts[term.term])
        common = np.zeros(width)
        if (plain := Term((term.by,))) in starts and not plain.is_of_time:
            common[starts[plain]] = 1
        effect = rows @ part.posterior.effects + common @ part.posterior.effects
        table = places.join(with_limits(effect, part.variances(rows, slice(0, width), -common)))
        labels = {"part": part.name, "covariate": str(term.by), "common": bool(common.any())}
        yield pd.DataFrame(labels, places.index).join(table.rename(columns={"effect": "slope"}))
