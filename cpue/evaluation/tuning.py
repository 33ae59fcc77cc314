"""Tune a rule's parameter to a stated risk.

The values are tried on fisheries of their own, so the risk that the evaluation then reports is a
check of the tuning, and not something that was put in.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cpue.errors import Notice
from cpue.evaluation.performance import means_and_errors, performance_table, with_risks
from cpue.evaluation.procedure import Procedure, Tuning
from cpue.evaluation.settings import EvaluationSettings
from cpue.experiment.design import Run, plan_runs
from cpue.experiment.tables import Finished

_OTHER_SEEDS = 10**12


@dataclass(frozen=True, eq=False)
class Tuned:
    values: dict[str, float]  # by procedure
    table: pd.DataFrame  # the catch and the risk at each value tried
    notices: tuple[Notice, ...]
    cpu_seconds: float


def tuning_runs(settings: EvaluationSettings) -> list[Run]:
    return plan_runs(settings.model_copy(update={"seed": settings.seed + _OTHER_SEEDS}))


def trial_procedures(settings: EvaluationSettings) -> dict[str, Procedure]:
    """Each procedure that is to be tuned, at each value."""
    return {
        label: settings.procedures[name].tuned_to(value)
        for name, tuning in _tunings(settings)
        for label, value in _labels(name, tuning).items()
    }


def tune(finished: Finished, settings: EvaluationSettings) -> Tuned:
    values, tables, notices = {}, [], []
    replicates = {run.number: run.replicate for run, _ in finished}
    for name, tuning in _tunings(settings):
        labels = _labels(name, tuning)
        runs = with_risks(performance_table(finished, list(labels), settings), settings)
        runs = runs.assign(
            value=runs["procedure"].map(labels),
            risk=runs[f"{tuning.limit}_limit_risk"],
            replicate=runs["run"].map(replicates),
        )
        # The cases of a replicate share their luck, so only replicates are independent.
        pooled = runs.groupby(["value", "replicate"], as_index=False)[["mean_catch", "risk"]].mean()
        table = means_and_errors(pooled, ["value"], ["mean_catch", "risk"])
        values[name], doubt = choose(table, tuning.risk)
        said = f"{name}: {tuning.parameter} = {values[name]:g}"
        if doubt:
            notices.append(Notice("tuning-range", f"Tuning {said} is used. {doubt[0]}", doubt[1]))
        else:
            message = (
                f"Tuned {said}, for {tuning.risk:.1%} of years below the {tuning.limit} limit."
            )
            notices.append(Notice("tuned", message, warning=False))
        table["failed_fits"] = runs.groupby("value")["failed_fits"].sum().to_numpy()
        about = {"procedure": name, "parameter": tuning.parameter}
        tables.append(pd.DataFrame(about, table.index).join(table).assign(tuned=values[name]))
    seconds = sum(record["cpu_seconds"] for _, record in finished)
    return Tuned(values, pd.concat(tables, ignore_index=True), tuple(notices), seconds)


def choose(table: pd.DataFrame, most_risk: float) -> tuple[float, tuple[str, str] | None]:
    """The value with the most catch within the risk; and a doubt, if the risk did not settle it."""
    value, catch, risk = (table[name].to_numpy() for name in ("value", "mean_catch", "risk"))
    if not (risk <= most_risk).any():
        doubt = f"No value meets the risk of {most_risk:.1%}; this one's is {risk.min():.1%}."
        return float(value[risk.argmin()]), (doubt, "Widen `between`, or change the rule.")
    best = int(np.where(risk <= most_risk, catch, -np.inf).argmax())
    beside = [at for at in (best - 1, best + 1) if 0 <= at < len(value)]
    bolder = [at for at in beside if risk[at] > most_risk and catch[at] > catch[best]]
    if not bolder:
        doubt = f"It catches the most, with a risk of {risk[best]:.1%} and not {most_risk:.1%}."
        return float(value[best]), (doubt, "If it is at an end of `between`, widen that.")
    other = max(bolder, key=lambda at: catch[at])
    share = (most_risk - risk[best]) / (risk[other] - risk[best])
    return float(f"{value[best] + share * (value[other] - value[best]):.4g}"), None


def _tunings(settings: EvaluationSettings) -> Iterator[tuple[str, Tuning]]:
    return ((name, each.tune) for name, each in settings.procedures.items() if each.tune)


def _labels(name: str, tuning: Tuning) -> dict[str, float]:
    return {f"{name}, {tuning.parameter} = {value:.12g}": value for value in tuning.values}
