"""Publish a comparison of models: which tables and columns are allowed."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from cpue.diagnostics.comparison import Comparison
from cpue.logbook import Logbook
from cpue.public.codes import Codes
from cpue.public.publisher import Publisher
from cpue.report.page import Page

SCORE_COLUMNS = "n_records dic effective_parameters mean_log_score log_marginal_likelihood"
FOLD_COLUMNS = "fold n_records mean_log_score se rmse predicted_over_observed status"
_COLUMNS = {
    "scores": f"model family {SCORE_COLUMNS} cross_validated_log_score formula "
    "presence_formula status",
    "permutation_tests": "score model best n_records difference se p_value",
    "permutations": "lower upper count",
    "cross_validation": f"model {FOLD_COLUMNS}",
}


def publish_comparison(
    publisher: Publisher,
    comparison: Comparison,
    used: Logbook,
    settings: Mapping[str, Any],
    report: bool,
) -> Any:
    """Write the public folder of `cpue compare`, and return it as a result."""
    own: dict[str, Any] = _tables(comparison, publisher.codes)
    tables = {name: table for name, table in own.items() if len(table)}
    tables |= publisher.logbook_tables(used)

    notices = [*comparison.notices, *publisher.level_notices()]

    def page() -> Page:
        from cpue.report.comparison import comparison_page

        public = replace(comparison, **own, notices=publisher.notices(notices))
        return comparison_page(public, tables["grooming"], settings["index"]["reference_year"])

    publisher.write(tables, settings, notices, page if report else None)
    return publisher.result(used, notices)


def _tables(comparison: Comparison, codes: Codes) -> dict[str, pd.DataFrame]:
    """Vet the tables. The indices must have been vetted already, as each model was fitted."""
    tables = {name: getattr(comparison, name).filter(own.split()) for name, own in _COLUMNS.items()}
    tables["index"] = comparison.index
    if len(folds := tables["cross_validation"]):
        tables["cross_validation"] = overall_fold(folds)
    for name, table in tables.items():
        text = table.filter(["formula", "presence_formula"])
        table = table.assign(**{column: codes.hide_column(text[column]) for column in text})
        for column in table.filter(["model", "best"]):  # the user may have named the models
            table[column] = codes.hide_column(table[column], is_prose=True)
        if "status" in table:  # why a fit failed may quote a record
            table["status"] = table["status"].str.partition(":")[0]
        tables[name] = table
    return tables


def overall_fold(folds: pd.DataFrame) -> pd.DataFrame:
    """Keep only the total, because a fold may be a single year or block of ground."""
    return folds[folds["fold"] == "all"]
