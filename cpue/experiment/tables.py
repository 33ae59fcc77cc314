"""From the runs' records to tables with a row for each run, index or year."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from cpue.experiment.depletion import STATUS_SCORES, score_status
from cpue.experiment.design import Run, varied_settings
from cpue.experiment.outcomes import OK, Record
from cpue.experiment.predictors import predictors
from cpue.experiment.scores import SCORES, score, yearly_bias
from cpue.experiment.settings import ExperimentSettings, dotted

SERIES = ["model", "index_type"]
_YEARLY = [
    "fishing_year",
    "index",
    "se_log",
    "biomass",
    "relative_index",
    "relative_biomass",
    "bias",
]

Finished = Sequence[tuple[Run, Record]]


def run_labels(run: Run) -> dict[str, Any]:
    return {"run": run.number, "case": run.case, "dynamics": run.scenario.dynamics}


def run_table(finished: Finished, settings: ExperimentSettings) -> pd.DataFrame:
    """What each run was: its seed, and the settings that differ among runs."""
    rows = []
    for run, record in finished:
        values = dict(dotted(run.scenario.model_dump()))
        rows.append(
            run_labels(run)
            | {"replicate": run.replicate}
            | {name: values[name] for name in ["seed", *varied_settings(settings)]}
            | {"n_records": record.get("n_records", sum(record["years"]["diver_days"]))}
            | {"final_depletion": record["years"]["depletion"][-1]}
        )
    return pd.DataFrame(rows)


def score_tables(finished: Finished) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The scores of every index, failed or not, and the yearly values of those that were fitted."""
    rows, yearly = [], []
    for run, record in finished:
        for fit in record["fits"]:
            labels = run_labels(run) | {name: fit[name] for name in SERIES}
            scores, years = dict.fromkeys(SCORES, np.nan), 0
            if fit["status"] == OK:
                table = yearly_bias(pd.DataFrame(fit["table"]))
                scores, years = score(table, run.scenario), len(table)
                yearly.append(table[_YEARLY].to_numpy(dtype=float))
            rows.append(labels | scores | {"n_years": years} | _outcome(fit))
    bias = pd.DataFrame(rows)
    by_year = bias.loc[bias.index.repeat(bias["n_years"]), ["run", "case", *SERIES]]
    values = pd.DataFrame(np.vstack(yearly) if yearly else None, columns=_YEARLY, dtype=float)
    return bias, by_year.reset_index(drop=True).join(values.astype({"fishing_year": int}))


def depletion_table(finished: Finished, limit: float) -> pd.DataFrame:
    """The scores of every assessment, failed or not."""
    rows = []
    for run, record in finished:
        truth = record["years"]["depletion"]
        for entry in record["assessments"]:
            scores = {"true_depletion": truth[-1]}
            scores |= dict.fromkeys(["estimated_depletion", *STATUS_SCORES], np.nan)
            if entry["status"] == OK:
                scores |= score_status(entry, truth, run.scenario, limit)
            series = {name: entry[name] for name in SERIES}
            rows.append(run_labels(run) | series | scores | _outcome(entry))
    return pd.DataFrame(rows)


def _outcome(entry: Record) -> dict[str, str]:
    return {name: entry.get(name, "") for name in ("status", "warnings", "message")}


def biomass_table(finished: Finished) -> pd.DataFrame:
    tables = [pd.DataFrame({"run": run.number, **record["years"]}) for run, record in finished]
    return pd.concat(tables, ignore_index=True)


def predictor_table(finished: Finished) -> pd.DataFrame:
    return pd.DataFrame(
        run_labels(run) | row
        for run, record in finished
        for row in predictors(
            pd.DataFrame(record["years"]), record["productivity_sd"], run.scenario.quota.cut_after
        )
    )
