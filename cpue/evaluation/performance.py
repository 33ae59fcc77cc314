"""From the runs' records to tables. Every mean comes with its Monte Carlo standard error."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from cpue.evaluation.loop import KG_IN_A_TONNE
from cpue.evaluation.settings import EvaluationSettings
from cpue.experiment.design import varied_settings
from cpue.experiment.outcomes import FAILED, OK, Record
from cpue.experiment.settings import dotted
from cpue.experiment.tables import Finished

HELD = "held"  # every review failed, so the quota never moved
MEASURES = (
    "mean_catch",
    "catch_variability",
    "final_depletion",
    "years_below_soft_limit",
    "years_below_hard_limit",
    "catch_rate",
    "areas_below_20_percent",
    "lowest_depletion",
    "mean_quota",
    "index_bias",
)
RISKS = ("above_target", "soft_limit_risk", "hard_limit_risk", "ever_below_soft_limit")
GROUP = ["case", "procedure"]
_REVIEW = ["fishing_year", "region", "status", "index", "true_index", "proposed", "quota"]


def _outcomes(finished: Finished, names: Sequence[str]) -> Iterator[tuple[Record, Record, Record]]:
    """The labels, the run's record and the procedure's part of it."""
    for run, record in finished:
        for name in names:
            labels = {"case": run.case, "procedure": name, "run": run.number}
            yield labels, record, record["procedures"][name]


def performance_table(
    finished: Finished, names: Sequence[str], settings: EvaluationSettings
) -> pd.DataFrame:
    rows = []
    for labels, record, outcome in _outcomes(finished, names):
        reviews = outcome["reviews"]
        failed = {each["fishing_year"] for each in reviews if each["status"] == FAILED}
        status = OK if any(each["status"] == OK for each in reviews) else HELD
        scores = score(outcome["years"], record["history"]["catch"][-1], settings)
        ratios = [each["index"] / each["true_index"] for each in reviews if "index" in each]
        counts = {
            "index_bias": np.exp(np.log(ratios).mean()) if ratios else np.nan,
            "reviews": len({each["fishing_year"] for each in reviews}),
            "failed_fits": len(failed),
        }
        rows.append(labels | {"status": status} | scores | counts)
    return pd.DataFrame(rows)


def score(years: Record, catch_before: float, settings: EvaluationSettings) -> dict[str, float]:
    """Over the managed years. Variability counts the step from the catch before them."""
    catch, depletion = np.array(years["catch"]), np.array(years["depletion"])
    total, days = catch.sum(), sum(years["diver_days"])
    changes = np.abs(np.diff(catch, prepend=catch_before)).sum()
    return {
        "mean_catch": catch.mean(),
        "catch_variability": changes / total if total else np.nan,
        "final_depletion": depletion[-1],
        "years_below_soft_limit": int((depletion < settings.soft_limit).sum()),
        "years_below_hard_limit": int((depletion < settings.hard_limit).sum()),
        "catch_rate": KG_IN_A_TONNE * total / days if days else np.nan,
        "areas_below_20_percent": years["areas_depleted"][-1],
        "lowest_depletion": depletion.min(),
        "mean_quota": float(np.mean(years["quota"])),
    }


def with_risks(performance: pd.DataFrame, settings: EvaluationSettings) -> pd.DataFrame:
    """With the columns whose means over runs are probabilities."""
    return performance.assign(
        above_target=(performance["final_depletion"] >= settings.target).astype(float),
        soft_limit_risk=performance["years_below_soft_limit"] / settings.years,
        hard_limit_risk=performance["years_below_hard_limit"] / settings.years,
        ever_below_soft_limit=(performance["years_below_soft_limit"] > 0).astype(float),
    )


def means_and_errors(
    table: pd.DataFrame, by: Sequence[str], measures: Sequence[str]
) -> pd.DataFrame:
    groups = table.groupby(list(by), sort=False)
    columns = {"runs": groups.size()}
    for name in measures:
        columns |= {name: groups[name].mean(), f"{name}_se": groups[name].sem()}
    return pd.DataFrame(columns).reset_index()


def summary_table(performance: pd.DataFrame) -> pd.DataFrame:
    counts = performance.groupby(GROUP, sort=False)[["reviews", "failed_fits"]].sum()
    return means_and_errors(performance, GROUP, MEASURES).join(counts, on=GROUP)


def decision_table(performance: pd.DataFrame, settings: EvaluationSettings) -> pd.DataFrame:
    return means_and_errors(with_risks(performance, settings), GROUP, ["mean_catch", *RISKS])


def difference_table(performance: pd.DataFrame, settings: EvaluationSettings) -> pd.DataFrame:
    """Each procedure less the benchmark, run by run, so that the luck they share cancels."""
    table, measures = with_risks(performance, settings), [*MEASURES[:-1], *RISKS]
    is_benchmark = table["procedure"] == settings.benchmark_name
    others, benchmark = table[~is_benchmark].copy(), table[is_benchmark].set_index("run")
    others[measures] = others[measures] - benchmark.loc[others["run"], measures].to_numpy()
    differences = means_and_errors(others, GROUP, measures)
    differences.insert(2, "benchmark", settings.benchmark_name)
    return differences


def trajectory_table(finished: Finished, names: Sequence[str]) -> pd.DataFrame:
    return pd.concat(
        [
            pd.DataFrame(labels | outcome["years"])
            for labels, _, outcome in _outcomes(finished, names)
        ],
        ignore_index=True,
    )


def history_table(finished: Finished) -> pd.DataFrame:
    tables = [
        pd.DataFrame({"case": run.case, "run": run.number} | record["history"])
        for run, record in finished
    ]
    return pd.concat(tables, ignore_index=True)


def review_table(finished: Finished, names: Sequence[str]) -> pd.DataFrame:
    rows = [
        labels | {"warnings": "", "message": ""} | review
        for labels, _, outcome in _outcomes(finished, names)
        for review in outcome["reviews"]
    ]
    return pd.DataFrame(rows, columns=[*GROUP, "run", *_REVIEW, "warnings", "message"])


def run_table(finished: Finished, settings: EvaluationSettings) -> pd.DataFrame:
    """What each run was, and where the procedures found it."""
    rows = []
    for run, record in finished:
        values, fit = dict(dotted(run.scenario.model_dump())), record["conditioning"] or {}
        rows.append(
            {"run": run.number, "case": run.case, "replicate": run.replicate}
            | {name: values[name] for name in ["seed", *varied_settings(settings)]}
            | {name: record[name] for name in ("unfished_tonnes", "msy_tonnes")}
            | {"starting_depletion": record["history"]["depletion"][-1]}
            | {name: value for name, value in fit.items() if not isinstance(value, list)}
        )
    return pd.DataFrame(rows)
