"""The result tables and notices of a finished experiment."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cpue.errors import Notice, listing
from cpue.experiment.execution import predictors
from cpue.experiment.hypotheses import judge_hypotheses
from cpue.experiment.scores import BIASES, OK, SCORES, Record, score, yearly_bias
from cpue.experiment.settings import ExperimentSettings, Run, Subsets, dotted, varied_settings
from cpue.experiment.stock_status import RATIOS, STATUS_SCORES, score_status
from cpue.logbook import load_table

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
    """A row for each run, with its seed and the settings that differ among runs."""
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


SUBSETS = ("most_biased", "least_hyperdepleted")
_PUBLISHED_RUNS, _PUBLISHED_SIZES = 240, {"most_biased": 40, "least_hyperdepleted": 35}


def choose_subsets(reference: pd.DataFrame, sizes: Subsets) -> pd.DataFrame:
    """Mark the runs in each subset, using the reference index's rows of the bias table.

    FAR 2017/57 pooled the top 20 runs on each of the three biases, which gave 35 runs. Ordering
    runs by their best rank on the three biases is the same rule, but gives an exact count.
    """
    chosen = pd.DataFrame(False, reference["run"], list(SUBSETS))
    for _, case in reference.groupby("case", sort=False):
        biases = case.set_index("run")[list(BIASES)].dropna(subset="mean_bias")
        orders = {
            "most_biased": -(biases["mean_bias"] - 1).abs(),
            "least_hyperdepleted": biases.rank(ascending=False).min(axis=1),
        }
        for name, order in orders.items():
            usual = math.ceil(len(case) * _PUBLISHED_SIZES[name] / _PUBLISHED_RUNS)
            first = order.sort_values(kind="stable").index[: getattr(sizes, name) or usual]
            chosen.loc[first, name] = True
    return chosen


GROUP = ["case", "dynamics", *SERIES]
_PUBLISHED_KEYS = ["dynamics", "subset", *SERIES]
_PUBLISHED_VALUES = [f"{bias}{suffix}" for bias in BIASES for suffix in ("", "_sd")]


def summarise(
    table: pd.DataFrame,
    by: Sequence[str] = GROUP,
    scores: Sequence[str] = SCORES,
    with_sd: Sequence[str] = BIASES,
) -> pd.DataFrame:
    """Count the runs and the failures, and average the scores of the rest."""
    groups = table.assign(failed=table["status"] != OK).groupby(list(by), sort=False)
    columns = {"runs": groups.size(), "failed": groups["failed"].sum()}
    for name in scores:
        columns[name] = groups[name].mean()
        if name in with_sd:
            columns[f"{name}_sd"] = groups[name].std()
    return pd.DataFrame(columns).reset_index()


def in_subsets(bias: pd.DataFrame, runs: pd.DataFrame) -> pd.DataFrame:
    """The bias table's rows for each subset in turn, with a `subset` column."""
    parts = [
        bias[bias["run"].isin(runs["run"][runs[name]])].assign(subset=name) for name in SUBSETS
    ]
    return pd.concat(parts, ignore_index=True)


def read_published(path: Path) -> pd.DataFrame:
    """Published means and SDs of the biases, by stock model, subset, model and index type."""
    table = load_table(path, expected=_PUBLISHED_KEYS)
    keys = pd.DataFrame({name: table.text(table.require(name)) for name in _PUBLISHED_KEYS})
    subset = table.require("subset")
    table.check(~keys["subset"].isin(SUBSETS), subset, f"is no subset. Use {' or '.join(SUBSETS)}.")
    table.check(keys.duplicated(), table.require("model"), "repeats an earlier row. Keep one.")
    values = {f"published_{name}": table.numbers(table.require(name)) for name in _PUBLISHED_VALUES}
    return keys.assign(**values)


def summarise_subsets(members: pd.DataFrame, published: pd.DataFrame | None) -> pd.DataFrame:
    summary = summarise(members, ["case", "dynamics", "subset", *SERIES])
    return summary if published is None else summary.merge(published, "left", _PUBLISHED_KEYS)


