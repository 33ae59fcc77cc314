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
    looks_exported,
    program_files,
    series_from_table,
)
from cpue.settings import given, validate
from cpue.workflows.output.keeping import is_among
from cpue.workflows.output.single_files import write_exports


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
    options |= given(index=index, region=region, process_error=process_error, inflate=inflate)
    settings = validate(ExportSettings, options, "Export")
    if program != "ss3" and (settings.rows_only or settings.merge_into):
        raise InputError("--rows-only and --merge-into are only for --format ss3. Remove them.")
    is_folder = Path(out).is_dir() or str(out).endswith(("/", os.sep))
    contents, notices = export_contents(source, program, settings, Path(out), is_folder)
    original = [Path(settings.merge_into).expanduser()] if settings.merge_into else []
    if any(is_among(path, original) for path in contents):
        raise InputError(f"The copy would replace {original[0]} itself. Choose another --out.")
    folder = None if isinstance(source, pd.DataFrame) else Path(source)
    kept = write_exports(contents, folder, lambda path: looks_exported(path, settings.label))
    return Export(tuple(contents), (*notices, *kept))


def export_contents(
    source: str | Path | pd.DataFrame,
    program: str,
    settings: ExportSettings,
    out: Path,
    is_folder: bool,
) -> tuple[dict[Path, bytes], list[Notice]]:
    """Each file of an export, not yet written, and what its user should know."""
    if program == "xlsx":
        return _workbook(source, out / "tables.xlsx" if is_folder else out, settings)
    load = series_from_table if isinstance(source, pd.DataFrame) else load_index
    series = load(
        source,
        index_type=settings.index,
        region=settings.region,
        omit_years=settings.omit_years,
        periods=True,
    )
    return program_files(series, program, settings, out, is_folder=is_folder)


def _workbook(
    source: Any, path: Path, settings: ExportSettings
) -> tuple[dict[Path, bytes], list[Notice]]:
    from cpue.indices.export.workbook import workbook

    if isinstance(source, pd.DataFrame):
        raise InputError("A workbook holds a result folder's tables. Give the folder, not a table.")
    content, notices = workbook(Path(source))
    if settings.process_error or settings.inflate or settings.omit_years:
        message = (
            "The workbook holds the tables as fitted, whatever the flags for errors and years."
        )
        notices.append(Notice("workbook-as-fitted", message, warning=False))
    return {path: content}, notices
