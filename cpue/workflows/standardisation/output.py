"""Write a standardisation's folder in stages. After each, run.json lists what is there."""

from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from cpue.diagnostics.convergence import write_draws
from cpue.diagnostics.suite import Diagnostics
from cpue.errors import InputError, Notice
from cpue.fitted import Fit
from cpue.indices.export import ExportSettings
from cpue.models.saving import MODEL_FILE
from cpue.report.page import Page
from cpue.storage import write_bytes
from cpue.workflows.export import export_contents
from cpue.workflows.output import ResultFolder
from cpue.workflows.standardisation.result import Standardised
from cpue.workflows.standardisation.settings import (
    ExportOptions,
    StandardiseSettings,
    recorded_settings,
)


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
                "`cpue export` can use them."
            ) from error
        with folder.adding() as stage:
            for path, content in contents.items():
                write_bytes(content, stage / path)
        notices += said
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
    from cpue.report.standardisation import Results, standardisation_page

    return standardisation_page(
        Results(
            settings.title,
            settings.description,
            result.fit,
            result.indices,
            result.tables | diagnostics.tables,
            diagnostics,
            result.notices,
            settings.index.reference_year,
        )
    )
