"""The tables of a comparison of models that may be published."""

import pandas as pd

from cpue.diagnostics.comparison import Comparison
from cpue.public.fishers import Codes
from cpue.public.standardisation import COLUMNS, hidden, overall_fold

_COLUMNS = {
    "scores": f"model family {COLUMNS['scores']} cross_validated_log_score formula "
    "presence_formula status",
    "permutation_tests": "score model best n_records difference se p_value",
    "permutations": "lower upper count",
    "cross_validation": f"model {COLUMNS['cross_validation']}",
}


def comparison_tables(comparison: Comparison, codes: Codes) -> dict[str, pd.DataFrame]:
    """Its indices must have been vetted as each model was fitted."""
    tables = {name: getattr(comparison, name).filter(own.split()) for name, own in _COLUMNS.items()}
    tables["index"] = comparison.index
    if len(folds := tables["cross_validation"]):
        tables["cross_validation"] = overall_fold(folds)
    for name, table in tables.items():
        text = table.filter(["model", "best", "formula", "presence_formula"])
        table = table.assign(**{column: hidden(text[column], codes) for column in text})
        if "status" in table:  # why a fit failed may quote a record
            table["status"] = table["status"].str.partition(":")[0]
        tables[name] = table
    return tables
