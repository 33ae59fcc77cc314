"""Find the indices in a Stock Synthesis 3.30 data file, by reading its values as SS3 does."""

import codecs
from dataclasses import dataclass
from pathlib import Path

from cpue.errors import InputError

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
    """Comments differ between the programs that write these files, so none is relied on."""
    try:
        lines = path.read_bytes().splitlines(keepends=True)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check --merge-into.") from error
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
        """A line to itself, as r4ss also requires."""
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
            "whole Stock Synthesis 3.30 data file with one row on each line, or paste the rows "
            "in yourself with --rows-only."
        )
