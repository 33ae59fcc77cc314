"""`cpue export` as a Python call."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal

import pandas as pd

from cpue.calling import workflow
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
from cpue.options import given_in, spell, unused_notices
from cpue.results.overwriting import is_among
from cpue.results.writing import write_exports
from cpue.settings import plain, validate
from cpue.tables.load import Frame, as_pandas
from cpue.workflows.keywords import (
    FilePath,
    Names,
    Years,
    given_keywords,
)


@workflow
def export(
    source: FilePath | Frame,
    *,
    format: str,
    out: FilePath,
    index: str | None = None,
    region: str | None = None,
    process_error: float | None = None,
    inflate: Mapping[int | str, float] | None = None,
    omit_years: Years | None = None,
    label: str | None = None,
    units: Literal["biomass", "numbers"] | None = None,
    fleet: int | None = None,
    fleets: int | None = None,
    rows_only: bool | None = None,
    merge_into: FilePath | None = None,
    month: float | None = None,
    time_step: str | int | None = None,
    time_step_proportion: float | None = None,
    categories: Names | None = None,
    selectivities: Names | None = None,
    catchability: str | None = None,
    area: str | None = None,
    catch_years: Years | None = None,
    calendar_time: bool | None = None,
) -> Export:
    """Write an index as an assessment program's input, or every table as a workbook.

    Returns:
        The `paths` written, and `notices` of what to check.
    """
    options = plain(given_keywords(locals(), "source", "format", "out"))
    program, table = check_format(format), as_pandas(source)
    if not isinstance(table, pd.DataFrame | str | os.PathLike):
        raise InputError(f"Cannot export a {type(table).__name__}. Give a result or a table.")
    source = table if isinstance(table, pd.DataFrame) else Path(table).expanduser()
    settings = validate(ExportSettings, options, "Export")
    unused = unused_notices("export", given_in(settings), [program])
    is_folder = Path(out).is_dir() or str(out).endswith(("/", os.sep))
    contents, notices = export_contents(source, program, settings, Path(out), is_folder)
    original = [Path(settings.merge_into).expanduser()] if settings.merge_into else []
    if any(is_among(path, original) for path in contents):
        raise InputError(
            f"The copy would replace {original[0]} itself. Choose another {spell('out')}."
        )
    if isinstance(source, Path) and any(is_among(path, [source]) for path in contents):
        raise InputError(f"The export would replace {source}. Choose another {spell('out')}.")
    folder = None if _is_table(source) else Path(source)
    kept = write_exports(contents, folder, lambda path: looks_exported(path, settings.label))
    return Export(tuple(contents), (*unused, *notices, *kept))


def export_contents(
    source: Path | pd.DataFrame,
    program: str,
    settings: ExportSettings,
    out: Path,
    is_folder: bool,
) -> tuple[dict[Path, bytes], list[Notice]]:
    """Each file of an export, not yet written, and what its user should know."""
    if program == "xlsx":
        return _workbook(source, out / "tables.xlsx" if is_folder else out)
    load = series_from_table if _is_table(source) else load_index
    series = load(
        source,
        index_type=settings.index,
        region=settings.region,
        omit_years=settings.omit_years,
        periods=True,
    )
    return program_files(series, program, settings, out, is_folder=is_folder)


def _is_table(source: Path | pd.DataFrame) -> bool:
    return isinstance(source, pd.DataFrame) or source.is_file()


def _workbook(source: Any, path: Path) -> tuple[dict[Path, bytes], list[Notice]]:
    from cpue.indices.export.files import workbook

    if _is_table(source):
        raise InputError("A workbook holds a result folder's tables. Give the folder, not a table.")
    content, notices = workbook(Path(source))
    return {path: content}, notices
