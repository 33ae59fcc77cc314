"""What `cpue.standardise` returns."""

from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import pandas as pd

from cpue.calling import in_python
from cpue.diagnostics.convergence import write_draws
from cpue.diagnostics.suite import Diagnostics, add_places, diagnose
from cpue.errors import InputError, Notice
from cpue.fitted import Fit
from cpue.folders import is_passed_on, with_warnings
from cpue.indices.export import ExportSettings
from cpue.indices.tables import stored_indices
from cpue.logbook import Account, Logbook, LogbookSource
from cpue.models.saving import MODEL_FILE
from cpue.options import spell_command
from cpue.report.page import Page
from cpue.report.summary import Summary
from cpue.results.reading import Stored
from cpue.results.result import CannotDraw, Result, records_of
from cpue.results.writing import ResultFolder
from cpue.storage import write_bytes
from cpue.workflows.export import export_contents
from cpue.workflows.standardise.fitting import Standardised, StoredModel
from cpue.workflows.standardise.settings import (
    ExportOptions,
    StandardiseSettings,
    recorded_settings,
    stored_settings,
)

if TYPE_CHECKING:
    from cpue.report.standardisation import Results

_INDEX_COLUMNS = ["fishing_year", "period", "season", "index", "cv", "lower", "upper", "n_records"]
_MOST_COEFFICIENTS = 20


class Output:
    def __init__(
        self,
        folder: ResultFolder,
        settings: StandardiseSettings,
        inputs: Collection[Mapping[str, str]],
    ) -> None:
        """`inputs` are the name and hash of each file that was read."""
        self._folder, self._settings, self._inputs = folder, settings, inputs

    def write_fit(self, result: Standardised, later: Collection[str] = ()) -> None:
        """`later` names the tables that `write_diagnostics` will write."""
        tables = {name: table for name, table in result.tables.items() if name not in later}
        self._folder.write(tables, logbook=result.fit.logbook, notices=result.notices)
        with self._folder.adding() as stage:
            write_bytes(result.model.packed(), stage / MODEL_FILE)
        if result.fit.spec.engine == "nuts":
            with self._folder.adding() as stage:
                write_draws(result.fit, stage / "draws.nc")
        self._record(result)

    def write_diagnostics(self, result: Standardised, tables: Mapping[str, pd.DataFrame]) -> None:
        self._folder.write({f"diagnostics/{name}": table for name, table in tables.items()})
        self._record(result)

    def write_report(self, result: Standardised, diagnostics: Diagnostics) -> None:
        self._folder.write_report(report_page(result, self._settings, diagnostics))

    def finish(self, result: Standardised) -> tuple[Notice, ...]:
        """Write the exports. Return the result's notices, with those of writing its folder."""
        said = add_exports(self._folder, self._settings.export)
        return self._folder.with_notices([*result.notices, *said])

    def _record(self, result: Standardised) -> None:
        settings, details = run_record(result.fit, self._settings)
        self._folder.record(settings, result.notices, inputs=self._inputs, **details)


def add_exports(folder: ResultFolder, wanted: ExportOptions) -> list[Notice]:
    """They are made from the folder's own tables."""
    options = ExportSettings(**wanted.model_dump(exclude={"formats"}, exclude_unset=True))
    notices = []
    for name in dict.fromkeys(wanted.formats):
        try:
            contents, said = export_contents(folder.path, name, options, Path("exports"), True)
        except InputError as error:
            raise InputError(
                f"The {name} export failed. {error} The other results are in {folder.path}, and "
                f"{spell_command('export')} can use them."
            ) from error
        with folder.adding() as stage:
            for path, content in contents.items():
                write_bytes(content, stage / path)
        notices += [notice for notice in said if not is_passed_on(notice)]
    return notices


def run_record(fit: Fit, settings: StandardiseSettings) -> tuple[dict[str, Any], dict[str, Any]]:
    """For run.json: the settings, and what the fit settled."""
    settled = {"smooths": fit.spec.smooths, "period": fit.periods.kind}
    model = settings.model.model_copy(update=settled)
    return recorded_settings(settings.model_copy(update={"model": model})), {
        "formulas": {part.name: str(part.formula) for part in fit.parts},
        **settled,
        "reference_year": settings.index.reference_year,
        "year_start_month": fit.logbook.calendar.start_month,
    }


