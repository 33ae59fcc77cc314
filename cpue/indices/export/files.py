"""Which files each format is written to, and what its user must still do."""

import io
import math
import re
import zipfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

import pandas as pd

from cpue.errors import InputError, Notice, listing
from cpue.indices.export import programs
from cpue.indices.export.programs import WORKBOOK_MARK
from cpue.indices.export.series import IndexSeries, open_standardisation, unobserved
from cpue.indices.export.settings import ExportSettings
from cpue.indices.export.ss3 import merged_data_file
from cpue.options import spell, spell_command
from cpue.storage import read_table


@dataclass(frozen=True)
class Format:
    """A program's input. Validation, help and the docs all read `FORMATS`."""

    summary: str
    write: Callable[[IndexSeries, ExportSettings], str | tuple[str, str]] | None
    file: str
    needs: tuple[str, ...] = ()  # settings that stand for facts about the user's own model
    periods: Literal["rows", "blocks", "none"] = "rows"  # how it holds quarters or months


FORMATS = {
    "ss3": Format("Stock Synthesis", programs.ss3, "ss3.dat", ("fleet", "fleets")),
    "casal2": Format(
        "Casal2",
        programs.casal2,
        "casal2.csl2",
        ("time_step", "categories", "selectivities", "catchability"),
        "blocks",
    ),
    "casal": Format("CASAL", programs.casal, "casal.csl", ("time_step", "catchability"), "blocks"),
    "jabba": Format("JABBA", programs.jabba, "cpue.csv", ("catch_years",), "none"),
    "spict": Format("SPiCT", programs.spict, "spict.R"),
    "xlsx": Format("A workbook of every table", None, "tables.xlsx"),
}


@dataclass(frozen=True)
class Export:
    """The files written, and what to check before an assessment reads them."""

    paths: tuple[Path, ...]
    notices: tuple[Notice, ...] = ()


def check_format(name: str) -> str:
    known = {**{name: name for name in FORMATS}, "workbook": "xlsx"}
    if name.strip().lower() not in known:
        raise InputError(f"No export format is named {name!r}. Use one of: {listing(FORMATS)}.")
    return known[name.strip().lower()]


def program_files(
    series: IndexSeries, program: str, settings: ExportSettings, out: Path, *, is_folder: bool
) -> tuple[dict[Path, bytes], list[Notice]]:
    """Format `series` for `program`, as the file `out` or as the usual files in that folder."""
    form = FORMATS[program]
    assert form.write is not None
    if series.periods_a_year > 1 and form.periods == "none":
        raise InputError(
            f"{form.summary} takes one value a year, and this index is by quarter, month or "
            f"season. Standardise again with {spell('period', 'year')}."
        )
    if program == "ss3" and settings.merge_into:
        content, notices = merged_data_file(series, settings)
        path = out / Path(settings.merge_into).name if is_folder else out
        return {path: content}, [*series.notices, *notices, *_not_inflated(series, settings)]
    if series.periods_a_year > 1 and form.periods == "blocks":
        written: str | tuple[str, str] = "\n".join(
            str(form.write(*each)) for each in _by_period(series, settings)
        )
    else:
        written = form.write(series, settings)
    if isinstance(written, str):
        texts = {out / form.file if is_folder else out: written}
    else:
        texts = dict(zip(_jabba_paths(out, settings.label, is_folder), written, strict=True))
    contents = {path: text.encode() for path, text in texts.items()}
    return contents, [
        *series.notices,
        *_reminders(series, program, settings),
        *_not_inflated(series, settings),
    ]


def looks_exported(path: Path, label: str) -> bool:
    """Whether cpue exported a file, judging by its comment or, for JABBA, by its header."""
    if zipfile.is_zipfile(path):
        with suppress(KeyError, zipfile.BadZipFile), zipfile.ZipFile(path) as book:
            return programs.WORKBOOK_MARK.encode() in book.read("docProps/core.xml")
        return False
    with path.open(encoding="utf-8-sig", errors="replace") as stream:
        first = stream.readline(1000).rstrip()
    return first.startswith(programs.TEXT_MARK) or first == f"Year,{label}"


def _by_period(
    series: IndexSeries, settings: ExportSettings
) -> Iterator[tuple[IndexSeries, ExportSettings]]:
    """One observation for each period, in a time step of its own, all with one catchability."""
    step = settings.time_step or "1"
    for period, rows in series.table.groupby("period"):
        changes = {
            "label": f"{settings.label}_{period}",
            "catchability": settings.catchability or f"q_{settings.label}",
            "time_step": str(int(step) + period - 1) if step.isdigit() else f"{step}_{period}",
            "inflate": {y: f for y, f in settings.inflate.items() if y in {*rows["fishing_year"]}},
        }
        yield replace(series, table=rows), settings.model_copy(update=changes)


def _jabba_paths(out: Path, label: str, is_folder: bool) -> tuple[Path, Path]:
    if is_folder or out.suffix.lower() != ".csv":
        name = "" if label == "cpue" else label
        return out / f"cpue{name}.csv", out / f"se{name}.csv"
    if out.name.startswith("cpue"):
        return out, out.with_name("se" + out.name.removeprefix("cpue"))
    return out, out.with_stem(f"{out.stem}_se")


def _reminders(series: IndexSeries, program: str, settings: ExportSettings) -> list[Notice]:
    """Remind the user of defaults that are only placeholders for their own model's values."""
    first, last = series.span
    needed = ("fleet",) if program == "ss3" and settings.rows_only else FORMATS[program].needs
    flags = [spell(name) for name in needed if name not in settings.model_fields_set]
    reminders = []
    if flags:
        message = (
            f"JABBA needs a row for each year of catch; these run {first}-{last}."
            if program == "jabba"
            else f"The {program} export holds placeholders that must match your model."
        )
        reminders.append(Notice("export-defaults", message, f"Set {listing(flags)}.", False))
    return [*reminders, *_cautions(program, settings)]


