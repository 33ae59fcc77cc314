"""A finished experiment, as tables."""

from collections.abc import Iterator
from dataclasses import dataclass

import pandas as pd

from cpue.errors import Notice, listing
from cpue.experiment import tables
from cpue.experiment.depletion import RATIOS, STATUS_SCORES
from cpue.experiment.hypotheses import judge_hypotheses
from cpue.experiment.outcomes import OK
from cpue.experiment.settings import ExperimentSettings
from cpue.experiment.subsets import choose_subsets
from cpue.experiment.summaries import in_subsets, summarise, summarise_subsets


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
    finished: tables.Finished, settings: ExperimentSettings, published: pd.DataFrame | None
) -> Experiment:
    bias, indices = tables.score_tables(finished)
    reference = reference_rows(bias, bias)
    runs = tables.run_table(finished, settings)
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
        depletion = tables.depletion_table(finished, settings.assessment.limit)
        depletion_summary = summarise(depletion, scores=STATUS_SCORES, with_sd=RATIOS)
        notices += _failures(depletion, "The assessment with", "depletion.csv")
    return Experiment(
        settings=settings,
        summary=summarise(bias),
        bias=bias,
        subsets=summarise_subsets(in_subsets(bias, runs), published),
        runs=runs,
        predictors=tables.predictor_table(finished),
        indices=indices,
        biomass=tables.biomass_table(finished),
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


def _steps_at_cut(finished: tables.Finished, yearly: pd.DataFrame) -> list[float]:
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
            f"its averages leave out. In run {failed['run'].iloc[0]}: {failed['message'].iloc[0]}",
            f"Every failure is in {file}.",
        )
    for model, warned in table[table["warnings"] != ""].groupby("model", sort=False):
        codes = listing(sorted(set(" ".join(warned["warnings"]).split())))
        count = f"{warned['run'].nunique()} of {runs[model]} runs"
        message = f"{subject} {model} warned in {count}: {codes}."
        yield Notice("fit-warnings", message, "They are scored like the rest.", warning=False)


def _gaps(bias: pd.DataFrame, finished: tables.Finished) -> Iterator[Notice]:
    logged = {
        run.number: run.scenario.years - run.scenario.mechanisms.logbook_after
        for run, _ in finished
    }
    years = bias["run"].map(logged)
    with_gaps = bias["run"][(bias["status"] == OK) & (bias["n_years"] < years)].nunique()
    if with_gaps:
        yield Notice(
            "missing-years",
            f"In {with_gaps} runs an index lacks some years, so its scores cover the rest.",
            "See n_years in bias.csv.",
        )
