"""Which files each format is written to, and what its user must still do."""

import zipfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

from cpue.errors import InputError, Notice, listing
from cpue.indices.export import programs
from cpue.indices.export.series import IndexSeries
from cpue.indices.export.settings import ExportSettings
from cpue.indices.export.ss3_merge import merged_data_file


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
    """`series` for `program`, as the file `out` or under the usual names in that folder."""
    form = FORMATS[program]
    assert form.write is not None
    if series.periods_a_year > 1 and form.periods == "none":
        raise InputError(
            f"{form.summary} takes one value a year, and this index is by quarter or month. "
            "Standardise again with --period year."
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
    """Whether a file bears the mark of an export. JABBA's have only their header to go by."""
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
    """Defaults that stand in for facts about the user's own model."""
    first, last = series.span
    needed = ("fleet",) if program == "ss3" and settings.rows_only else FORMATS[program].needs
    flags = [f"--{n.replace('_', '-')}" for n in needed if n not in settings.model_fields_set]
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
    """Where a program would do something other than its user might think."""
    if program == "ss3" and not settings.rows_only and (settings.fleets or settings.fleet) > 1:
        yield Notice(
            "ss3-whole-section",
            "This is a whole abundance section. Pasted over your model's, it removes the other "
            "fleets' indices and resets their units.",
            "If they have any, use --merge-into DATA_FILE or --rows-only.",
        )
    if program == "jabba":
        yield Notice(
            "jabba-variance",
            "By default JABBA adds variance of its own to these errors"
            + ", which hold the process error already" * bool(settings.process_error)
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
        yield Notice("inflate-absent", message, "Check --inflate.")
