"""`cpue evaluate`: test management procedures in a closed loop, and hold the results."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from os import PathLike, fspath
from pathlib import Path
from typing import Any, Self

import pandas as pd

from cpue.calling import workflow
from cpue.errors import Notice
from cpue.evaluation.closed_loop import Trials, check_plan
from cpue.evaluation.conditioning import RealFishery, read_real_fishery
from cpue.evaluation.plausibility import evaluation_warnings
from cpue.evaluation.procedure import FunctionSource, Procedure, name_functions, read_functions
from cpue.evaluation.results import evaluation_notices, evaluation_tables
from cpue.evaluation.settings import Conditioning, EvaluationSettings, evaluation_settings
from cpue.evaluation.tuning import check_tuning, tune
from cpue.experiment import settings as design
from cpue.experiment.results import Finished
from cpue.experiment.runner import check_request, complete_runs
from cpue.experiment.store import RunStore, version_notices
from cpue.report.evaluation import figures
from cpue.report.page import Page
from cpue.report.summary import Summary
from cpue.results.reading import Run, Stored
from cpue.results.result import Result
from cpue.results.writing import ResultFolder
from cpue.settings import given, lay_over, read_settings, validate
from cpue.storage import RUN_FILE, file_hash
from cpue.tables.load import Frame, as_pandas


@dataclass(frozen=True, eq=False, repr=False)
class Evaluation(Result):
    """Management procedures, tested on simulated fisheries.

    Attributes:
        settings: The validated settings.
        tables: `performance` has a row for each procedure and run. `summary`, `decisions` and
            `differences` have means with Monte Carlo errors.
    """

    settings: EvaluationSettings
    tables: dict[str, pd.DataFrame]
    notices: tuple[Notice, ...]

    command = "evaluate"
    _digits = 6

    @property
    def performance(self) -> pd.DataFrame:
        """The scores of each procedure in each run."""
        return self.tables["performance"]

    @property
    def tuned(self) -> dict[str, float]:
        """The value that was found for each tuned procedure."""
        return dict(self.run.details["tuned"])

    @property
    def cpu_seconds(self) -> float:
        """Over all runs, whenever they were done."""
        return float(self.run.details["cpu_seconds"])

    @property
    def _headline(self) -> str:
        count, runs = len(self.settings.procedures), len(self.tables["runs"])
        return (
            f"{count} procedure{'s' if count > 1 else ''} in {runs:,} run{'s' if runs > 1 else ''}"
        )

    def _summary(self) -> Summary:
        facts = {"Tested": self._headline, "Years managed": self.settings.years}
        return Summary(self.settings.title, facts, self.main_tables(), self.notices)

    def main_tables(self) -> dict[str, pd.DataFrame]:
        """The tables that the command prints, by caption: means ± Monte Carlo errors, as text."""
        return figures.main_tables(self.tables, self.settings)

    def _pages(self) -> Iterator[Callable[[], Page]]:
        from cpue.report.evaluation.page import evaluation_page

        yield partial(evaluation_page, self.settings, self.tables, self.notices)

    @classmethod
    def _read(cls, stored: Stored) -> Self:
        for needed in ("performance", "summary", "decisions", "runs"):
            stored.table(needed)
        return cls(recorded_settings(stored.record, stored.path), stored.tables(), stored.notices)


@dataclass(frozen=True, eq=False, repr=False)
class Quota(Result):
    """The quota that a procedure gives the real stock.

    Attributes:
        tables: `quota` by region, with the whole stock last; and each step of the `working`.
    """

    tables: dict[str, pd.DataFrame]
    notices: tuple[Notice, ...]

    command = "quota"

    @property
    def tonnes(self) -> float:
        """The whole stock's quota."""
        return float(self.tables["quota"]["quota"].iloc[-1])

    @property
    def year(self) -> int:
        """The fishing year in which it takes effect."""
        return int(self.tables["quota"]["fishing_year"].iloc[-1])

    @property
    def answer(self) -> str:
        """The quota, in a sentence."""
        current = self.tables["quota"]["current"].iloc[-1]
        change = f"{self.tonnes / current - 1:+.1%} on" if current else "up from"
        change = "unchanged from" if self.tonnes == current else change
        return (
            f"Quota for {self.year}: {self.tonnes:,.2f} t, {change} the current {current:,.2f} t."
        )

    @property
    def _headline(self) -> str:
        return f"{self.tonnes:,.2f} t for {self.year}"

    def main_tables(self) -> dict[str, pd.DataFrame]:
        """The tables that the command prints, by caption."""
        return figures.quota_tables(self.tables, self.run.settings)

    def _summary(self) -> Summary:
        return Summary(self.answer, {}, self.main_tables(), self.notices)

    def _pages(self) -> Iterator[Callable[[], Page]]:
        yield self._page

    def _page(self) -> Page:
        page = Page(f"Quota for {self.year}")
        section = page.section("Result")
        section.answer(self.answer)
        section.notices(self.notices)
        for caption, table in self.main_tables().items():
            section.table(table, f"{caption}.")
        return page

    @classmethod
    def _read(cls, stored: Stored) -> Self:
        return cls({name: stored.table(name) for name in ("quota", "working")}, stored.notices)


