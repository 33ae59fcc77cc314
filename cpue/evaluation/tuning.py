"""Tune a rule's parameter to a stated risk.

A first round of values spans the range, and a second subdivides the interval in which the risk is
crossed. Tuning uses its own simulated fisheries, so the risk that the evaluation then reports is an
independent check.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pandas as pd

from cpue.errors import Notice
from cpue.evaluation.procedure import Procedure, Tuning
from cpue.evaluation.results import means_and_errors, performance_table, with_risks
from cpue.evaluation.settings import EvaluationSettings
from cpue.experiment.results import Finished
from cpue.experiment.settings import Run, plan_runs

# A function that carries out the given runs with the given procedures, for one round of tuning.
Complete: TypeAlias = Callable[[Mapping[str, Procedure], list[Run], int], Finished]

_OTHER_SEEDS = 10**12


@dataclass(frozen=True, eq=False)
class Tuned:
    values: dict[str, float]  # by procedure
    table: pd.DataFrame | None  # the catch and the risk at each value tried
    notices: tuple[Notice, ...]
    cpu_seconds: float


def tune(settings: EvaluationSettings, complete: Complete) -> Tuned:
    tunings = {name: each.tune for name, each in settings.procedures.items() if each.tune}
    if not tunings:
        return Tuned({}, None, (), 0)
    plan = plan_runs(settings.model_copy(update={"seed": settings.seed + _OTHER_SEEDS}))
    wanted = {name: tuning.values for name, tuning in tunings.items()}
    tried: dict[str, pd.DataFrame] = {}
    seconds = 0.0
    for number in (1, 2):
        labels = {
            name: {f"{name} at {value!r}": value for value in wanted[name]} for name in wanted
        }
        procedures = {
            label: settings.procedures[name].tuned_to(value)
            for name in labels
            for label, value in labels[name].items()
        }
        finished = complete(procedures, plan, number) if procedures else []
        seconds += sum(record["cpu_seconds"] for _, record in finished)
        for name in labels:
            new = _outcomes(finished, labels[name], tunings[name], settings)
            tried[name] = pd.concat([tried.get(name), new]).sort_values("value", ignore_index=True)
        finer = {name: _finer(tried[name], tuning) for name, tuning in tunings.items()}
        wanted = {name: values for name, values in finer.items() if values}
    values, tables = {}, []
    notices: list[Notice] = []
    for name, tuning in tunings.items():
        values[name], doubt = choose(tried[name], tuning.risk)
        notices += _doubts(name, tuning, values[name], doubt, tried[name]["failed_fits"].sum())
        about = pd.DataFrame({"procedure": name, "parameter": tuning.parameter}, tried[name].index)
        tables.append(about.join(tried[name]).assign(tuned=values[name]))
    return Tuned(values, pd.concat(tables, ignore_index=True), tuple(notices), seconds)


def choose(table: pd.DataFrame, most_risk: float) -> tuple[float, tuple[str, str] | None]:
    """The value with the highest catch within the risk, and any warning about that choice."""
    value, risk = table["value"].to_numpy(), table["risk"].to_numpy()
    best, other = _bracket(table, most_risk)
    if risk[best] > most_risk:
        doubt = (
            f"No value meets the risk of {most_risk:.1%}. The lowest risk, at this value, is "
            f"{risk[best]:.1%}."
        )
        return float(value[best]), (doubt, "Widen `between`, or change the rule.")
    if other is None:
        doubt = (
            f"This value gives the highest catch, although its risk of {risk[best]:.1%} is below "
            f"the {most_risk:.1%} allowed."
        )
        return float(value[best]), (doubt, "If it is at an end of `between`, widen that.")
    share = (most_risk - risk[best]) / (risk[other] - risk[best])
    return float(f"{value[best] + share * (value[other] - value[best]):.4g}"), None


def _bracket(table: pd.DataFrame, most_risk: float) -> tuple[int, int | None]:
    """Find the best row within the risk (or the safest), and a riskier one that catches more."""
    catch, risk = table["mean_catch"].to_numpy(), table["risk"].to_numpy()
    if not (risk <= most_risk).any():
        return int(risk.argmin()), None
    best = int(np.where(risk <= most_risk, catch, -np.inf).argmax())
    beside = [at for at in (best - 1, best + 1) if 0 <= at < len(risk)]
    bolder = [at for at in beside if risk[at] > most_risk and catch[at] > catch[best]]
    return best, max(bolder, key=lambda at: catch[at], default=None)


def _finer(table: pd.DataFrame, tuning: Tuning) -> list[float]:
    """The values for the second round, between the best value and its riskier neighbour.

    They are tried even if the neighbour catches less, as the catch may peak between the two.
    """
    best, _ = _bracket(table, tuning.risk)
    value, risk = table["value"].to_numpy(), table["risk"].to_numpy()
    beside = [at for at in (best - 1, best + 1) if 0 <= at < len(risk)]
    riskier = max(beside, key=lambda at: risk[at])
    if not risk[best] <= tuning.risk < risk[riskier]:
        return []
    return np.linspace(value[best], value[riskier], tuning.steps + 1)[1:-1].tolist()


def _outcomes(
    finished: Finished, labels: Mapping[str, float], tuning: Tuning, settings: EvaluationSettings
) -> pd.DataFrame:
    runs = with_risks(performance_table(finished, list(labels), settings), settings)
    runs = runs.assign(
        value=runs["procedure"].map(labels),
        risk=runs[f"{tuning.limit}_limit_risk"],
        replicate=runs["run"].map({run.number: run.replicate for run, _ in finished}),
    )
    # The cases of a replicate share their random draws, so only replicates are independent.
    pooled = runs.groupby(["value", "replicate"], as_index=False)[["mean_catch", "risk"]].mean()
    table = means_and_errors(pooled, ["value"], ["mean_catch", "risk"])
    return table.join(runs.groupby("value")["failed_fits"].sum(), on="value")


def _doubts(
    name: str, tuning: Tuning, value: float, doubt: tuple[str, str] | None, failures: int
) -> Iterator[Notice]:
    if doubt:
        message = f"Tuning left {name} at {tuning.parameter} = {value:g}. {doubt[0]}"
        yield Notice("tuning-range", message, doubt[1])
    if failures:
        message = f"While {name} was tuned, {failures:,} reviews failed and kept the old quota."
        yield Notice("failed-fits", message, "See failed_fits in tuning.csv.")


def check_tuning(
    name: str, tables: Mapping[str, pd.DataFrame], settings: EvaluationSettings
) -> Notice:
    """Report the risk that a tuned procedure had in the evaluation itself."""
    tuning, runs = settings.procedures[name].tune, with_risks(tables["performance"], settings)
    assert tuning is not None
    runs = runs[runs["procedure"] == name].merge(tables["runs"][["run", "replicate"]])
    risk = runs.groupby("replicate")[f"{tuning.limit}_limit_risk"].mean()
    value = tables["tuning"].groupby("procedure")["tuned"].first()[name]
    error = f" ± {risk.sem():.1%}" if len(risk) > 1 else ""
    message = (
        f"{name} has {tuning.parameter} = {value:g}, tuned for {tuning.risk:.1%} of years below "
        f"the {tuning.limit} limit. On the evaluation's fisheries, which the tuning did not see, "
        f"its risk is {risk.mean():.1%}{error}."
    )
    is_over = bool(risk.mean() - 2 * risk.sem() > tuning.risk)
    return Notice(
        "tuned", message, "Use more runs, or more steps." if is_over else "", warning=is_over
    )
