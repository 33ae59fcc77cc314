"""Cross-validation: refit without each fold, and score the predictions of it."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Literal, Self

import numpy as np
import pandas as pd
from pydantic import Field, model_validator

from cpue.diagnostics.refits import OK
from cpue.errors import InputError, Notice, listing
from cpue.fitted import YEAR, Fit
from cpue.fitted.model import FIT_FAILURES
from cpue.logbook import AreaMap, Logbook, Projection, build_area_map
from cpue.logbook.logbook import SOURCE
from cpue.options import spell
from cpue.settings import Settings

_FIGURES = ["mean_log_score", "se", "rmse", "predicted_over_observed"]


class CrossValidationSettings(Settings):
    """Refit without some records, and score the predictions of them."""

    scheme: Literal["folds", "space", "future"] = "folds"
    folds: int = Field(
        5, ge=1, le=1000, description="How many refits; for `future`, how many of the last years."
    )
    blocks: int | None = Field(
        None, ge=2, description="Blocks of ground to deal among the folds. Default: one a fold."
    )
    draws: int = Field(
        400, ge=20, le=100_000, multiple_of=2, description="Posterior draws for each prediction."
    )

    @model_validator(mode="after")
    def _check_counts(self) -> Self:
        if self.scheme != "future" and self.folds < 2:
            raise ValueError("folds must be at least 2, unless the scheme is future")
        if self.blocks and (self.scheme != "space" or self.blocks < self.folds):
            raise ValueError("blocks needs the space scheme, and must be no fewer than folds")
        return self


@dataclass(frozen=True, eq=False)
class Fold:
    name: str
    fitted: np.ndarray  # masks over the records
    held_out: np.ndarray


def make_folds(
    logbook: Logbook, areas: AreaMap | None, settings: CrossValidationSettings, seed: int
) -> list[Fold]:
    """Make folds without reference to a model, so that all models can share them."""
    years, count = logbook.records[YEAR].to_numpy(int), settings.folds
    if settings.scheme == "future":
        distinct = np.unique(years)
        _require(len(distinct) - 1, count, "fishing years after the first")
        return [Fold(str(year), years < year, years == year) for year in distinct[-count:]]
    rng = np.random.default_rng(seed)
    if settings.scheme == "folds":
        _require(len(years), count, "records")
        fold_of = np.lexsort((rng.random(len(years)), years)).argsort() % count
    else:
        fold_of = _blocks(logbook, areas, settings.blocks or count, rng) % count
    return [Fold(str(fold + 1), fold_of != fold, fold_of == fold) for fold in np.unique(fold_of)]


def _blocks(
    logbook: Logbook, areas: AreaMap | None, count: int, rng: np.random.Generator
) -> np.ndarray:
    """Clusters of positions if every record has one, or else runs of areas in the map's order."""
    from scipy.cluster.vq import kmeans2

    positions = _positions(logbook.records)
    if positions is not None:
        _require(len(np.unique(positions, axis=0)), count, "distinct positions")
        with warnings.catch_warnings(action="ignore"):  # an emptied cluster is just one block fewer
            labels = kmeans2(positions, count, iter=20, minit="++", seed=rng)[1]
        return np.unique(labels, return_inverse=True)[1]
    if not logbook.has("area") or logbook.records["area"].isna().any():
        raise InputError(
            "Blocks of space need a position or an area for every record. Map x and y, lat and "
            f"lon, or area with {spell('columns')}, and groom out the records that lack them."
        )
    names = pd.Index((areas or build_area_map(logbook)).names)
    fished, order = np.unique(names.get_indexer(logbook.records["area"]), return_inverse=True)
    _require(len(fished), count, "fished areas")
    return order * count // len(fished)


def _positions(records: pd.DataFrame) -> np.ndarray | None:
    for axes in (["x", "y"], ["lat", "lon"]):
        if set(axes) <= set(records) and records[axes].notna().all(axis=None):
            values = records[axes].to_numpy(float)
            if axes == ["x", "y"]:
                return values
            return np.column_stack(Projection.around(*values.T).to_km(*values.T))
    return None