def recorded_settings(record: Mapping[str, Any], folder: Path) -> EvaluationSettings:
    """The settings in an evaluation's run.json."""
    values = {key: value for key, value in record["settings"].items() if key != "fingerprints"}
    return evaluation_settings(values, folder / RUN_FILE)


@workflow
def evaluate(
    evaluation: str | PathLike[str] | Mapping[str, Any] | EvaluationSettings,
    *,
    out: str | PathLike[str] | None = None,
    runs: int | None = None,
    functions: FunctionSource = None,
    condition_on: str | PathLike[str] | None = None,
    catch_history: str | PathLike[str] | Frame | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    report: bool = True,
    progress: Callable[..., None] | None = None,
) -> Evaluation:
    """Test management procedures in a closed loop, on simulated fisheries.

    Divers fish, their logbook is standardised, a rule sets the quota, and they fish again. Every
    procedure faces the same coasts, weather and recruitment.

    Args:
        condition_on: A result of the `depletion` model, or its folder, to fit the fisheries to.
        catch_history: That fishery's landings: `fishing_year`, and `catch` in tonnes.

    Returns:
        The scores of each procedure in each run, and their means with Monte Carlo errors.
    """
    report_progress = progress or (lambda *_: None)
    values, path = read_settings(evaluation)
    own, code = read_functions(functions)
    name_functions(values, own)
    values, fishery = _conditioned(values, path, condition_on, as_pandas(catch_history))
    settings = evaluation_settings(values | given(runs=runs), path or "Evaluation")
    plan = design.plan_runs(settings)
    check_plan(settings, plan)
    inputs = [*filter(None, [path]), *code, *(fishery.files if fishery else ())]
    folder = None if out is None else Path(out).expanduser()
    job = Trials(settings, settings.procedures, own, fishery, "".join(map(file_hash, code)))
    job.check()
    check_request(workers, scheduler)
    if folder:  # refuse a folder that will not do before any run, even one for tuning
        ResultFolder(folder, inputs, command=job.command)
        RunStore(folder, job, ())

    def complete(
        procedures: Mapping[str, Procedure], plan: list[design.Run], tuning_round: int = 0
    ) -> Finished:
        def update(message: str, *counts: int) -> None:
            report_progress(
                (f"Tuning, round {tuning_round}: " if tuning_round else "") + message, *counts
            )

        store = folder / f"tuning/round-{tuning_round}" if folder and tuning_round else folder
        work = replace(job, procedures=procedures)
        records = complete_runs(
            work, plan, store, workers=workers, scheduler=scheduler, progress=update
        )
        return list(zip(plan, records, strict=True))

    tuned = tune(settings, complete)
    finished = complete(settings.as_tuned(tuned.values), plan)
    report_progress("Scoring")
    tables = evaluation_tables(finished, settings, fishery)
    tables |= {} if tuned.table is None else {"tuning": tuned.table}
    checks = [check_tuning(name, tables, settings) for name in tuned.values]
    notices = (*tuned.notices, *checks, *evaluation_notices(tables, settings, fishery))
    notices += tuple(evaluation_warnings(settings, tuned.values, plan))
    notices += version_notices(record for _, record in finished)
    seconds = tuned.cpu_seconds + sum(record["cpu_seconds"] for _, record in finished)
    run = Run.of(job.recorded(), inputs, tuned=tuned.values, cpu_seconds=round(seconds, 1))
    result = Evaluation(settings, tables, notices, run=run)
    return result if folder is None else result.save(folder, report=report)


def _conditioned(
    values: dict[str, Any],
    path: Path | None,
    result: str | PathLike[str] | None,
    history: str | PathLike[str] | pd.DataFrame | None,
) -> tuple[dict[str, Any], RealFishery | None]:
    """The settings with those that a real fishery settles, if one is given."""

    def place(source: str | PathLike[str] | pd.DataFrame) -> str:
        is_table = isinstance(source, pd.DataFrame)
        return "DataFrame" if is_table else str(Path(fspath(source)).expanduser().absolute())

    keywords = given(result=result, catch_history=history)
    values = lay_over(values, {("conditioning", key): place(v) for key, v in keywords.items()})
    if values.get("conditioning") is None:
        return values, None
    conditioning = validate(Conditioning, values["conditioning"], "[conditioning]")
    home = path.parent if path else Path()
    if not isinstance(history, pd.DataFrame):
        history = home / Path(conditioning.catch_history).expanduser()
    fishery = read_real_fishery(home / Path(conditioning.result).expanduser(), history)
    return fishery.settle(values), fishery
