"""Write a standardisation's folder in stages. After each, run.json lists what is there."""

from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from cpue.diagnostics.convergence import write_draws
from cpue.diagnostics.suite import Diagnostics
from cpue.errors import InputError, Notice
from cpue.indices.export import ExportSettings
from cpue.logbook.files import GROOMING_FILES
from cpue.storage import write_bytes
from cpue.workflows.export import export_contents
from cpue.workflows.output import ResultFolder
from cpue.workflows.standardisation.inputs import Inputs
from cpue.workflows.standardisation.result import Standardisation
from cpue.workflows.standardisation.settings import recorded_settings


class Output:
    def __init__(self, out: str | Path, inputs: Inputs) -> None:
        self._settings = inputs.settings
        expected = (*GROOMING_FILES, "index.csv")
        self._folder = ResultFolder(out, inputs.files, command="standardise", expected=expected)

    def write_fit(self, result: Standardisation) -> None:
        self._folder.write(result.tables, logbook=result.fit.logbook, notices=result.notices)
        if result.fit.spec.engine == "nuts":
            with self._folder.adding() as stage:
                write_draws(result.fit, stage / "draws.nc")
        self._record(result)

    def write_diagnostics(
        self, result: Standardisation, tables: Mapping[str, pd.DataFrame]
    ) -> None:
        self._folder.write({f"diagnostics/{name}": table for name, table in tables.items()})
        self._record(result)

    def write_report(self, result: Standardisation, diagnostics: Diagnostics) -> None:
        from cpue.report.standardisation import Results, standardisation_page

        settings = self._settings
        page = standardisation_page(
            Results(
                settings.title,
                settings.description,
                result.fit,
                result.indices,
                result.tables,
                diagnostics,
                result.notices,
                settings.index.reference_year,
            )
        )
        self._folder.write_report(page)

    def finish(self, result: Standardisation) -> tuple[Notice, ...]:
        """Write the exports. Return the result's notices, with those of writing its folder."""
        wanted, folder = self._settings.export, self._folder.path
        options = ExportSettings(**wanted.model_dump(exclude={"formats"}, exclude_unset=True))
        notices = list(result.notices)
        for name in dict.fromkeys(wanted.formats):
            try:
                contents, said = export_contents(folder, name, options, Path("exports"), True)
            except InputError as error:
                raise InputError(
                    f"The {name} export failed. {error} The other results are in {folder}, and "
                    "`cpue export` can use them."
                ) from error
            with self._folder.adding() as stage:
                for path, content in contents.items():
                    write_bytes(content, stage / path)
            notices += said
        return self._folder.with_notices(notices)

    def _record(self, result: Standardisation) -> None:
        fit = result.fit
        settled = {"smooths": fit.spec.smooths, "period": fit.periods.kind}
        model = self._settings.model.model_copy(update=settled)
        settings = self._settings.model_copy(update={"model": model})
        self._folder.record(
            recorded_settings(settings),
            result.notices,
            formulas={part.name: str(part.formula) for part in fit.parts},
            smooths=fit.spec.smooths,
            period=fit.periods.kind,
            reference_year=self._settings.index.reference_year,
            year_start_month=fit.logbook.calendar.start_month,
        )
