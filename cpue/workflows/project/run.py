"""`cpue run` as a Python call."""

import tempfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from os import fspath
from pathlib import Path
from typing import Any

import pandas as pd

from cpue.calling import workflow
from cpue.errors import CpueError, FitError, InputError, Notice
from cpue.logbook import load_rules
from cpue.logbook.read import reading_once
from cpue.public import project as publishing
from cpue.public.codes import Codes
from cpue.report.document.sources import figures_of
from cpue.results.overwriting import recorded_run
from cpue.results.reading import Run
from cpue.results.result import Result, load
from cpue.results.writing import ResultFolder
from cpue.workflows.keywords import FilePath, Names, Progress, given_keywords
from cpue.workflows.project import steps as later
from cpue.workflows.project.folder import SERIES, Steps, open_folder, previous_folders
from cpue.workflows.project.result import FAILURE, Project
from cpue.workflows.project.series import merged_warnings, read_outside, side_by_side
from cpue.workflows.project.settings import Plan, read_plan
from cpue.workflows.standardise.result import Standardisation
from cpue.workflows.standardise.run import standardise
from cpue.workflows.standardise.settings import Config, build_settings, load_inputs


@workflow
def run(
    project: Config,
    *,
    out: FilePath | None = None,
    previous: FilePath | None = None,
    public: bool | None = None,
    min_fishers: int | None = None,
    fishers: Names | None = None,
    max_share: float | None = None,
    publish_levels: Names | None = None,
    report: bool = True,
    progress: Progress | None = None,
) -> Project:
    """Describe a fishery, fit each series of a project, and write a report and a document.

    A second run into the same folder fits only what has changed.

    Returns:
        Every series and step that succeeded. Any other is among its `failures`, and is warned of.

    Raises:
        InputError: For a mistake that affects the whole project.
        FitError: If no series could be fitted.
    """
    options = given_keywords(locals(), "project", "out", "report", "progress")
    plan = read_plan(project, options)
    with reading_once():
        if out is not None:
            return _Job(plan, Path(out).expanduser(), report, progress).run()
        with tempfile.TemporaryDirectory(prefix="cpue-") as scratch:
            result = _Job(plan, Path(scratch), False, progress).run()
    parts = {name: replace(part, folder=None) for name, part in result.parts.items()}
    return replace(result, folder=None, parts=parts)