def _cautions(program: str, settings: ExportSettings) -> Iterator[Notice]:
    """Warn where the assessment program would treat the export in an unexpected way."""
    if program == "ss3" and not settings.rows_only and (settings.fleets or settings.fleet) > 1:
        yield Notice(
            "ss3-whole-section",
            "This is a whole abundance section. Pasted over your model's, it removes the other "
            "fleets' indices and resets their units.",
            f"If they have any, use {spell('merge_into', 'DATA_FILE')} or "
            f"{spell('rows_only', True)}.",
        )
    if program == "jabba":
        yield Notice(
            "jabba-variance",
            "By default JABBA adds variance of its own to these errors"
            + (", which hold the process error already" if settings.process_error else "")
            + ".",
            "To use them as they are, give build_jabba sigma.est = FALSE and fixed.obsE = 0.",
            warning=bool(settings.process_error),
        )
    if program == "spict":
        message = (
            "The file fixes SPiCT's sdi so that it sees the total error, unless inp has other "
            "indices whose sdi is estimated. R then gives a warning."
            if settings.process_error
            else "SPiCT estimates the size of the errors, and takes only their ratios from here."
        )
        yield Notice("spict-error", message, warning=False)


def _not_inflated(series: IndexSeries, settings: ExportSettings) -> Iterator[Notice]:
    if absent := sorted(set(settings.inflate) - set(series.table["fishing_year"])):
        message = f"The index has no value to inflate in {listing(absent)}."
        yield Notice("inflate-absent", message, f"Check {spell('inflate')}.")


# A row for each record or grid cell: these can outgrow a sheet, and stay in their CSV files.
_BULKY = {"groomed", "rejected", "residuals", "held_out", "predictions"}
_MOST_ROWS = 200_000
_NAME_COLUMNS = ("model", "region", "area", "term", "level", "group", "file", "name", "rule")


def workbook(folder: Path) -> tuple[bytes, list[Notice]]:
    """One sheet for each table that the run wrote, the index first, then a list of contents."""
    import xlsxwriter

    stored = open_standardisation(folder)
    run, warnings = stored.record, stored.warnings()
    sheets: dict[str, pd.DataFrame] = {}
    contents = []
    for file in _tables(folder, run):
        name = re.sub(r"\W", "_", Path(file).stem)[:31]
        table = None if name in _BULKY else read_table(folder / file, _NAME_COLUMNS)
        if table is None or len(table) > _MOST_ROWS or name in sheets:
            contents.append(("(not included)", file))
        else:
            sheets[name] = table
            contents.append((name, file))
    notices = [*_leave_out_empty(sheets), *warnings]
    if warnings:
        rows = [(notice.message, notice.remedy) for notice in warnings]
        sheets["warnings"] = pd.DataFrame(rows, columns=["warning", "remedy"])
        contents.append(("warnings", "run.json"))
    sheets["contents"] = pd.DataFrame(contents, columns=["sheet", "file"])
    stream = io.BytesIO()
    with xlsxwriter.Workbook(stream, {"in_memory": True}) as book:
        book.set_properties({"comments": f"{WORKBOOK_MARK} {run['package_version']}"})
        for name, table in sheets.items():
            _add_sheet(book, name, table)
    return stream.getvalue(), notices


def _leave_out_empty(sheets: dict[str, pd.DataFrame]) -> list[Notice]:
    """Drop a region's periods with no records, which could be mistaken for observations."""
    index = sheets.get("index", pd.DataFrame())
    steps = index.filter(["region", "fishing_year", "period"])
    is_empty, notices = unobserved(steps.join(index.filter(["n_records"])))
    if not is_empty.any():
        return []
    empty = pd.MultiIndex.from_frame(steps[is_empty])
    others = steps.rename(columns={"fishing_year": "other_year", "period": "other_period"})
    for name in {"index", "covariance", "delta_parts"} & sheets.keys():
        for keys in (list(steps), list(others)):
            if {*keys} <= {*(table := sheets[name])}:
                sheets[name] = table[~pd.MultiIndex.from_frame(table[keys]).isin(empty)]
    return notices


def _tables(folder: Path, run: Mapping[str, Any]) -> list[str]:
    files = [f for f in run.get("files", ()) if f.endswith(".csv") and not f.startswith("exports/")]
    if not files or not all((folder / f).resolve().is_relative_to(folder.resolve()) for f in files):
        raise InputError(
            f"{folder}/run.json does not list its tables. Run {spell_command('standardise')} again."
        )
    return sorted(files, key=lambda file: (file != "index.csv", "/" in file))


def _add_sheet(book: Any, name: str, table: pd.DataFrame) -> None:
    sheet = book.add_worksheet(name)
    bold = book.add_format({"bold": True, "bottom": 1})
    sheet.freeze_panes(1, 0)
    for column, (heading, values) in enumerate(table.items()):
        sheet.write_string(0, column, str(heading), bold)
        cells = values.tolist()
        widest = max(len(cell) for cell in (str(heading), *cells) if isinstance(cell, str))
        sheet.set_column(column, column, min(60, max(11, widest + 2)))
        for row, cell in enumerate(cells, start=1):
            if isinstance(cell, bool):
                sheet.write_boolean(row, column, cell)
            elif isinstance(cell, str) or math.isinf(cell):
                sheet.write_string(row, column, str(cell))
            elif not math.isnan(cell):
                sheet.write_number(row, column, cell)
