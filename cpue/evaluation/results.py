"""A finished evaluation, as tables and notices."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from cpue.errors import Notice, listing
from cpue.evaluation import performance as scoring
from cpue.evaluation.real_fishery import RealFishery
from cpue.evaluation.settings import EvaluationSettings
from cpue.experiment.outcomes import FAILED
from cpue.experiment.tables import Finished

_FEW_RUNS = 10
_POOR_FIT = 2.0  # times the index's own error
_MOST_UNTAKEN = 0.03
_RATE_FACTOR = 1.5
QUANTILES = {"": 0.5, "_lower": 0.05, "_upper": 0.95}


def evaluation_tables(
    finished: Finished, settings: EvaluationSettings, fishery: RealFishery | None
) -> dict[str, pd.DataFrame]:
    names = list(settings.procedures)
    performance = scoring.performance_table(finished, names, settings)
    tables = {
        "performance": performance,
        "summary": scoring.summary_table(performance),
        "decisions": scoring.decision_table(performance, settings),
        "differences": scoring.difference_table(performance, settings),
        "trajectories": scoring.trajectory_table(finished, names),
        "history": scoring.history_table(finished),
        "reviews": scoring.review_table(finished, names),
        "runs": scoring.run_table(finished, settings),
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
        message = f"With only {fewest} run{'s' * (fewest > 1)} of a case, the errors are rough."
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
