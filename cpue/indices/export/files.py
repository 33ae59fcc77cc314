"""Which files each format is written to, and what its user must still do."""

import zipfile
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from cpue.errors import InputError, Notice, listing
from cpue.indices.export import programs
from cpue.indices.export.series import IndexSeries
from cpue.indices.export.settings import ExportSettings

_ONE_FILE = {
    "ss3": (programs.ss3, "ss3.dat"),
    "casal2": (programs.casal2, "casal2.csl2"),
    "casal": (programs.casal, "casal.csl"),
    "spict": (programs.spict, "spict.R"),
}
FORMATS = ("ss3", "casal2", "casal", "jabba", "spict", "xlsx")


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
    if program == "jabba":
        paths = _jabba_paths(out, settings.label, is_folder)
        texts = dict(zip(paths, programs.jabba(series, settings), strict=True))
    else:
        write, name = _ONE_FILE[program]
        texts = {out / name if is_folder else out: write(series, settings)}
    contents = {path: text.encode() for path, text in texts.items()}
    return contents, [*series.notices, *_reminders(series, program, settings)]


def looks_exported(path: Path, label: str) -> bool:
    """Whether a file bears the mark of an export. JABBA's have only their header to go by."""
    if zipfile.is_zipfile(path):
        with suppress(KeyError, zipfile.BadZipFile), zipfile.ZipFile(path) as book:
            return programs.WORKBOOK_MARK.encode() in book.read("docProps/core.xml")
        return False
    with path.open(encoding="utf-8-sig", errors="replace") as stream:
        first = stream.readline(1000).rstrip()
    return first.startswith(programs.TEXT_MARK) or first == f"Year,{label}"


def _jabba_paths(out: Path, label: str, is_folder: bool) -> tuple[Path, Path]:
    if is_folder or out.suffix.lower() != ".csv":
        name = "" if label == "cpue" else label
        return out / f"cpue{name}.csv", out / f"se{name}.csv"
    if out.name.startswith("cpue"):
        return out, out.with_name("se" + out.name.removeprefix("cpue"))
    return out, out.with_stem(f"{out.stem}_se")


def _reminders(series: IndexSeries, program: str, settings: ExportSettings) -> list[Notice]:
    """Defaults that stand in for facts about the user's own model."""
    years = series.table["fishing_year"]
    needed = {
        "ss3": ["fleet", "fleets"],
        "casal2": ["time_step", "categories", "selectivities", "catchability"],
        "casal": ["time_step", "catchability"],
        "jabba": ["catch_years"],
    }.get(program, [])
    flags = [f"--{n.replace('_', '-')}" for n in needed if n not in settings.model_fields_set]
    reminders = []
    if flags:
        message = (
            f"JABBA needs a row for each year of catch; these run {years.min()}-{years.max()}."
            if program == "jabba"
            else f"The {program} export holds placeholders that must match your model."
        )
        reminders.append(Notice("export-defaults", message, f"Set {listing(flags)}.", False))
    if absent := sorted(set(settings.inflate) - set(years)):
        message = f"The index has no value to inflate in {listing(absent)}."
        reminders.append(Notice("inflate-absent", message, "Check --inflate."))
    return reminders
