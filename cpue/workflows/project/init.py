"""`cpue init`: read a logbook, and write a project file that states how it was read."""

import json
import os
import re
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import pandas as pd

from cpue.calling import workflow
from cpue.errors import CpueError, InputError, Notice, listing, printable
from cpue.logbook import Logbook, ReadSettings, RuleSet, apply_rules, read_logbook
from cpue.logbook.logbook import SOURCE, Doubt, RoleDoubt
from cpue.logbook.roles import ROLES
from cpue.models import ModelSpec
from cpue.models.recipe import make_recipe
from cpue.options import spell
from cpue.options.spelling import using_settings
from cpue.results.writing import write_new
from cpue.settings import lay_over, plain, validate
from cpue.workflows.keywords import DateOrder, FilePath, Names, Section, given_keywords
from cpue.workflows.project.settings import TO_SETTLE
from cpue.workflows.project.steps import SETTING_OF

Place = tuple[str, ...]  # of a setting within [read]

_FISHERS = ("vessel", "diver", "client")
_MAIN_ROLES = ("date", "fishing_year", "year", "month", "area", "catch", "effort", *_FISHERS)
_MANY_ZEROS = 0.05  # the share of records above which the zeros are worth modelling
_MANY_UNUSABLE = 0.2
_CORE = {"min_trips": 3, "min_years": 3}
_WIDTH = 100
# A remedy that names a column for a role.
_PROPOSAL = re.compile(r'`read\.columns\.(\w+) = ("(?:[^"\\]|\\.)*")`')
_RULES = """\
# To remove records from every series:
# [[rules.rule]]
# name = "impossible effort"
# drop = "effort > 24"
"""
_LATER_STEPS = """\
# To show a survey or another index beside these series:
# [outside.survey]
# file = "survey.csv"

# To judge the stock's status against a reference period that the working group has agreed:
# [status]
# reference_period = "{first}-{last}"
"""


@dataclass(frozen=True)
class ProjectFile:
    """A new project file. It can be given to `cpue.run` as it is.

    Attributes:
        path: Where it was written.
        text: Its contents.
        notices: The doubts that it asks you to settle.
    """

    path: Path
    text: str
    notices: tuple[Notice, ...]

    def __fspath__(self) -> str:
        return str(self.path)

    def __repr__(self) -> str:
        return f"<ProjectFile: {self.path}; {len(self.notices)} to settle>"


@workflow
def init(
    source: FilePath | Sequence[FilePath],
    *,
    out: FilePath,
    columns: Mapping[str, str] | None = None,
    species: Names | None = None,
    year_start_month: int | None = None,
    date_order: DateOrder | None = None,
    time_zone: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: Literal[".", ","] | None = None,
    header_line: int | None = None,
    missing: Sequence[str | float] | None = None,
    units: Mapping[str, str] | None = None,
    catch_from: Literal["estimates", "landings"] | None = None,
    repeated_catches: Literal["once", "sum"] | None = None,
    dive_logger: Section | None = None,
    timed_swims: Section | None = None,
) -> ProjectFile:
    """Write a project file for some logbooks, with each guess as a setting that you can change.

    Returns:
        The file, and the doubts that it asks you to settle.

    Raises:
        InputError: If `out` exists, or the logbooks cannot be read.
    """
    given = plain(given_keywords(locals(), "source", "out"))
    path = Path(out).expanduser()
    if path.suffix.lower() != ".toml":
        raise InputError(f"A project is a TOML file. Give a name such as {spell('out', 'a.toml')}.")
    sources: list[Any] = list(source) if isinstance(source, list | tuple) else [source]
    if not all(isinstance(each, str | os.PathLike) for each in sources):
        raise InputError("A project names its files. Save the table as a file, and give its path.")
    files = [Path(each).expanduser() for each in sources]
    reading = validate(ReadSettings, given, "Reading the logbook")
    try:
        with using_settings(SETTING_OF):  # the doubts will be settled in the file
            logbook = read_logbook(files, reading)
    except InputError:  # but there is no file yet, so give the error that names the option
        logbook = read_logbook(files, reading)
    draft = _Draft(files, given, logbook)
    text = draft.text(path)
    write_new(text, path)
    return ProjectFile(path, text, tuple(draft.doubts))


