"""Cross-validation: refit without each fold, and score the predictions of it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from cpue.diagnostics.expected import held_out_scores
from cpue.diagnostics.folds import CrossValidationSettings, Fold, make_folds
from cpue.diagnostics.refits import FIT_FAILURES, OK
from cpue.errors import Notice, listing
from cpue.logbook.logbook import SOURCE
from cpue.models import Fit, fit_model
from cpue.models.formula import YEAR

__all__ = ["CrossValidation", "CrossValidationSettings", "cross_validate"]

_FIGURES = ["mean_log_score", "se", "rmse", "predicted_over_observed"]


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


def _score_fold(fit: Fit, fold: Fold, draws: int) -> pd.DataFrame:
    changes = {"model": None, "engine": "laplace", "formula": str(fit.formula)}
    changes["presence_formula"] = str(fit.parts[0].formula) if fit.spec.is_delta else None
    held_out = fit.logbook.drop(~fold.held_out, "fitted")
    refit = fit_model(
        fit.logbook.drop(~fold.fitted, "held out"),
        fit.spec.model_copy(update=changes),
        fit.areas,
        grid=_places(fit),
        extra_years=held_out.records[YEAR].unique().tolist(),
    )
    return held_out_scores(refit, held_out, draws)


def _places(fit: Fit) -> pd.DataFrame | None:
    """A grid of every record's position, so that a refit's mesh covers the held-out ground."""
    fields = [term for part in fit.parts for term in part.formula.of_kind("matern")]
    if not fields:
        return None
    return fit.frame[fields[0].columns].drop_duplicates().assign(cell_area=1.0)


def _summary(name: str, records: pd.DataFrame, status: str) -> dict[str, Any]:
    row = {"fold": name, "n_records": len(records), "status": status}
    if status != OK:
        return row
    scores, observed, expected = (records[c] for c in ("log_score", "observed", "expected"))
    with np.errstate(divide="ignore", over="ignore"):
        rmse = np.sqrt(((observed - expected) ** 2).mean())
        figures = scores.mean(), scores.sem(), rmse, np.divide(expected.sum(), observed.sum())
    return row | dict(zip(_FIGURES, figures, strict=True))