def _require(available: int, wanted: int, things: str) -> None:
    if available < wanted:
        raise InputError(
            f"Cross-validation needs {wanted} {things}, and there are {available}. Ask for fewer "
            "folds or blocks, or use another scheme."
        )


@dataclass(frozen=True, eq=False)
class CrossValidation:
    folds: pd.DataFrame  # the last row is "all"; it has no figures if any fold failed
    records: pd.DataFrame  # every record that was held out, in the fit's order
    notices: tuple[Notice, ...]


def cross_validate(
    fit: Fit,
    settings: CrossValidationSettings,
    *,
    folds: Sequence[Fold] | None = None,
    progress: Callable[..., None] | None = None,
) -> CrossValidation:
    """Refits use the Laplace engine and the fit's formulas. `folds` overrides the scheme."""
    folds = folds or make_folds(fit.logbook, fit.areas, settings, fit.spec.seed)
    tables, rows = [], []
    for done, fold in enumerate(folds):
        if progress:
            progress("Cross-validating", done, len(folds))
        held = fit.frame.loc[fold.held_out, [*SOURCE, YEAR]].assign(fold=fold.name)
        try:
            scores, status = _score_fold(fit, fold, settings.draws), OK
        except FIT_FAILURES as error:
            scores = pd.DataFrame(np.nan, held.index, ["observed", "expected", "log_score"])
            status = f"failed: {error}"
        tables.append(held.join(scores.set_axis(held.index)))
        rows.append(_summary(fold.name, tables[-1], status))
    records = pd.concat(tables).sort_index().reset_index(drop=True)
    failed = [row for row in rows if row["status"] != OK]
    names = listing(row["fold"] for row in failed)
    rows.append(_summary("all", records, f"failed in fold {names}" if failed else OK))
    notices = [
        Notice(
            "cross-validation-failed",
            f"Cross-validation gives no overall score, as fold {names} {row['status']}",
            "Use more folds, another scheme or a simpler model.",
        )
        for row in failed[:1]
    ]
    columns = ["fold", "n_records", *_FIGURES, "status"]
    return CrossValidation(pd.DataFrame(rows, columns=columns), records, tuple(notices))


def left_out_summary(fit: Fit) -> pd.DataFrame:
    """Predicted ÷ observed catch when each record is left out in turn; no row if there is none.

    The error is that of a ratio estimator over independent records. It is on the large side, as
    a big catch also raises its neighbours' predictions.
    """
    records = fit.left_out()
    if records is None or not records["observed"].sum() > 0:
        return pd.DataFrame()
    observed, expected = records["observed"], records["expected"]
    row = {
        "n_records": len(records),
        "predicted_over_observed": expected.sum() / observed.sum(),
        "se_log": np.linalg.norm(expected / expected.sum() - observed / observed.sum()),
    }
    return pd.DataFrame([row])


def _score_fold(fit: Fit, fold: Fold, draws: int) -> pd.DataFrame:
    held_out = fit.logbook.drop(~fold.held_out, "fitted")
    refit = fit.refit(
        fit.logbook.drop(~fold.fitted, "held out"),
        grid=_places(fit),
        extra_years=held_out.records[YEAR].unique().tolist(),
    )
    return refit.held_out_scores(held_out, draws)


def _places(fit: Fit) -> pd.DataFrame | None:
    """A grid of every record's position, so that a refit's mesh covers the held-out ground."""
    if fit.geography is None or fit.geography.knot_count is None:
        return None
    return fit.frame[fit.geography.axes].drop_duplicates().assign(cell_area=1.0)


def _summary(name: str, records: pd.DataFrame, status: str) -> dict[str, Any]:
    row = {"fold": name, "n_records": len(records), "status": status}
    if status != OK:
        return row
    scores, observed, expected = (records[c] for c in ("log_score", "observed", "expected"))
    with np.errstate(divide="ignore", over="ignore"):
        rmse = np.sqrt(((observed - expected) ** 2).mean())
        figures = scores.mean(), scores.sem(), rmse, np.divide(expected.sum(), observed.sum())
    return row | dict(zip(_FIGURES, figures, strict=True))
