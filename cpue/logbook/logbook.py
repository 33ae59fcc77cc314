"""A logbook: its records, the reason for each removal, and any doubts about its columns.

A doubt is a warning only if the run uses the column concerned.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from cpue.errors import InputError, Notice, listing
from cpue.logbook.calendar import Calendar
from cpue.logbook.roles import KNOWN_HEADERS, ROLES
from cpue.options import spell
from cpue.tables.cells import CellError
from cpue.tables.headers import find_header, header_key, suggest_headers
from cpue.tables.numbers import parse_numbers
from cpue.tables.table import cell_fault, place


@dataclass(frozen=True)
class Use:
    """The columns of a logbook's records that a run has used so far."""

    grooming: frozenset[str] = frozenset()  # by joins and rules
    model: frozenset[str] = frozenset()
    as_levels: frozenset[str] = frozenset()  # only as names, so their size means nothing
    by_roles: bool = False  # a named model took its terms from the roles, with no formula
    offered: frozenset[str] = frozenset()  # to stepwise selection, which may have rejected them

    @property
    def columns(self) -> frozenset[str]:
        return self.grooming | self.model


@dataclass(frozen=True)
class Doubt(Notice):
    """A doubt about the names in a column, or about whether it is the right column."""

    column: str = ""

    def matters(self, use: Use) -> bool:
        return self.column in use.columns

    def is_answered(self, use: Use) -> bool:
        """Whether the way that the run uses the column makes the doubt irrelevant."""
        return False


class NumberDoubt(Doubt):
    """A doubt about the magnitude of a column's numbers."""

    def matters(self, use: Use) -> bool:
        return self.column in use.columns - use.as_levels

    def is_answered(self, use: Use) -> bool:
        return self.column in use.as_levels and self.code != "sentinel"


class RoleDoubt(Doubt):
    """A doubt about an unused column that may have been meant for an unfilled role."""

    def matters(self, use: Use) -> bool:
        return use.by_roles and self.column not in use.columns

    def is_answered(self, use: Use) -> bool:
        return self.column in use.columns


class LeftOutDoubt(Doubt):
    """A doubt about a change that biases the index unless the model includes the column."""

    def matters(self, use: Use) -> bool:
        return self.column not in use.model


def weighed(notices: Iterable[Notice], use: Use) -> tuple[Notice, ...]:
    return tuple(replace(n, warning=n.matters(use)) if isinstance(n, Doubt) else n for n in notices)


LOSS_CODE = "year-loses-records"
_MUCH = 0.3
_FEWEST = 5  # or a whole year


@dataclass(frozen=True)
class YearLoss:
    before: int  # the year's records, when it first lost some
    by_rule: dict[str, int] = field(default_factory=dict)
    share_left: float = 1.0  # compounded, so that a collapse between two rules does not dilute it

    @property
    def lost(self) -> int:
        return sum(self.by_rule.values())

    @property
    def is_much(self) -> bool:
        return 1 - self.share_left >= _MUCH and (self.lost >= _FEWEST or self.share_left == 0)


def add_losses(
    losses: dict[int, YearLoss], years: pd.Series, gone: pd.Series, rule: str
) -> dict[int, YearLoss]:
    """`years` holds every record's year, and `gone` those of the records that `rule` removes."""
    losses, present = dict(losses), years.value_counts()
    for year, count in gone.value_counts().items():
        old = losses.get(int(year), YearLoss(int(present[year])))
        by_rule = old.by_rule | {rule: old.by_rule.get(rule, 0) + int(count)}
        share_left = old.share_left * (1 - count / present[year])
        losses[int(year)] = YearLoss(old.before, by_rule, share_left)
    return losses


def dropped_by(rule: str) -> str:
    """The cause that all warnings about one rule's dropped records share."""
    return f"dropped:{rule}"


def loss_notices(losses: dict[int, YearLoss]) -> list[Notice]:
    """One warning for the years that lost all of their records, or many of them."""
    heavy = {year: losses[year] for year in sorted(losses) if losses[year].is_much}
    if not heavy:
        return []
    emptied = [year for year, loss in heavy.items() if loss.share_left == 0]
    sentences = []
    if emptied:
        sentences.append(f"No usable record is left in {listing(emptied)}, so no index is given.")
    worst_first = sorted(heavy.items(), key=lambda item: item[1].share_left)
    counts = (f"{loss.lost:,} of the {loss.before:,} records of {y}" for y, loss in worst_first)
    rules = pd.DataFrame([loss.by_rule for loss in heavy.values()]).sum().nlargest(4)
    sentences.append(
        f"{'One year' if len(heavy) == 1 else f'{len(heavy)} years'} lost much data. Dropped: "
        f"{listing(counts, 4)}{' years' if len(heavy) > 4 else ''}. The main reasons: "
        f"{listing(f'{rule} ({count:,.0f})' for rule, count in rules.items())}."
    )
    remedy = (
        "If those records differ from the rest, the index is biased in those years."
        if len(emptied) < len(heavy)
        else "To keep those years, correct the records or relax the rule."
    )
    remedy += " rejected.csv gives their lines."
    evidence = "; ".join(f"{year}: {loss.lost} of {loss.before}" for year, loss in heavy.items())
    cause = dropped_by(rules.index[0])
    return [Notice(LOSS_CODE, " ".join(sentences), remedy, True, "rows", evidence, cause=cause)]


