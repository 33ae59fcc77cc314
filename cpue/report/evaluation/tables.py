"""Means with their Monte Carlo errors, as text."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from cpue.evaluation.settings import EvaluationSettings
from cpue.report.formatting import MISSING, format_number

MEASURES = {
    "mean_catch": "Catch (t)",
    "catch_variability": "Variability (%)",
    "catch_rate": "Catch rate (kg/day)",
    "final_depletion": "Final depletion (%)",
    "years_below_soft_limit": "Years < soft",
    "years_below_hard_limit": "Years < hard",
    "areas_below_20_percent": "Areas < 20% (%)",
}
RISKS = {
    "mean_catch": "Catch (t)",
    "above_target": "Ends on target (%)",
    "soft_limit_risk": "Below soft (%)",
    "hard_limit_risk": "Below hard (%)",
    "ever_below_soft_limit": "Ever below soft (%)",
}


def scale_of(label: str) -> int:
    return 100 if "(%" in label else 1


def with_errors(
    table: pd.DataFrame, measures: Mapping[str, str], *, signed: bool = False
) -> pd.DataFrame:
    """Each measure as `mean ± error`, after the case, if there are several, and the procedure."""
    names = ["case", "procedure"] if table["case"].nunique() > 1 else ["procedure"]
    shown = table[names].rename(columns=str.capitalize)
    for name, label in measures.items():
        means, errors = (scale_of(label) * table[each] for each in (name, f"{name}_se"))
        places = _places(means)
        shown[label] = [_text(*pair, places, signed) for pair in zip(means, errors, strict=True)]
    return shown


def _places(means: pd.Series) -> int:
    """Enough for three figures of the largest."""
    largest = means.abs().max()
    return int(np.clip(2 - np.floor(np.log10(largest)), 0, 2)) if largest > 0 else 0


def _text(mean: float, error: float, places: int, signed: bool) -> str:
    if np.isnan(mean):
        return MISSING
    text = f"{mean:{'+' * signed}z,.{places}f}"
    return text if np.isnan(error) else f"{text} ± {error:,.{places}f}"


def performance(summary: pd.DataFrame) -> pd.DataFrame:
    return with_errors(summary, MEASURES).assign(**{"Failed fits": summary["failed_fits"]})


def main_tables(
    tables: Mapping[str, pd.DataFrame], settings: EvaluationSettings
) -> dict[str, pd.DataFrame]:
    found = {"Means over runs ± Monte Carlo error": performance(tables["summary"])}
    if "differences" in tables:
        caption = f"Less {settings.benchmark_name} in the same fishery"
        found[caption] = with_errors(tables["differences"], MEASURES, signed=True)
    return found


def quota_tables(
    tables: Mapping[str, pd.DataFrame], used: Mapping[str, Any]
) -> dict[str, pd.DataFrame]:
    found, about = {}, f"{used['procedure']} ({used['rule']['kind']} rule)"
    for region, steps in tables["working"].groupby("region", sort=False):
        caption = f"Working of {about}" + f", region {region}" * (region != "all")
        values = [format_number(value, 4) for value in steps["value"]]
        found[caption] = pd.DataFrame({"Step": steps["step"], "Value": values})
    if len(tables["quota"]) > 1:
        names = {"region": "Region", "current": "Current (t)", "quota": "Quota (t)"}
        found["By region"] = tables["quota"][list(names)].rename(columns=names)
    return found
