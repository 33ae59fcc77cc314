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
from cpue.options import spell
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

    Args:
        source: The result of `standardise`, its folder, or a table of `fishing_year`, `index` and
            `se_log`.
        format: `ss3`, `casal2`, `casal`, `jabba`, `spict` or `xlsx`.
        out: A file, or a folder to put one in.
        index: The index type. Default: the run's first.
        region: Default: `"all"`, the whole stock.
        process_error: A CV, added in quadrature to each year's.
        inflate: Factors on chosen years' log SEs, as in `{"1990-1993": 3}`.
        omit_years: Years to leave out, such as `"1990-1993,1998"`.
        label: The series' name. Default: `"cpue"`.
        units: Whether catch was weighed or counted.
        fleet: SS3: the index's fleet.
        fleets: SS3: how many fleets the model has.
        rows_only: SS3: write just the index's rows.
        merge_into: SS3: a data file, of which a copy is written with the index in it.
        month: SS3: the month of the model year.
        time_step: Casal2: the time step's label. CASAL: its number.
        time_step_proportion: Casal2, CASAL: the share of the step's mortality gone by.
        categories: Casal2: the categories to sum.
        selectivities: Casal2: one for all categories, or one each. CASAL: the ogive.
        catchability: Casal2, CASAL: the catchability's label.
        area: CASAL: the area, in a model with several.
        catch_years: JABBA: the years of the catch series.
        calendar_time: SPiCT: catches are timed by the calendar.

    Returns:
        The `paths` written, and `notices` of what to check.
    """
    options = plain(given_keywords(locals(), "source", "format", "out"))
    program, table = check_format(format), as_pandas(source)
    if not isinstance(table, pd.DataFrame | str | os.PathLike):
        raise InputError(f"Cannot export a {type(table).__name__}. Give a result or a table.")
    source = table if isinstance(table, pd.DataFrame) else Path(table)
    settings = validate(ExportSettings, options, "Export")
    if program != "ss3" and (settings.rows_only or settings.merge_into):
        raise InputError(
            f"{spell('rows_only', True)} and {spell('merge_into')} are only for "
            f"{spell('format', 'ss3')}. Remove them."
        )
    is_folder = Path(out).is_dir() or str(out).endswith(("/", os.sep))
    contents, notices = export_contents(source, program, settings, Path(out), is_folder)
    original = [Path(settings.merge_into).expanduser()] if settings.merge_into else []
    if any(is_among(path, original) for path in contents):
        raise InputError(
            f"The copy would replace {original[0]} itself. Choose another {spell('out')}."
        )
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
    from cpue.indices.export.files import workbook

    if isinstance(source, pd.DataFrame):
        raise InputError("A workbook holds a result folder's tables. Give the folder, not a table.")
    content, notices = workbook(Path(source))
    if settings.process_error or settings.inflate or settings.omit_years:
        message = (
            "The workbook holds the tables as fitted, whatever the flags for errors and years."
        )
        notices.append(Notice("workbook-as-fitted", message, warning=False))
    return {path: content}, notices