class _Job:
    """One run of a project. It gathers the results, warnings and failures of its steps."""

    def __init__(self, plan: Plan, out: Path, report: bool, progress: Progress | None) -> None:
        self.plan, self.out, self.progress = plan, out, progress
        self.steps = Steps(out, report)
        self.inputs = [plan.path] if plan.path else []
        self.notices = plan.notices()
        self.reminders: list[Notice] = []  # for the analyst alone, after a public run
        self.failures: dict[str, BaseException] = {}
        self.outside_warnings: dict[str, list[Notice]] = {}

    def run(self) -> Project:
        plan = self.plan
        self.inputs += later.named_files(plan)
        folder = open_folder(self.out, self.inputs, bool(plan.public))
        codes = self._codes() if plan.public else None
        fitted = self._fit_series()
        main = plan.main if plan.main in fitted else next(iter(fitted))
        outside = self._read_outside()
        shown = [*plan.names, *(name for name in plan.own.outside if self._may_show(name))]
        tables, notices = side_by_side(fitted, outside, main, {n: plan.label(n) for n in shown})
        self.notices += notices
        details: dict[str, Any] = {"main_series": main}
        if not plan.public:  # a rule may name a fisher
            details["rules"] = {name: self._rules(name) for name in fitted}
        if updates := later.updates(fitted):
            tables["update"] = pd.concat(updates, ignore_index=True)
        if status := plan.own.status:
            with self._attempt("status"):
                name = status.series or plan.main
                tables["status"], notices = later.status(plan, name, _needed(fitted, name))
                details["status"] = later.status_record(status, name, tables["status"])
                self.notices += notices
        self._run_later_steps(fitted)
        self.steps.clear_stale(self.inputs)
        return self._write(folder, fitted, tables, details, codes)

    @contextmanager
    def _attempt(self, part: str) -> Iterator[None]:
        """Record the failure of one part, so that the others can go on."""
        try:
            yield
        except Exception as error:  # even a fault of our own must not lose the other series
            self.failures[part] = error

    def _tell(self, part: str) -> Progress:
        def tell(message: str = "working", *counts: Any) -> None:
            if self.progress:
                self.progress(f"{part}: {message}", *counts)

        return tell

    def _rules(self, name: str) -> list[dict[str, Any]]:
        """A series' grooming rules in full, for the document to describe."""
        source = build_settings(self.plan.series(name), {}).rules
        rules = () if source is None else load_rules(source).rule
        return [rule.model_dump(mode="json", exclude_defaults=True) for rule in rules]

    def _codes(self) -> Codes:
        """The fishers' codes in the records of every series that can be read."""
        plan, found = self.plan, {}
        assert plan.public
        for name in (None, *plan.names):
            with suppress(CpueError):  # it is reported when that series or step is run
                values = plan.series(name) if name else plan.records()
                found[name or "the whole fishery"] = load_inputs(None, values, {})
        logbooks = [book for each in found.values() for book in (each.ungroomed, each.logbook)]
        named = [
            *plan.public.fishers,
            *(each.settings.diagnostics.fleet for each in found.values()),
        ]
        codes = Codes.of(filter(None, logbooks), named, plan.public.publish_levels)
        publishing.check_names([*plan.names, *plan.own.outside], codes)
        with suppress(CpueError):  # so is a logbook in which fishers cannot be counted
            groomed = {name: each.logbook for name, each in found.items()}
            self.reminders += publishing.close_pairs(groomed, plan.public)
        return codes

    def _fit_series(self) -> dict[str, Standardisation]:
        plan, last_year, fitted = self.plan, {}, {}
        if plan.previous:
            last_year = previous_folders(plan.previous, self.out, plan.names, plan.main)
        for name in plan.names:
            if plan.previous and name not in last_year:
                message = f"Last year's results have no series {name}, so it was not compared."
                self.notices.append(Notice("series-new", message, warning=False))
            with self._attempt(f"{SERIES}/{name}"):
                values = plan.series(name)
                if name in last_year:
                    values["previous"] = fspath(last_year[name])
                fitted[name] = self._step(f"{SERIES}/{name}", later.fit_step(standardise, values))
        if not fitted:
            (part, error), *_ = self.failures.items()
            kind = InputError if isinstance(error, InputError) else FitError
            raise kind(f"No series could be fitted. {_failure(part, error)}") from error
        return fitted

    def _step(self, part: str, work: later.Work) -> Any:
        tell = self._tell(part.removeprefix(f"{SERIES}/"))
        tell("starting")

        def make(folder: Path) -> Result:
            return work.call(out=folder, report=self.steps.report, progress=tell)

        figures = figures_of(part, self.plan.main)
        return self.steps.result(part, work.settings, work.inputs, make, figures)

    def _may_show(self, name: str) -> bool:
        wanted = self.plan.own.outside[name]
        is_public = wanted.public or recorded_run(self.plan.locate(wanted.file)).is_public
        return is_public or not self.plan.public

    def _read_outside(self) -> dict[str, pd.DataFrame]:
        found = {}
        for name, wanted in self.plan.own.outside.items():
            if not self._may_show(name):
                self.notices.append(publishing.outside_withheld(name))
                continue
            with self._attempt(f"outside/{name}"):
                path = self.plan.locate(wanted.file)
                found[name], self.outside_warnings[name] = read_outside(name, wanted, path)
        return found

    def _run_later_steps(self, fitted: Mapping[str, Standardisation]) -> None:
        plan = self.plan
        with self._attempt("characterisation"):
            self._step("characterisation", later.characterisation(plan))
        for part, (name, prepare) in later.chosen_steps(plan).items():
            if plan.public:
                self.notices.append(publishing.step_withheld(part))
                continue
            with self._attempt(part):
                self._step(part, prepare(_needed(fitted, name)))

    def _warnings(self, fitted: Mapping[str, Result], of: Callable[[Result], Any]) -> list[Notice]:
        """Those of the series, the main one first, and then any new ones of the later steps."""
        names = sorted(fitted, key=lambda name: name != self.plan.main)
        by_series = {name: of(fitted[name]) for name in names}
        said = {notice.code for notices in by_series.values() for notice in notices}
        return merged_warnings(by_series) + [
            Notice(notice.code, f"In the {part}: {notice.message}", notice.remedy)
            for part, result in self.steps.results.items()
            if "/" not in part
            for notice in of(result)
            if notice.warning and notice.code not in said
        ]

    def _write(
        self,
        folder: ResultFolder,
        fitted: Mapping[str, Standardisation],
        tables: dict[str, pd.DataFrame],
        details: dict[str, Any],
        codes: Codes | None,
    ) -> Project:
        plan, parts = self.plan, self.steps.results
        failed = [Notice(FAILURE, _failure(part, error)) for part, error in self.failures.items()]
        own = [*self.notices, *merged_warnings(self.outside_warnings), *self.steps.notices]
        notices = (*failed, *self._warnings(fitted, lambda part: part._announced), *own)
        failures = {part: _reason(error) for part, error in self.failures.items()}
        settings = {"title": plan.title, "description": plan.description}
        files = [path for path in dict.fromkeys(self.inputs) if path.is_file()]
        record = Run.of(settings, files, **details, parts=list(parts), failures=failures)
        result = Project(tables, notices, parts, tuple(self.steps.reused), run=record)
        if self.progress:
            self.progress("Writing the report and the document")
        if codes is None:
            return result._write(folder, self.steps.report)._saved_in(folder)
        assert plan.public
        vetted = self._warnings(fitted, lambda part: part._announced)
        private = self._warnings(fitted, lambda part: part.private_notices or part._announced)
        result = replace(
            result,
            tables=publishing.public_tables(tables, codes),
            notices=(*vetted, *publishing.project_notices([*failed, *own], codes)),
            run=publishing.public_record(record, plan.public, codes),
        )
        result._write(folder, self.steps.report)
        return replace(
            load(folder.path, Project),
            reused=result.reused,
            private_notices=(*failed, *self.reminders, *private, *own),
        )


def _needed(fitted: Mapping[str, Standardisation], name: str) -> Standardisation:
    if name not in fitted:
        raise FitError(f"It needs the series {name}, which failed.")
    return fitted[name]


def _failure(part: str, error: BaseException) -> str:
    kind, _, name = part.partition("/")
    what = {SERIES: f"series {name}", "outside": f"outside series {name}"}.get(kind, f"{part} step")
    return f"The {what} failed. {_reason(error)}"


def _reason(error: BaseException) -> str:
    return str(error) if isinstance(error, CpueError) else f"{type(error).__name__}: {error}"