@dataclass(frozen=True, eq=False, repr=False)
class Experiment:
    """Each table is also written to the result folder, as a CSV of the same name."""

    settings: ExperimentSettings
    summary: pd.DataFrame  # a row for each case, model and index type
    bias: pd.DataFrame  # the same, for each run
    subsets: pd.DataFrame  # the summary, within each subset of runs
    runs: pd.DataFrame  # each run's seed and varied settings
    predictors: pd.DataFrame  # for each run and bias
    indices: pd.DataFrame  # every index by year, beside the truth
    biomass: pd.DataFrame  # each run's truth by year
    hypotheses: pd.DataFrame | None
    depletion: pd.DataFrame | None  # the stock status that each index leads to, for each run
    depletion_summary: pd.DataFrame | None
    notices: tuple[Notice, ...]
    cpu_seconds: float  # over all runs, whenever they were done


def collect(
    finished: Finished, settings: ExperimentSettings, published: pd.DataFrame | None
) -> Experiment:
    bias, indices = score_tables(finished)
    reference = reference_rows(bias, bias)
    runs = run_table(finished, settings)
    runs = runs.join(choose_subsets(reference, settings.subsets), on="run")
    hypotheses = None
    if settings.hypotheses:
        evidence = runs.assign(
            mean_bias=reference["mean_bias"].to_numpy(),
            productivity_sd=[record["productivity_sd"] for _, record in finished],
            step_at_cut=_steps_at_cut(finished, reference_rows(indices, bias)),
        )
        hypotheses = judge_hypotheses(evidence, bias, settings.seed)
    notices = [*_failures(bias, "The fit of", "bias.csv"), *_gaps(bias, finished)]
    depletion = depletion_summary = None
    if settings.assessment:
        depletion = depletion_table(finished, settings.assessment.limit)
        depletion_summary = summarise(depletion, scores=STATUS_SCORES, with_sd=RATIOS)
        notices += _failures(depletion, "The assessment with", "depletion.csv")
    return Experiment(
        settings=settings,
        summary=summarise(bias),
        bias=bias,
        subsets=summarise_subsets(in_subsets(bias, runs), published),
        runs=runs,
        predictors=predictor_table(finished),
        indices=indices,
        biomass=biomass_table(finished),
        hypotheses=hypotheses,
        depletion=depletion,
        depletion_summary=depletion_summary,
        notices=tuple(notices),
        cpu_seconds=sum(record["cpu_seconds"] for _, record in finished),
    )


def reference_rows(table: pd.DataFrame, bias: pd.DataFrame) -> pd.DataFrame:
    """The rows of the first model's first index, by which runs are ranked and explained."""
    first = bias.iloc[0]
    return table[(table["model"] == first["model"]) & (table["index_type"] == first["index_type"])]


def _steps_at_cut(finished: Finished, yearly: pd.DataFrame) -> list[float]:
    bias = yearly.set_index(["run", "fishing_year"])["bias"].to_dict()
    cuts = [(run.number, run.scenario.shelving_year or 0) for run, _ in finished]
    missing = float("nan")
    return [
        bias.get((run, year), missing) - bias.get((run, year - 1), missing) for run, year in cuts
    ]


def _failures(table: pd.DataFrame, subject: str, file: str) -> Iterator[Notice]:
    """Count each model's failures and warnings; `subject` is the words before its name."""
    runs = table.groupby("model")["run"].nunique()
    for model, failed in table[table["status"] != OK].groupby("model", sort=False):
        yield Notice(
            "failed-fits",
            f"{subject} {model} failed in {failed['run'].nunique()} of {runs[model]} runs, which "
            f"are left out of its averages. In run {failed['run'].iloc[0]}: "
            f"{failed['message'].iloc[0]}",
            f"Every failure is in {file}.",
        )
    for model, warned in table[table["warnings"] != ""].groupby("model", sort=False):
        codes = listing(sorted(set(" ".join(warned["warnings"]).split())))
        count = f"{warned['run'].nunique()} of {runs[model]} runs"
        message = f"{subject} {model} warned in {count}: {codes}."
        yield Notice(
            "fit-warnings", message, "These fits are included in the scores.", warning=False
        )


def _gaps(bias: pd.DataFrame, finished: Finished) -> Iterator[Notice]:
    logged = {
        run.number: run.scenario.years - run.scenario.mechanisms.logbook_after
        for run, _ in finished
    }
    years = bias["run"].map(logged)
    with_gaps = bias["run"][(bias["status"] == OK) & (bias["n_years"] < years)].nunique()
    if with_gaps:
        yield Notice(
            "missing-years",
            f"In {with_gaps} runs an index has no value for some years, so it is scored on the "
            "remaining years only.",
            "See n_years in bias.csv.",
        )
