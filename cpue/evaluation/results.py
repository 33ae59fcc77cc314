"""A finished evaluation, as tables and notices."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from cpue.errors import Notice, listing
from cpue.evaluation.conditioning import RealFishery
from cpue.evaluation.review import KG_IN_A_TONNE
from cpue.evaluation.settings import EvaluationSettings
from cpue.experiment.results import Finished
from cpue.experiment.scores import FAILED, OK, Record
from cpue.experiment.settings import dotted, varied_settings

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
    """Performance measures over the managed years.

    Catch variability includes the change from the last catch before management began.
    """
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
    """Add the columns whose means over runs are probabilities."""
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
    """Paired differences from the benchmark, in which the runs' shared random variation cancels."""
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
    """A row for each run, with its settings and the state of the stock when management began."""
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


_FEW_RUNS = 10
_POOR_FIT = 2.0  # times the index's own error
_MOST_UNTAKEN = 0.03
_RATE_FACTOR = 1.5
QUANTILES = {"": 0.5, "_lower": 0.05, "_upper": 0.95}


def evaluation_tables(
    finished: Finished, settings: EvaluationSettings, fishery: RealFishery | None
) -> dict[str, pd.DataFrame]:
    names = list(settings.procedures)
    performance = performance_table(finished, names, settings)
    tables = {
        "performance": performance,
        "summary": summary_table(performance),
        "decisions": decision_table(performance, settings),
        "differences": difference_table(performance, settings),
        "trajectories": trajectory_table(finished, names),
        "history": history_table(finished),
        "reviews": review_table(finished, names),
        "runs": run_table(finished, settings),
    }
    if fishery:
        observed = fishery.index.rename(columns={"lower": "index_lower", "upper": "index_upper"})
        tables["conditioning"] = _beside(
            observed, finished, {"index": "index", "catch_per_record": "catch_per_record"}
        )
        areas = fishery.areas[["area", "depletion", "depletion_lower", "depletion_upper"]]
        areas = areas.assign(number=np.arange(len(areas)) + 1)
        tables["conditioning_areas"] = _beside(areas, finished, {"area_depletion": "depletion"})
    return {name: table for name, table in tables.items() if len(table)}


def _beside(observed: pd.DataFrame, finished: Finished, names: dict[str, str]) -> pd.DataFrame:
    """For each case: the real values, and the median and 90% range of the operating models'."""
    tables = []
    for case in dict.fromkeys(run.case for run, _ in finished):
        fits = [record["conditioning"] for run, record in finished if run.case == case]
        columns = {
            f"model_{name}{end}": pd.DataFrame([fit[key] for fit in fits]).quantile(level)
            for key, name in names.items()
            for end, level in QUANTILES.items()
        }
        tables.append(pd.DataFrame({"case": case}, observed.index).join(observed.assign(**columns)))
    return pd.concat(tables, ignore_index=True)


def evaluation_notices(
    tables: dict[str, pd.DataFrame], settings: EvaluationSettings, fishery: RealFishery | None
) -> Iterator[Notice]:
    yield from _failures(tables["reviews"])
    if (fewest := int(tables["summary"]["runs"].min())) < _FEW_RUNS:
        message = (
            f"With only {fewest} {'runs' if fewest > 1 else 'run'} of a case, the standard errors "
            "are imprecise."
        )
        yield Notice("few-runs", message, "For advice, use 50 or more.", warning=False)
    if fishery and settings.conditioning:
        yield from fishery.notices
        variance = fishery.covariance.diagonal().mean() + settings.conditioning.index_error**2
        yield from _misfits(tables["runs"], tables["conditioning"], float(np.sqrt(variance)))


def _failures(reviews: pd.DataFrame) -> Iterator[Notice]:
    for name, own in reviews.groupby("procedure", sort=False):
        if len(failed := own[own["status"] == FAILED]):
            first = failed.iloc[0]
            yield Notice(
                "failed-fits",
                f"{name} kept its old quota at {len(failed):,} of {len(own):,} reviews, where the "
                f"fit or the rule failed. Its scores include those years. In run {first['run']}, "
                f"for {first['fishing_year']}: {first['message']}",
                "Every failure is in reviews.csv.",
            )
        if len(warned := own[own["warnings"] != ""]):
            codes = listing(sorted(set(" ".join(warned["warnings"]).split())))
            message = (
                f"The fits of {name} warned at {len(warned):,} of {len(own):,} reviews: {codes}."
            )
            yield Notice("fit-warnings", message, "Their quotas were used.", warning=False)


def _misfits(runs: pd.DataFrame, yearly: pd.DataFrame, error: float) -> Iterator[Notice]:
    if poor := int((runs["index_error"] > _POOR_FIT * error).sum()):
        yield Notice(
            "conditioning-index",
            f"In {poor} of {len(runs)} runs the operating model misses the real index by over "
            f"{_POOR_FIT:g} times its error of {error:.0%}.",
            "Check the catch history. Or try the other dynamics, or a larger "
            "mechanisms.shared_recruitment_sd.",
        )
    if short := int((runs["catch_not_taken"] > _MOST_UNTAKEN).sum()):
        yield Notice(
            "conditioning-catch",
            f"In {short} of {len(runs)} runs the stock could not yield the catch history: up to "
            f"{runs['catch_not_taken'].max():.0%} was not taken.",
            "Check the catch history, and conditioning.unfished_tonnes.",
        )
    ratio = (yearly["model_catch_per_record"] / yearly["catch_per_record"]).median()
    if not 1 / _RATE_FACTOR < ratio < _RATE_FACTOR:
        yield Notice(
            "conditioning-rate",
            f"The simulated divers' daily catch is {ratio:.2g} times that of a real record.",
            "Set fleet.unfished_catch under [scenario].",
        )
