"""`cpue experiment`: measure the bias of indices in simulated fisheries, and hold the results."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any, Self

import pandas as pd

from cpue.calling import in_python, workflow
from cpue.compat.defaults import with_defaults
from cpue.compat.folders import with_text_columns
from cpue.compat.results import SummaryTable, Tables
from cpue.experiment import ExperimentSettings, Standardiser
from cpue.experiment import results as plain
from cpue.experiment.execution import Work
from cpue.experiment.results import Finished, collect, read_published
from cpue.experiment.runner import complete_runs
from cpue.experiment.scores import SCORES
from cpue.experiment.settings import plan_runs
from cpue.experiment.store import RunStore, saved_run, version_notices
from cpue.report.page import Page
from cpue.report.summary import Summary
from cpue.results.reading import Run, Stored
from cpue.results.result import CannotDraw, Result
from cpue.results.writing import ResultFolder
from cpue.settings import given, lay_over, read_settings, validate
from cpue.workflows.keywords import FilePath, Progress

_TABLES = ("summary", "bias", "subsets", "runs", "predictors", "indices", "biomass")
_OPTIONAL_TABLES = ("hypotheses", "depletion", "depletion_summary")


@dataclass(frozen=True, eq=False, repr=False)
class Experiment(Result, plain.Experiment):  # type: ignore[misc]
    """Indices scored against the truth, in many simulated fisheries.

    Attributes:
        settings: The validated settings.
        summary: A row of means for each case, model and index type. `summary()` gives the text.
        bias: The same scores, for each run.
        subsets: The summary within each subset of runs.
        runs: Each run's seed and varied settings.
        predictors: What might explain each run's bias.
        indices: Every index by year, beside the truth.
        biomass: Each run's truth by year.
        hypotheses: The tests of published hypotheses, if asked for.
        depletion: The stock status that each index leads to, if runs were assessed.
        depletion_summary: Its means.
        cpu_seconds: Over all runs, whenever they were done.
    """

    command = "experiment"
    _digits = 6

    _finished: Finished = field(default=(), kw_only=True)

    def __post_init__(self) -> None:
        table = SummaryTable(vars(self)["summary"])
        object.__setattr__(self, "summary", table)
        table._text = self._summary()

    @property
    def tables(self) -> Tables:
        """Each table of the result folder, by name."""
        return Tables({name: pd.DataFrame(each) for name, each in self._table_fields().items()})

    @in_python
    def save(self, out: str | PathLike[str], *, report: bool = True) -> Self:
        """As `Result.save`, with each run's record, so that the experiment resumes from there."""
        if self._finished:
            work = _RecordedWork(self.settings, {}, self.run.settings)
            store = RunStore(Path(out).expanduser(), work, ())
            for run, record in self._finished:
                if store.load(run.number) is None:
                    store.save(record)
        return super().save(out, report=report)

    @property
    def _headline(self) -> str:
        return f"{len(self.runs):,} runs of {', '.join(self.bias['model'].unique())}"

    def _summary(self) -> Summary:
        means = vars(self)["summary"].filter(["case", "model", "index_type", "failed", *SCORES])
        tables = {"Means over runs": means, "Hypotheses": self.hypotheses}
        return Summary(self.settings.title, {"Simulated": self._headline}, tables, self.notices)

    def _pages(self) -> Iterator[Callable[[], Page]]:
        if not self._finished:
            raise CannotDraw("The figures need every run's file in runs/, and some are missing.")
        yield self._page

    def _page(self) -> Page:
        from cpue.experiment.figure_tables import figure_tables
        from cpue.report.experiment import experiment_page

        return experiment_page(self, figure_tables(self, self._finished))

    @classmethod
    def _read(cls, stored: Stored) -> Self:
        values = {k: v for k, v in stored.record["settings"].items() if k != "standardisers"}
        settings = validate(
            ExperimentSettings, with_defaults("experiment", values), stored.path / "run.json"
        )
        tables: dict[str, Any] = {name: stored.table(name) for name in _TABLES}
        tables |= {name: stored.get(name) for name in _OPTIONAL_TABLES}
        for name in ("bias", "depletion"):
            if tables[name] is not None:
                tables[name] = with_text_columns(tables[name])
        runs = plan_runs(settings)
        saved = [(run, saved_run(stored.path / "runs", run.number)) for run in runs]
        finished = [(run, record) for run, record in saved if record]
        return cls(
            settings,
            **tables,
            notices=stored.notices,
            cpu_seconds=sum(record["cpu_seconds"] for _, record in finished),
            _finished=finished if len(finished) == len(runs) else (),
        )


@dataclass(frozen=True)
class _RecordedWork(Work):
    """The user's own standardisers are known only by their fingerprints."""

    values: Mapping[str, Any]

    def recorded(self) -> dict[str, Any]:
        return dict(self.values)


@workflow
def run_experiment(
    experiment: FilePath | Mapping[str, Any] | ExperimentSettings | None = None,
    *,
    out: FilePath | None = None,
    runs: int | None = None,
    standardisers: Mapping[str, Standardiser] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    report: bool = True,
    progress: Progress | None = None,
) -> Experiment:
    """Simulate many fisheries, standardise each, and score every index against the truth.

    Args:
        standardisers: Your own, by name. Each takes a logbook (`date`, `fishing_year`, `diver`,
            `area`, `catch`) and returns a Series by fishing year, or a table of `fishing_year`,
            `index` and, optionally, `se_log` and the `date` to which the index refers.

    Returns:
        Every index's scores, and their means.
    """
    progress = progress or (lambda *_: None)
    values, path = read_settings(experiment)
    values = with_defaults("experiment", lay_over(values, given(runs=runs)))
    settings = validate(ExperimentSettings, values, path or "Experiment")
    inputs, published = [path] if path else [], None
    if settings.published:
        inputs.append((path.parent if path else Path()) / settings.published)
        published = read_published(inputs[-1])

    work, plan = Work(settings, dict(standardisers or {})), plan_runs(settings)
    folder = None if out is None else ResultFolder(out, inputs, command="experiment")
    records = complete_runs(
        work,
        plan,
        folder.path if folder else None,
        workers=workers,
        scheduler=scheduler,
        progress=progress,
    )
    progress("Scoring")
    finished = list(zip(plan, records, strict=True))
    scored = collect(finished, settings, published)
    result = Experiment._from(
        scored,
        notices=(*scored.notices, *version_notices(records)),
        run=Run.of(work.recorded(), inputs),
        _finished=finished,
    )
    if out is None:
        return result
    progress("Drawing the report" if report else "Writing")
    return result.save(out, report=report)
