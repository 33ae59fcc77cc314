"""Put an index into a copy of a Stock Synthesis data file, leaving its other lines as they are."""

import codecs
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from cpue.errors import InputError, Notice, listing
from cpue.indices.export.programs import SS3_UNITS, ss3_rows, warning_comments
from cpue.indices.export.series import IndexSeries
from cpue.indices.export.settings import ExportSettings
from cpue.options import spell

_LAST_ROW = -9999
_BYCATCH_FLEET = 2


@dataclass(frozen=True)
class Row:
    position: int  # among the file's lines, from 0
    values: tuple[float, ...]


@dataclass(frozen=True)
class DataFile:
    path: Path
    lines: list[bytes]  # as they are in the file, with their endings
    years: range
    fleet_names: list[str]
    set_ups: list[Row]  # for each fleet: fleet, units, error type, and perhaps sd_report
    observations: list[Row]  # year, month, fleet, index, se
    end: int  # the position of the row that ends the observations


def read_data_file(path: Path) -> DataFile:
    """Read the file without relying on its comments, which differ between programs."""
    try:
        lines = path.read_bytes().splitlines(keepends=True)
    except OSError as error:
        raise InputError(
            f"Cannot read {path}: {error.strerror}. Check {spell('merge_into')}."
        ) from error
    reader = _Reader(path, lines)
    first, last = reader.count("the start year"), reader.count("the end year")
    for _ in range(reader.count("the number of seasons")):
        reader.number("a season's months")
    for name in ("subseasons", "spawning month", "sexes", "ages", "areas"):
        reader.number(f"the {name}")
    fleets = [reader.fleet() for _ in range(reader.count("the number of fleets"))]
    for _ in range(sum(kind == _BYCATCH_FLEET for kind, _ in fleets)):
        reader.row("a bycatch fleet's settings", (6,))
    while reader.row("a catch row", (5,)).values[0] > _LAST_ROW:
        pass
    set_ups = [reader.row("a fleet's units and error type", (3, 4)) for _ in fleets]
    observations = []
    while (row := reader.row("an index row", (5,))).values[0] > _LAST_ROW:
        observations.append(row)
    names = [name for _, name in fleets]
    return DataFile(path, lines, range(first, last + 1), names, set_ups, observations, row.position)


class _Reader:
    def __init__(self, path: Path, lines: list[bytes]) -> None:
        self._path, self._position = path, 0
        self._waiting: list[bytes] = []
        values = (line.removeprefix(codecs.BOM_UTF8).partition(b"#")[0].split() for line in lines)
        self._lines = ((position, words) for position, words in enumerate(values) if words)

    def number(self, what: str) -> float:
        word = self._word(what)
        try:
            return float(word)
        except ValueError:
            raise self._fault(what, f"has {word[:20].decode(errors='replace')!r}") from None

    def count(self, what: str) -> int:
        if (value := self.number(what)) % 1 != 0 or value < 0:
            raise self._fault(what, f"has {value:g}")
        return int(value)

    def fleet(self) -> tuple[int, str]:
        kind = self.count("a fleet's type")
        for name in ("timing", "area", "catch units", "catch multiplier"):
            self.number(f"a fleet's {name}")
        return kind, self._word("a fleet's name").decode(errors="replace")

    def row(self, what: str, sizes: tuple[int, ...]) -> Row:
        """Read one row, which must be on a line of its own, as r4ss also requires."""
        if self._waiting:
            raise self._fault(what, "has more values")
        self._next_line(what)
        if (size := len(self._waiting)) not in sizes:
            raise self._fault(f"{what} ({sizes[-1]} values)", f"has {size} value(s)")
        return Row(self._position, tuple(self.number(what) for _ in range(size)))

    def _word(self, what: str) -> bytes:
        if not self._waiting:
            self._next_line(what)
        return self._waiting.pop(0)

    def _next_line(self, what: str) -> None:
        try:
            self._position, self._waiting = next(self._lines)
        except StopIteration:
            raise self._fault(what, "ends") from None

    def _fault(self, what: str, found: str) -> InputError:
        return InputError(
            f"{self._path}, line {self._position + 1}, {found} where {what} should be. Give a "
            "whole Stock Synthesis 3.30 data file with one row on each line, or paste the rows in "
            f"yourself with {spell('rows_only', True)}."
        )