def report_page(
    result: Standardised, settings: StandardiseSettings, diagnostics: Diagnostics
) -> Page:
    from cpue.report.standardisation import standardisation_page

    results = report_results(result, settings, diagnostics)
    return standardisation_page(replace(results, tables=result.tables | diagnostics.tables))


def report_results(
    result: Standardised, settings: StandardiseSettings, diagnostics: Diagnostics
) -> "Results":
    from cpue.report.standardisation import Results

    return Results(
        settings.title,
        settings.description,
        result.fit,
        result.indices,
        result.tables,
        diagnostics,
        result.notices,
        settings.index.reference_year,
    )


@dataclass(frozen=True, eq=False, repr=False)
class Standardisation(Result, Standardised):
    """A model fitted to a logbook, with its indices and diagnostics.

    Attributes:
        indices: Each type of index, for the whole stock and each region.
        tables: Each table of the result folder, by name.
        settings: The validated settings.
        account: How the logbook was read. Print it, or take its `table()`.
    """

    command = "standardise"
    _main_figure = "index"

    settings: StandardiseSettings
    account: Account
    _diagnostics: Diagnostics | None = None  # None if it was loaded

    @property
    @in_python
    def fit(self) -> Fit:
        """The fitted model. A loaded result rebuilds it on first use."""
        return self.model.fit

    @in_python
    def index(self, index_type: str | None = None, *, region: str = "all") -> pd.DataFrame:
        """One index, with a row for each year or period.

        Args:
            index_type: Such as `"abundance"`. Default: the first that was asked for.
            region: A region's name, or `"all"` for the whole stock.
        """
        return with_warnings(self._find(index_type, region).table.copy(), self._announced)

    @in_python
    def covariance(self, index_type: str | None = None, *, region: str = "all") -> pd.DataFrame:
        """The covariance between years of an index's logarithm. Arguments are as for `index`."""
        return self._find(index_type, region).covariance.copy()

    def coefficients(self) -> pd.DataFrame:
        """Each fixed coefficient and random effect on the link scale, with its SE and limits."""
        return self.table("coefficients")

    @in_python
    def residuals(self) -> pd.DataFrame:
        """Each record's `observed` and `fitted` value and its quantile `residual`.

        Residuals are standard normal if the model is right. `file` and `line` name the record,
        and a delta model has rows for each `part`.
        """
        if "residuals" not in self.tables:
            raise InputError(
                "This folder holds no residuals: it is public, or its run was cut short. Load a "
                "whole folder that was written without `public`."
            )
        return self.table("residuals")

    @in_python
    def predict(
        self, records: Logbook | Result | LogbookSource | None = None, *, draws: int = 1000
    ) -> pd.DataFrame:
        """Predict the mean catch of records, on the catch's own scale.

        Args:
            records: A table or file with the formula's columns, under the logbook's headers or
                their roles. Default: the records that were fitted.
            draws: How many posterior draws give the limits.

        Returns:
            A row for each record. `prediction` (also called `expected`) is the mean catch, and
            `lower` and `upper` are 95% limits on that mean. `unseen` names any term whose level
            was not fitted, such as a new vessel.
        """
        table = self.fit.predict(
            self.fit.logbook if records is None else records_of(records), draws
        )
        table.insert(0, "prediction", table["expected"])
        return table

    @property
    def _headline(self) -> str:
        table = self.indices[0].table
        years = table["fishing_year"]
        formula = self._formulas[-1]
        return (
            f"{formula if len(formula) <= 150 else formula[:149] + '…'}; "
            f"{table['n_records'].sum():,.0f} records, {years.min()}-{years.max()}"
        )

    @property
    def _formulas(self) -> list[str]:
        return list(self.run.details["formulas"].values())

    def _summary(self) -> Summary:
        first, spec, tables = self.indices[0], self.settings.model, self.tables
        facts = {
            "Formula": self._formulas[-1],
            "Presence": self._formulas[0] * (len(self._formulas) > 1),
            "Model": first.model * (first.model != "formula"),
            "Family": f"{spec.distribution.name}, by {spec.engine}",
            "Records": f"{first.table['n_records'].sum():,.0f} used",
            **self.account.headlines(),
        }
        year = self.settings.index.reference_year
        scale = "has a geometric mean of 1" if year is None else f"is 1 in {year}"
        shown = {
            f"The {first.index_type} index, which {scale}, and 95% limits": first.table.filter(
                _INDEX_COLUMNS
            ),
            "Fixed coefficients besides the year's, on the link scale": self._fixed_coefficients(),
            "Smooths and their effective degrees of freedom": tables.get("smooths"),
            "Variances and other parameters": tables.get("hyperparameters"),
            "Stepwise selection": tables.get("selection"),
            "Cross-validation": tables.get("cross_validation"),
        }
        if len(self._formulas) == 1:
            shown = {
                caption: table.drop(columns="part", errors="ignore")
                for caption, table in shown.items()
                if table is not None
            }
        return Summary(self.settings.title, facts, shown, self._announced)

    def _fixed_coefficients(self) -> pd.DataFrame | None:
        """Leaves out the year, smooths and long factors, whose levels say little one by one."""
        if (table := self.tables.get("coefficients")) is None:
            return None
        is_short = table.groupby(["part", "term"])["term"].transform("size") <= _MOST_COEFFICIENTS
        is_curve = table["term"].str.match(r"(?:s|te|ti|ns|bs)\(")
        is_time = table["term"].isin(["fishing_year", "period"])
        table = table[(table["kind"] == "fixed") & is_short & ~is_curve & ~is_time]
        return table.fillna({"level": ""}).drop(columns=["kind", "n_records"], errors="ignore")

    def _pages(self) -> Iterator[Callable[[], Page]]:
        from cpue.report.standardisation.index import index_page

        yield partial(index_page, self.indices[0].table)
        try:
            fit = self.fit
        except InputError as error:
            raise CannotDraw(str(error)) from error
        found = self._diagnostics
        if found is None:
            found = Diagnostics(dict(self.tables))
            add_places(found, fit, [i for i in self.indices if i.region == "all"], full=True)
        yield partial(report_page, self, self.settings, found)
        if self._lacks_refits:
            yield self._complete_page

    @property
    def _lacks_refits(self) -> bool:
        omitted = self._diagnostics.omitted if self._diagnostics else {}
        return "steps" not in self.tables | omitted and not self._pictures

    def _complete_page(self) -> Page:
        assert self._complete._diagnostics
        return report_page(self._complete, self.settings, self._complete._diagnostics)

    @cached_property
    def _complete(self) -> Self:
        """With the diagnostics that refit the model, which are made only for a report."""
        found = diagnose(
            self.fit,
            self.indices,
            self.settings.diagnostics,
            cross_validation=self.settings.cross_validation,
            grid=self.model.request.grid,
        )
        notices = tuple(dict.fromkeys((*self.notices, *found.notices)))
        return replace(self, tables=self.tables | found.tables, notices=notices, _diagnostics=found)

    def _write(self, folder: ResultFolder, report: bool) -> Self:
        result = self._complete if report and self._lacks_refits else self
        assert result._diagnostics
        output = Output(folder, self.settings, self.run.inputs)
        output.write_fit(result, later=result._diagnostics.tables)
        output.write_diagnostics(result, result._diagnostics.tables)
        if report:
            output.write_report(result, result._diagnostics)
        return replace(result, notices=output.finish(result))

    @classmethod
    def _read(cls, stored: Stored) -> Self:
        tables = stored.tables() | stored.tables("diagnostics")
        model = StoredModel(
            str(stored.path),
            tables.get("coefficients"),
            stored.files.get(MODEL_FILE),
            stored.files.get("groomed.csv"),
            stored.record,
        )
        indices = stored_indices(stored.table("index"), stored.table("covariance"), tables)
        settings = stored_settings(stored.record["settings"], stored.path)
        return cls(model, indices, tables, stored.notices, settings, stored.account)
