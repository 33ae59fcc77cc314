"""Write a standardisation's folder in stages. After each, run.json lists what is there."""

from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

import pandas as pd

from cpue.diagnostics.convergence import write_draws
from cpue.diagnostics.suite import Diagnostics
from cpue.errors import InputError, Notice
from cpue.logbook import write_grooming
from cpue.logbook.files import GROOMING_FILES
from cpue.storage import write_run, write_table
from cpue.workflows.export import export
from cpue.workflows.folder import ResultFolder
from cpue.workflows.standardisation.inputs import Inputs
from cpue.workflows.standardisation.result import Standardisation
from cpue.workflows.standardisation.settings import recorded_settings

_DRAWS = "draws.nc"


class Output:
    def __init__(self, out: str | Path, inputs: Inputs) -> None:
        self._inputs, self._settings = inputs, inputs.settings
        self._folder = ResultFolder(out, inputs.files, command="standardise")
        self._folder.require_free(GROOMING_FILES)
        self._run: dict[str, Any] = {}

    def write_fit(self, result: Standardisation) -> None:
        self._folder.require_free(f"{name}.csv" for name in result.tables)
        self._folder.clear()
        self._folder.claim(GROOMING_FILES)
        write_grooming(result.fit.logbook, self._folder.path)
        self._write_tables(result.tables)
        if result.fit.spec.engine == "nuts":
            self._folder.claim([_DRAWS])
            write_draws(result.fit, self._folder.path / _DRAWS)
        self._record(result)

    def write_diagnostics(
        self, result: Standardisation, tables: Mapping[str, pd.DataFrame]
    ) -> None:
        self._write_tables({f"diagnostics/{name}": table for name, table in tables.items()})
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
        self._folder.claim(page.files())
        page.write(self._folder.path, self._run)
        self._record(result)

    def write_exports(self, result: Standardisation) -> list[Notice]:
        wanted, folder = self._settings.export, self._folder.path
        options = wanted.model_dump(exclude={"formats"}, exclude_unset=True)
        notices: list[Notice] = []
        for name in dict.fromkeys(wanted.formats):
            try:
                done = export(folder, format=name, out=f"{folder}/exports/", **options)
            except InputError as error:
                raise InputError(
                    f"The {name} export failed. {error} The other results are in {folder}, and "
                    "`cpue export` can use them."
                ) from error
            self._folder.claim(path.relative_to(folder).as_posix() for path in done.paths)
            self._record(result)
            notices += done.notices
        return list(dict.fromkeys(notices))

    def _write_tables(self, tables: Mapping[str, pd.DataFrame]) -> None:
        self._folder.claim(f"{name}.csv" for name in tables)
        for name, table in tables.items():
            write_table(table, self._folder.path / f"{name}.csv")

    def _record(self, result: Standardisation) -> None:
        fit = result.fit
        self._run = write_run(
            self._folder.path,
            "standardise",
            recorded_settings(self._settings),
            self._inputs.files,
            formulas={part.name: str(part.formula) for part in fit.parts},
            reference_year=self._settings.index.reference_year,
            year_start_month=fit.logbook.calendar.start_month,
            notices=[asdict(notice) for notice in result.notices],
            files=self._folder.files,
        )
        self._folder.finish()
