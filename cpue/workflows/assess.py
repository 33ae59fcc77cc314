"""`cpue assess`: fit a population model to catches and indices, and hold its results."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any, Self

import pandas as pd

from cpue.assessment.fitting.sampling import NotConvergedError
from cpue.assessment.inputs.sources import Sources
from cpue.assessment.run import Assessment as AssessmentTables
from cpue.assessment.run import overridden, run_assessment
from cpue.calling import in_python, workflow
from cpue.compat.defaults import with_defaults
from cpue.compat.results import with_retired_diagnostics
from cpue.errors import FitError, InputError
from cpue.options import spell
from cpue.report.page import Page
from cpue.report.summary import Summary
from cpue.results.overwriting import is_among
from cpue.results.reading import Run, Stored
from cpue.results.result import CannotDraw, Result, catches_of
from cpue.results.writing import ResultFolder
from cpue.settings import plain, read_settings
from cpue.tables.load import Frame, as_pandas
from cpue.workflows.keywords import AS_SET, FilePath, Names, Progress, Section, given_keywords

UNCONVERGED_FILE = "unconverged.csv"

_NOT_SETTINGS = ("settings", "catch", "index", "tables", "mpd", "out", "report", "progress")


@dataclass(frozen=True, eq=False, repr=False)
class Assessment(Result, AssessmentTables):
    """A population model that converged.

    Attributes:
        kind: `"biomass_dynamics"`, `"length_based"` or `"age_structured"`.
        description: The model, in words.
        settings: The validated settings.
        method: `"mpd"` for the posterior mode, or `"nuts"`.
        current_year: The year of the stock's status.
        tables: Each table of the result folder, by name.
        diagnostics: The likelihood, and the sampler's checks.
    """

    command = "assess"
    _notice_form = str

    @in_python
    def residuals(self) -> pd.DataFrame:
        """Each observation of each `data_set`, its prediction and its normalised `residual`."""
        if "fits" not in self.tables:
            raise InputError("No data were fitted, so there are no residuals. Give an index.")
        return self.table("fits")

    @property
    def _headline(self) -> str:
        return f"{self.description}, to {self.current_year}, by {self.method.upper()}"

    def _summary(self) -> Summary:
        method = "posterior mode" if self.method == "mpd" else "posterior median"
        shown = self.quantities[self.quantities["role"] != "fixed"]
        chance = "approximate probability" if self.method == "mpd" else "probability"
        tables = {
            f"The {method} and {100 * self.settings.interval:g}% limits": shown[
                ["name", "estimate", "lower", "upper"]
            ],
            f"Status in {self.current_year}: {chance} of being below each share of B0": (
                self.tables.get("status")
            ),
            "Fit to the data": self.tables.get("data_sets"),
        }
        years = self.trajectory["fishing_year"]
        facts = {"Model": self.description, "Fishing years": f"{years.min()}–{years.max()}"}
        return Summary(self.settings.title, facts, tables, self.notices)

    def _pages(self) -> Iterator[Callable[[], Page]]:
        yield partial(_page, self)

    def _write_tables(self, folder: ResultFolder) -> None:
        folder.write(self.tables)
        folder.retire(UNCONVERGED_FILE, "this run converged")

    @classmethod
    def _read(cls, stored: Stored) -> Self:
        from cpue.assessment.run import kind_of, parse_settings

        record, tables = stored.record, stored.tables()
        values = with_defaults("assess", record["settings"])
        for needed in ("trajectory", "quantities"):
            stored.table(needed)
        kind = kind_of(values)
        last_year = int(tables["trajectory"]["fishing_year"].max())
        return cls(
            kind,
            record.get("description", kind.replace("_", " ").capitalize()),
            parse_settings(values, stored.path / "run.json"),
            record["method"],
            record.get("current_year") or values.get("current_year") or last_year,
            tables,
            record["diagnostics"],
            stored.notices,
        )


def _page(result: Assessment) -> Page:
    from cpue.report.assessment.page import assessment_page

    try:
        return assessment_page(result)
    except (KeyError, InputError) as error:
        if result._stored is None:
            raise
        raise CannotDraw(f"The folder lacks what its figures need ({error}).") from error


@workflow
def assess(
    settings: FilePath | Section,
    *,
    catch: FilePath | Frame | None = None,
    index: FilePath | Frame | None = None,
    tables: Mapping[str, Frame | Result] | None = None,
    mpd: bool = False,
    out: FilePath | None = None,
    report: bool = True,
    progress: Progress | None = None,
    biomass_dynamics: Section | None = AS_SET,
    length_based: Section | None = AS_SET,
    age_structured: Section | None = AS_SET,
    indices: Mapping[str, Section] | None = AS_SET,
    omit: Sequence[str] | None = AS_SET,
    weights: Mapping[str, float] | None = AS_SET,
    last_year: int | None = AS_SET,
    current_year: int | None = AS_SET,
    status: Section | None = AS_SET,
    projections: Section | None = AS_SET,
    profile: Names | None = AS_SET,
    profile_values: Mapping[str, Sequence[float]] | None = AS_SET,
    retrospective_years: int | None = AS_SET,
    sensitivities: Mapping[str, Section] | None = AS_SET,
    sample_sensitivities: bool | None = AS_SET,
    reweighting: Section | None = AS_SET,
    prior_draws: int | None = AS_SET,
    interval: float | None = AS_SET,
    catch_penalty: float | None = AS_SET,
    starts: int | None = AS_SET,
    sampler: Section | None = AS_SET,
    seed: int | None = AS_SET,
    read: Section | None = AS_SET,
    title: str | None = AS_SET,
    notes: Sequence[str] | None = AS_SET,
) -> Assessment:
    """Fit a population model to catches and indices, by sampling or at the mode.

    A keyword replaces the setting of the same name, and None removes that setting.

    Args:
        catch: Catches in tonnes by `fishing_year`, or the result of `simulate`, in place of the
            settings' own.
        tables: A table or a result in place of any file that the settings name.
        biomass_dynamics: A biomass dynamics model.
        length_based: A length-based model.
        age_structured: An age-structured model.
        indices: Abundance indices, by name.
        omit: Data sets to leave out.
        weights: Weights, by data set.
        last_year: Leave out catches after this year.
        current_year: The year of the reported status.
        status: The target and limits.
        projections: Projections and risks.
        profile_values: The values at which to profile each.
        retrospective_years: Refit without the last 1, 2, … years.
        sensitivities: Refits, by name, with the settings that differ.
        sample_sensitivities: Sample those too.
        reweighting: Iterative reweighting.
        prior_draws: Draws for a prior predictive check.
        interval: The probability between the limits.
        catch_penalty: The penalty on exploitation above its cap.
        starts: Searches for the mode.
        sampler: The sampler's settings.
        read: How the tables were saved.
        title: The report's title.
        notes: Assumptions to state in the report.

    Returns:
        The stock's history and status, with every trial that was asked for.

    Raises:
        InputError: For a mistake in the data or the settings.
        FitError: If the fit does not converge.
    """
    options = plain(given_keywords(locals(), *_NOT_SETTINGS, default=AS_SET))
    if isinstance(profile, str):
        options["profile"] = [profile]
    held = {name: _source(table) for name, table in (tables or {}).items()}
    sources = Sources(tables=held, catch=_source(catches_of(catch)), index=_source(index))
    values, path = read_settings(settings)
    name = str(path or "Settings")
    if path:
        sources.folder = path.parent
        sources.record(path)
    if out is not None:
        _check_out(Path(out), sources)
    values = with_defaults("assess", overridden(values, options), name)
    try:
        fitted = run_assessment(values, sources, mpd=mpd, source=name, progress=progress)
    except NotConvergedError as error:
        if out is None or error.table is None:
            raise
        folder = ResultFolder(out, sources.files, command="assess")
        folder.write_apart(UNCONVERGED_FILE, error.table)
        where = f"Each parameter's diagnostics are in {folder.path / UNCONVERGED_FILE}."
        raise FitError(" ".join(map(str, (error, where, *folder.notices)))) from error
    fitted = replace(fitted, diagnostics=with_retired_diagnostics(fitted.diagnostics))
    run = Run.of(
        fitted.settings.model_dump(mode="json", exclude_none=True),
        sources.files,
        method=fitted.method,
        diagnostics=fitted.diagnostics,
        description=fitted.description,
        current_year=fitted.current_year,
    )
    result = Assessment._from(fitted, run=run)
    return result if out is None else result.save(out, report=report)


def _source(given: object) -> Any:
    """A path or a DataFrame, or None if none was given."""
    given = as_pandas(given)
    if given is None or isinstance(given, pd.DataFrame):
        return given
    if isinstance(given, str | PathLike):
        return Path(given)
    raise InputError(f"Cannot read a {type(given).__name__}. Give a path or a DataFrame.")


def _check_out(out: Path, sources: Sources) -> None:
    """Before the fit, so that a slip here does not waste it."""
    ResultFolder(out, sources.files, command="assess")
    if isinstance(sources.index, Path) and is_among(sources.index, [out]):
        raise InputError(
            f"{out} holds the index. Choose another {spell('out')} for the assessment."
        )
