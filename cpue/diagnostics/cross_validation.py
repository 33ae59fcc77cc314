"""Cross-validation: refit without each fold, and score the predictions of it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from cpue.diagnostics.folds import CrossValidationSettings, Fold, make_folds
from cpue.diagnostics.refits import OK
from cpue.errors import Notice, listing
from cpue.fitted import YEAR, Fit
from cpue.fitted.model import FIT_FAILURES
from cpue.logbook.logbook import SOURCE

__all__ = ["CrossValidation", "CrossValidationSettings", "cross_validate", "left_out_summary"]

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