SOURCE = ["source_file", "source_line"]
REMOVAL_COLUMNS = ["date", "fishing_year", "month", "area", "catch"]
# What became of a dropped record's catch: it was taken from the stock, it may be a data error, or
# it was not taken (because the record is a copy or is of another species).
Fate = Literal["taken", "doubted", "not taken"]


def first_place(records: pd.DataFrame) -> str:
    return place(records["source_file"].iloc[0], records["source_line"].iloc[0])


def counted(count: int) -> str:
    return f"{count:,} record{'' if count == 1 else 's'}"


def places(records: pd.DataFrame, most: int = 5) -> str:
    """Where the first few records are, and how many more there are."""
    shown = records[SOURCE].head(most).groupby("source_file", sort=False)["source_line"]
    files = [
        listing([place(str(file), lines.iloc[0]), *lines.iloc[1:]], most) for file, lines in shown
    ]
    return "; ".join(files) + (f" and {len(records) - most:,} more" if len(records) > most else "")


@dataclass(frozen=True, repr=False)
class Logbook:
    """Catch and effort records, with the history of their grooming.

    `records` has a 0..n-1 index, `source_file` and `source_line`, a column for each role that is
    present, and the file's other columns under their own headers. `date` is a datetime;
    `fishing_year`, `month`, `catch`, `effort`, `lat`, `lon`, `x` and `y` are numbers; `area`,
    `region`, `diver`, `vessel`, `client` and `condition` are text. Any of them may have gaps.
    """

    records: pd.DataFrame
    grooming: pd.DataFrame  # rule, removed, remaining, catch_removed; the first row is "read"
    rejected: pd.DataFrame  # file, line, rule
    roles: dict[str, str] = field(default_factory=dict)  # role -> the file's own header
    calendar: Calendar = field(default_factory=Calendar)
    notices: tuple[Notice, ...] = ()
    text_columns: frozenset[str] = frozenset()  # numbers here, but words in the file: Jan, 2004-05
    displaced: dict[str, str] = field(default_factory=dict)  # header -> column, if a role's name
    units: dict[str, str] = field(default_factory=dict)  # header -> the unit of its values here
    saved_as: dict[str, str] = field(default_factory=dict)  # file -> its format, in words
    year_basis: Notice | None = None  # where the fishing years came from
    use: Use = field(default_factory=Use)
    losses: dict[int, YearLoss] = field(default_factory=dict)  # by fishing year
    also_caught: tuple[tuple[Fate, pd.DataFrame], ...] = ()  # REMOVAL_COLUMNS of dropped records
    core_fleets: tuple[pd.DataFrame, ...] = ()  # the trade-offs that each core-fleet rule faced
    # The columns that were given as categorical, each with any order that its levels were given.
    categories: dict[str, tuple[str, ...]] = field(default_factory=dict)

    def __repr__(self) -> str:
        columns = listing(self.records.columns.drop(SOURCE, errors="ignore"))
        return f"<Logbook: {counted(len(self.records))}, {len(self.rejected):,} removed; {columns}>"

    def has(self, role: str) -> bool:
        """Whether the column exists and holds at least one value."""
        return role in self.records and bool(self.records[role].notna().any())

    def find(self, name: str) -> str | None:
        """As `resolve`, but None if there is no such column."""
        if self.displaced.get(name) in self.records:
            return self.displaced[name]
        roles = sorted(self.roles, key=lambda role: role != "effort")  # effort may be a copy
        columns = {self.roles[role]: role for role in roles if role in self.records}
        columns |= {column: column for column in self.records}
        if header := find_header(name, columns):
            return columns[header]
        alike = {column for h, column in columns.items() if header_key(h) == header_key(name)}
        if not alike:  # a groomed file has role names in place of the usual headers
            usual = KNOWN_HEADERS | ({} if "date" in self.records else {"fishing_year": ("year",)})
            alike = {r for r, known in usual.items() if r in columns and find_header(name, known)}
        return alike.pop() if len(alike) == 1 else None

    def resolve(self, name: str) -> str:
        """The column of `records` that a user means by a header or a role, in any case or spacing.

        The file's own header wins over a role of the same name.
        """
        if column := self.find(name):
            return column
        names = [*self.records.columns.drop(SOURCE, errors="ignore"), *self.roles.values()]
        remedy = (
            f"Say which column it is with {spell('columns', {name: 'NAME'})}. "
            if name in ROLES
            else ""
        )
        raise InputError(f"No column is named {name!r}. {remedy}{suggest_headers(name, names)}")

    def column(self, name: str) -> str:
        """As `resolve`, but for the package's own names: a role has priority over a header."""
        return name if name in self.records else self.resolve(name)

    def header(self, column: str) -> str:
        """What the file calls a column of `records`."""
        headers = (header for header, own in self.displaced.items() if own == column)
        return self.roles.get(column) or next(headers, column)

    def numbers(self, column: str) -> pd.Series:
        """A column as floats. Text that is no number is an error naming its file and line."""
        column = self.column(column)
        try:
            numbers = parse_numbers(self.records[column], usual_decimal=None)
        except CellError as error:
            raise self.fault(error.row, column, str(error)) from None
        return pd.Series(numbers, index=self.records.index, name=column)

    def fault(self, row: int, column: str, problem: str) -> InputError:
        """An error that names the file, line and value of a cell; `problem` ends the sentence."""
        where, value = first_place(self.records.iloc[[row]]), self.records[column].iloc[row]
        return cell_fault(where, self.header(column), value, problem)

    def check(self, faulty: ArrayLike, column: str, problem: str) -> None:
        """Raise the `fault` of the first marked record, if there is one."""
        if len(rows := np.flatnonzero(np.asarray(faulty))):
            raise self.fault(int(rows[0]), column, problem)

    def drop(
        self, unwanted: ArrayLike, rule: str, *, by_design: ArrayLike = False, fate: Fate = "taken"
    ) -> "Logbook":
        """Remove the marked records, listing each under `rule`.

        A collapsed record is listed by its first line: the collapse has listed its other lines.
        A year that loses much gets a warning. Records dropped `by_design`, which may be all or a
        marked few, do not count as lost.
        """
        unwanted = np.asarray(unwanted, dtype=bool)
        gone = self.records[unwanted]
        kept = self.records[~unwanted].reset_index(drop=True) if len(gone) else self.records
        step = {
            "rule": rule,
            "removed": len(gone),
            "remaining": len(kept),
            "catch_removed": float(gone["catch"].sum()) if "catch" in gone else np.nan,
        }
        rows = pd.DataFrame(
            {"file": gone["source_file"], "line": gone["source_line"], "rule": rule}
        )
        listed = [table for table in (self.rejected, rows) if len(table)]
        losses = self.losses
        is_lost = unwanted & ~np.asarray(by_design, dtype=bool)
        if is_lost.any() and rule and "fishing_year" in gone:
            years = self.records["fishing_year"]
            losses = add_losses(losses, years, years[is_lost], rule)
        caught = [(fate, gone.filter(REMOVAL_COLUMNS))] if len(gone) and rule else []
        return replace(
            self if losses is self.losses else self.with_losses(losses),
            also_caught=(*self.also_caught, *caught),
            records=kept,
            grooming=pd.concat([self.grooming, pd.DataFrame([step])], ignore_index=True),
            rejected=pd.concat(listed, ignore_index=True) if listed else self.rejected,
        )

    def with_losses(self, losses: dict[int, YearLoss]) -> "Logbook":
        others = (notice for notice in self.notices if notice.code != LOSS_CODE)
        return replace(self, losses=losses, notices=(*others, *loss_notices(losses)))

    def used_in_grooming(self, columns: Iterable[str]) -> "Logbook":
        return replace(self, use=replace(self.use, grooming=self.use.grooming | set(columns)))

    def used_in_model(
        self, columns: Iterable[str], as_numbers: Iterable[str], *, by_roles: bool = False
    ) -> "Logbook":
        """Record the columns that a model uses, so that doubts about others are not warnings.

        `by_roles` says that the terms came from the roles, not from a user's formula.
        """
        old, columns = self.use, frozenset(columns)
        as_levels = (old.as_levels | (columns - old.model)) - set(as_numbers)
        by_roles = old.by_roles or by_roles
        use = replace(old, model=old.model | columns, as_levels=as_levels, by_roles=by_roles)
        return replace(self, use=use, notices=weighed(self.notices, use))

    def noting(self, *notices: Notice) -> "Logbook":
        return replace(self, notices=(*self.notices, *notices))


@dataclass(frozen=True)
class AreaMap:
    """Every area that an index sums over, fished or not."""

    names: tuple[str, ...]  # a fished area is spelled as in the logbook
    edges: np.ndarray | None  # (pairs, 2) positions in `names`; None if neighbours are unknown
    weights: np.ndarray  # habitat or coastline length; ones by default
    regions: tuple[str | None, ...] | None = None
    polygons: Any = None  # a GeoSeries in the order of `names`
    notices: tuple[Notice, ...] = ()