class _Draft:
    """The lines of a project file, and the doubts that they leave open."""

    def __init__(self, files: list[Path], given: dict[str, Any], logbook: Logbook) -> None:
        self.files, self.given, self.logbook = files, given, logbook
        self.doubts: list[Notice] = []
        self.read = self._explicit_settings()
        self.found = [notice for notice in logbook.notices if self._is_open(notice)]

    def text(self, path: Path) -> str:
        names = [_relative(file, path.parent) for file in self.files]
        years = [2001, 2005]
        if self.logbook.has("fishing_year"):
            years = sorted(self.logbook.records["fishing_year"].dropna().unique())
        lines = [
            *_comment(f"Run this project with: cpue run {path.name} --out results"),
            *_comment("Paths are relative to this file. Check each setting, as many are guesses."),
            "format_version = 2",
            _setting("title", f"CPUE analysis: {path.stem}"),
            "files = [",
            *(f"    {_toml(name)}," for name in names),
            "]",
            *self._general_doubts(),
            *self._reading(),
            *self._columns(),
            *self._units(),
            *self._unusable(),
            "",
            _RULES.rstrip(),
            *self._model(),
            *self._series(),
            "",
            _LATER_STEPS.format(first=int(years[0]), last=int(years[:5][-1])),
        ]
        return "\n".join(lines)

    def _is_open(self, notice: Notice) -> bool:
        """A doubt about a column that plays no role is left to the run that uses it."""
        if isinstance(notice, Doubt) and not isinstance(notice, RoleDoubt):
            return notice.warning and notice.column in self.logbook.roles
        return notice.warning

    def _explicit_settings(self) -> dict[str, Any]:
        """The options that were given, and every guess that leaves the records as they were read.

        A guess cannot be stated if it holds for only some of the files, for example.
        """
        guesses = {
            place: value
            for place, value in self._guesses()
            if place[0] == "columns" or place[0] not in self.given
        }
        if self._reads_alike(stated := lay_over(self.given, guesses)):
            return stated
        stated = self.given
        for place, value in guesses.items():
            if self._reads_alike(more := lay_over(stated, {place: value})):
                stated = more
        return stated

    def _guesses(self) -> Iterator[tuple[Place, Any]]:
        logbook = self.logbook
        for role, header in logbook.roles.items():
            if header != role or role in _MAIN_ROLES:
                yield ("columns", role), header
        if logbook.has("date") or "year" in logbook.roles:
            yield ("year_start_month",), logbook.calendar.start_month
        for role in ("catch", "effort"):
            if unit := logbook.units.get(logbook.header(role)):
                yield ("units", role), unit
        for notice in logbook.notices:
            order = re.search(r"(day|month|year)-first", notice.message)
            if notice.code == "date-order" and order:
                yield ("date_order",), order[0]
        if logbook.has("species_code") and logbook.records["species_code"].nunique() == 1:
            yield ("species",), str(logbook.records["species_code"].dropna().iloc[0])

    def _reads_alike(self, settings: Mapping[str, Any]) -> bool:
        try:
            other = read_logbook(self.files, validate(ReadSettings, settings))
        except CpueError:
            return False
        same_records = other.records.sort_index(axis=1).equals(
            self.logbook.records.sort_index(axis=1)
        )
        return same_records and other.calendar == self.logbook.calendar

    def _settle(self, code: str, message: str, remedy: str = "") -> list[str]:
        self.doubts.append(Notice(code, message, remedy))
        return _comment(f"{TO_SETTLE}: {message} {remedy}")

    def _general_doubts(self) -> Iterator[str]:
        for notice in self.found:
            if not _PROPOSAL.search(notice.remedy):
                yield ""
                yield from self._settle(notice.code, notice.message, notice.remedy)

    def _reading(self) -> Iterator[str]:
        yield from ("", "[read]")
        if basis := self.logbook.year_basis:
            starts = " Give 1 for calendar years." if "year_start_month" in self.read else ""
            yield from _comment(basis.message + starts)
        for name, value in sorted(
            self.read.items(), key=lambda item: item[0] != "year_start_month"
        ):
            if name not in ("columns", "units"):
                yield _setting(name, value)

    def _columns(self) -> Iterator[str]:
        logbook, stated = self.logbook, self.read.get("columns", {})
        yield from ("", "[read.columns]")
        yield from _comment('The column that plays each role. "none" leaves a role unfilled.')
        yield from (_setting(role, header) for role, header in stated.items())
        for role in [
            role for role in logbook.roles if role not in stated and role != logbook.roles[role]
        ]:
            yield from _comment(f"The {role} is {logbook.roles[role]}, which cpue finds by itself.")
        proposed = set()
        for notice in self.found:
            if found := _PROPOSAL.search(notice.remedy):
                proposed.add(found[1])
                remedy = f"If the {found[1]} should be {found[2]}, say so in [read.columns]."
                yield from self._settle(notice.code, notice.message, remedy)
                yield f"# {found[1]} = {found[2]}"
        yield from self._unfilled({*stated, *proposed})

    def _unfilled(self, settled: set[str]) -> Iterator[str]:
        logbook = self.logbook
        derived = {*SOURCE, *ROLES, "time_of_day", "time_in_year"}
        unused = [name for name in logbook.records if name not in derived]
        groups = [("catch",), ("effort",), ("fishing_year",), ("month",), ("area",), _FISHERS]
        lacking = [
            roles[0]
            for roles in groups
            if not any(logbook.has(role) or role in settled for role in roles)
        ]
        if lacking and (unused or {"catch", "fishing_year"} & {*lacking}):
            message = f"No column was recognised for these roles: {listing(lacking)}."
            remedy = "Name any that the files have in [read.columns]."
            yield from self._settle("role-unfilled", message, remedy)
            months = [name for name in unused if _could_be_months(logbook.records[name])]
            for role in lacking:
                likely = months[0] if role == "month" and len(months) == 1 else ""
                yield f"# {_setting(role, likely)}"
        if unused:
            counts = (f"{name} ({logbook.records[name].nunique():,})" for name in unused)
            yield from _comment(
                "A formula or rule can also use these columns, which are listed with their numbers "
                f"of distinct values: {listing(counts, 30)}."
            )

    def _units(self) -> Iterator[str]:
        stated = self.read.get("units", {})
        yield from ("", "[read.units]")
        yield from _comment(
            "These convert nothing, but a file that states another unit is refused."
        )
        yield from (_setting(role, unit) for role, unit in stated.items())
        usual = {"catch": "kg", "effort": "hours"}
        if unknown := [role for role in usual if self.logbook.has(role) and role not in stated]:
            message = f"The files do not state the unit of {' or '.join(unknown)}."
            yield from self._settle("units-unstated", message, "Give it in [read.units].")
            yield from (f"# {_setting(role, usual[role])}" for role in unknown)

    def _unusable(self) -> Iterator[str]:
        """Ask about a catch or effort that is so often unusable that the column may be wrong."""
        records = self.logbook.records
        for role in filter(self.logbook.has, ("catch", "effort")):
            is_usable = records[role] >= 0 if role == "catch" else records[role] > 0
            if (share := 1 - is_usable.mean()) > _MANY_UNUSABLE:
                what = "missing or negative" if role == "catch" else "missing, zero or negative"
                message = (
                    f"The {role}, {self.logbook.header(role)}, is {what} in {share:.0%} of the "
                    "records, which the model will therefore leave out."
                )
                remedy = (
                    "Check that it is the right column, and that the other records are typical."
                )
                yield ""
                yield from self._settle("often-unusable", message, remedy)

    def _model(self) -> Iterator[str]:
        logbook, family = self.logbook, "lognormal"
        yield from ("", "# Every series uses this model, unless it gives its own.", "[model]")
        if logbook.has("catch"):
            zeros = float((logbook.records["catch"].dropna() == 0).mean())
            if zeros > _MANY_ZEROS:
                family = "delta-lognormal"
                yield from _comment(
                    f"{zeros:.0%} of the catches are zero, so they are modelled too."
                )
        yield from (_setting("family", family), _setting("model", "glmm"))
        with suppress(CpueError):  # the reason is among the doubts about the columns
            formula = make_recipe(logbook, ModelSpec(model="glmm"), None).formulas[-1]
            yield from _comment("To choose the terms yourself, replace that line with a formula:")
            yield f"# {_setting('formula', str(formula))}"

    def _series(self) -> Iterator[str]:
        yield from ("", "# The first series is the main one. Each is laid over the settings above.")
        yield from ("[series.all]", _setting("title", "All records"), "")
        unit = next((role for role in _FISHERS if self.logbook.has(role)), "vessel")
        rule = {"name": f"{unit} outside the core fleet", "core_fleet": {"unit": unit, **_CORE}}
        lines = [
            "[series.core]",
            _setting("title", "Core fleet"),
            "[[series.core.extra_rules.rule]]",
        ]
        lines += [_setting(name, value) for name, value in rule.items()]
        kept = 0
        with suppress(CpueError):
            kept = len(apply_rules(self.logbook, validate(RuleSet, {"rule": [rule]})).records)
        if 0.2 * len(self.logbook.records) < kept < len(self.logbook.records):
            yield from lines
        else:
            yield "# To compare it with the core fleet:"
            yield from (f"# {line}" for line in lines)


def _could_be_months(column: pd.Series) -> bool:
    values = set(column.dropna().unique())
    return values <= set(range(1, 13)) and len(values) >= 6 and 12 in values


def _relative(file: Path, folder: Path) -> str:
    try:
        return Path(os.path.relpath(file.parent.resolve() / file.name, folder.resolve())).as_posix()
    except ValueError:  # they are on different drives
        return file.absolute().as_posix()


def _comment(text: str) -> list[str]:
    return textwrap.wrap(
        printable(text),
        _WIDTH,
        initial_indent="# ",
        subsequent_indent="# ",
        break_on_hyphens=False,
        break_long_words=False,
    )


def _setting(name: str, value: Any) -> str:
    return f"{name} = {_toml(value)}"


def _toml(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{ " + ", ".join(_setting(name, item) for name, item in value.items()) + " }"
    if isinstance(value, list):
        return "[" + ", ".join(map(_toml, value)) + "]"
    # JSON's strings, numbers and booleans are TOML's too, but for one control character.
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
