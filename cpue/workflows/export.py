"""`cpue export` as a Python call."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from cpue.errors import InputError, Notice
from cpue.indices.export import (
    Export,
    ExportSettings,
    check_format,
    load_index,
    series_from_table,
    write_export,
)
from cpue.settings import validate
from cpue.storage import read_run


def export(
    source: str | Path | pd.DataFrame,
    *,
    format: str,
    out: str | Path,
    index: str | None = None,
    region: str | None = None,
    process_error: float | None = None,
    inflate: Mapping[int | str, float] | None = None,
    **options: Any,
) -> Export:
    """Write an index for `ss3`, `casal2`, `casal`, `jabba` or `spict`, or every table as `xlsx`.

    `source` is the result folder of `standardise`, or a table of `fishing_year`, `index` and
    `se_log`. `out` is a file, or a folder to put one in. `inflate` multiplies chosen years' log
    SEs, as in `{"1990-1993": 3}`. `options` are the other export settings, such as `fleet=2`.
    """
    program = check_format(format)
    named = {"index": index, "region": region, "process_error": process_error, "inflate": inflate}
    options |= {name: value for name, value in named.items() if value is not None}
    settings = validate(ExportSettings, options, "Export")
    is_folder = Path(out).is_dir() or str(out).endswith(("/", os.sep))
    if not isinstance(source, pd.DataFrame):
        _protect_results(Path(source), Path(out))
    if program == "xlsx":
        return _export_workbook(
            source, Path(out, "tables.xlsx") if is_folder else Path(out), settings
        )
    load = series_from_table if isinstance(source, pd.DataFrame) else load_index
    series = load(
        source, index_type=settings.index, region=settings.region, omit_years=settings.omit_years
    )
    return write_export(series, program, settings, Path(out), is_folder=is_folder)


def _export_workbook(source: Any, path: Path, settings: ExportSettings) -> Export:
    from cpue.indices.export.workbook import write_workbook

    if isinstance(source, pd.DataFrame):
        raise InputError("A workbook holds a result folder's tables. Give the folder, not a table.")
    write_workbook(Path(source), path)
    if not (settings.process_error or settings.inflate or settings.omit_years):
        return Export((path,))
    message = "The workbook holds the tables as fitted: no error is added and no year left out."
    return Export((path,), (Notice("workbook-as-fitted", message, warning=False),))


def _protect_results(folder: Path, out: Path) -> None:
    results = ["run.json", *read_run(folder, "standardise").get("files", ())]
    if any(
        out.resolve() == (folder / name).resolve()
        for name in results
        if not name.startswith("exports/")
    ):
        raise InputError(f"{out} is one of the run's own results. Choose another --out.")