def merged_data_file(series: IndexSeries, settings: ExportSettings) -> tuple[bytes, list[Notice]]:
    """Replace the fleet's index rows, or add them after the other fleets' if it has none."""
    data = read_data_file(Path(str(settings.merge_into)).expanduser())
    _check_fleet(data, settings)
    # A negative year switches a row off, so it can stay.
    old = [r for r in data.observations if abs(r.values[2]) == settings.fleet and r.values[0] >= 0]
    settings = _with_month_of(old, series, settings)
    lines, set_up = list(data.lines), data.set_ups[settings.fleet - 1]
    notices = list(_doubts(data, old, series, settings))
    if "units" in settings.model_fields_set:
        lines[set_up.position] = _with_units(lines[set_up.position], SS3_UNITS[settings.units])
    for row in old:
        lines[row.position] = b""
    ending = data.lines[set_up.position].removeprefix(data.lines[set_up.position].rstrip(b"\r\n"))
    new = ss3_rows(series, settings)
    mark = f"# Fleet {settings.fleet}, from cpue:"
    comments = [mark + line.removeprefix("#") for line in warning_comments(series)]
    # Comments from an earlier merge describe the rows that are being replaced.
    lines = [b"" if line.startswith(mark.encode()) else line for line in lines]
    place = old[0].position if old else data.end
    lines[place] = b"".join(row.encode() + ending for row in [*comments, *new]) + lines[place]
    fleet = f"Fleet {settings.fleet} ({data.fleet_names[settings.fleet - 1]})"
    message = f"{fleet} had {len(old)} index row(s) in {data.path.name}; the copy has {len(new)}."
    remedy = "" if old else "Give it a catchability in the control file."
    return b"".join(lines), [Notice("ss3-merged", message, remedy, warning=False), *notices]


def _check_fleet(data: DataFile, settings: ExportSettings) -> None:
    names, name = data.fleet_names, data.path.name
    if "fleet" not in settings.model_fields_set or settings.fleet > len(names):
        fleets = listing((f"{number} ({each})" for number, each in enumerate(names, 1)), 40)
        raise InputError(
            f"Say whose index this is with {spell('fleet')}. {name} has the fleets {fleets}."
        )
    if settings.fleets not in (None, len(names)):
        raise InputError(
            f"{name} has {len(names)} fleets, not {settings.fleets}. Leave {spell('fleets')} out."
        )
    set_up = data.set_ups[settings.fleet - 1]
    _, units, error_type, *_ = set_up.values
    where = f"{name}, line {set_up.position + 1}, gives fleet {settings.fleet}"
    if error_type < 0:
        raise InputError(
            f"{where} normal errors ({error_type:g}), but this index's are on the log scale. Set "
            f"its error type to 0, or check {spell('fleet')}."
        )
    if units not in SS3_UNITS.values() and "units" not in settings.model_fields_set:
        raise InputError(
            f"{where} units {units:g}, which are neither numbers nor biomass. Check "
            f"{spell('fleet')}, or change them with {spell('units')}."
        )


def _with_month_of(old: list[Row], series: IndexSeries, settings: ExportSettings) -> ExportSettings:
    """Keep the month that the data file gives this fleet, unless the user chose one."""
    months = sorted({abs(row.values[1]) for row in old})
    if not months or "month" in settings.model_fields_set or series.periods_a_year > 1:
        return settings
    if len(months) > 1:
        raise InputError(
            f"Fleet {settings.fleet}'s rows are in months {listing(f'{m:g}' for m in months)}, "
            f"and this index has one value a year. Choose its month with {spell('month')}, or "
            f"check {spell('fleet')}."
        )
    return settings.model_copy(update={"month": months[0]})


def _with_units(line: bytes, units: int) -> bytes:
    return re.sub(rb"^(\s*\S+\s+)\S+", rb"\g<1>%d" % units, line)


def _doubts(
    data: DataFile, old: list[Row], series: IndexSeries, settings: ExportSettings
) -> Iterator[Notice]:
    name, years = data.path.name, set(series.table["fishing_year"])
    if outside := sorted(years.difference(data.years)):
        yield Notice(
            "ss3-years",
            f"The index has {listing(outside)}, but the model in {name} runs from "
            f"{data.years.start} to {data.years.stop - 1}, so it will not fit them.",
            "Extend the model and its catches, and check that both name a year by its end.",
        )
    if lost := sorted({int(row.values[0]) for row in old} - years):
        yield Notice(
            "ss3-rows-lost",
            f"Fleet {settings.fleet} had rows for {listing(lost)} in {name}, and now has none.",
            "If those are another series, give it a fleet of its own.",
        )
    if marked := [int(row.values[0]) for row in old if min(row.values[1:3]) < 0]:
        yield Notice(
            "ss3-marks-lost",
            f"Fleet {settings.fleet}'s rows for {listing(marked)} in {name} had a negative fleet "
            "or month, and the new rows do not.",
            f"Put the signs back in the copy, or leave those years out with {spell('omit_years')}.",
        )
    is_numbers = data.set_ups[settings.fleet - 1].values[1] == SS3_UNITS["numbers"]
    if is_numbers and "units" not in settings.model_fields_set:
        yield Notice(
            "ss3-units",
            f"{name} has fleet {settings.fleet}'s index in numbers, and that was left as it is.",
            f"Give {spell('units', 'biomass')} if the catch was weighed, or "
            f"{spell('units', 'numbers')} if it was counted.",
        )
