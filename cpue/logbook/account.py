"""The account of a run: how its logbook was read, and the evidence for each guess."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd

from cpue.errors import Notice, listing, one_per_cause
from cpue.logbook.logbook import SOURCE, Doubt, Logbook, weighed
from cpue.storage import RECORD_DIGITS, write_table

_MOST_COLUMNS = 20
_DERIVED = {*SOURCE, "fishing_year", "month", "date", "time_of_day", "lines_collapsed"}
_DERIVED |= {"time_in_year", "decimal_year"}


@dataclass(frozen=True, repr=False)
class Account:
    """How a logbook was read.

    `summary` holds the facts that are stated for every run, and `notices` the run's other notices
    that have a topic.
    """

    summary: tuple[Notice, ...]
    notices: tuple[Notice, ...]

    def headlines(self) -> dict[str, str]:
        return {fact.code.replace("-", " ").capitalize(): fact.message for fact in self.summary}

    def to_announce(self, notices: Iterable[Notice]) -> list[Notice]:
        """A run's notices, one for each cause, without doubts that cannot affect its result."""
        return one_per_cause(
            n for n in notices if not isinstance(n, Doubt) or (n.warning and n in self.notices)
        )

    def table(self) -> pd.DataFrame:
        """The table that is written as account.csv."""
        rows = [
            (n.topic, "warning" if n.warning else "fact", n.code, n.message, n.evidence, n.remedy)
            for n in (*self.summary, *self.notices)
        ]
        return pd.DataFrame(
            rows, columns=["topic", "kind", "code", "statement", "evidence", "remedy"]
        )

    def __repr__(self) -> str:
        return "\n".join(f"{label}: {text}" for label, text in self.headlines().items())


def account_of(logbook: Logbook, notices: Iterable[Notice] = ()) -> Account:
    """Build the account from the logbook's notices and any others that the run gave."""
    logbook = _as_used(logbook)
    used, unused = _columns(logbook)
    summary: tuple[Notice, ...] = (
        _records(logbook),
        *_files(logbook),
        _fact("columns-used", "columns", f"{listing(used, _MOST_COLUMNS) or 'none'}.", used),
        _fact("columns-unused", "columns", f"{listing(unused, _MOST_COLUMNS) or 'none'}.", unused),
        _units(logbook),
        *([logbook.year_basis] if logbook.year_basis else []),
    )
    own = {(notice.code, notice.message) for notice in logbook.notices}
    others = (notice for notice in notices if (notice.code, notice.message) not in own)
    found = tuple(
        notice
        for notice in dict.fromkeys((*logbook.notices, *others))
        if notice.topic and not (isinstance(notice, Doubt) and notice.is_answered(logbook.use))
    )
    doubts = [notice for notice in found if isinstance(notice, Doubt)]
    grave = {doubt.column for doubt in doubts if doubt.warning}
    minor = [logbook.header(doubt.column) for doubt in doubts if doubt.column not in grave]
    if minor := list(dict.fromkeys(minor)):
        message = f"about {listing(minor)}, none of which bears on this run. See account.csv."
        summary += (_fact("minor-doubts", "columns", message, minor),)
    return Account(summary, found)


def _as_used(logbook: Logbook) -> Logbook:
    """Mark the columns in use. With no model, these are the roles and the rules' columns."""
    if logbook.use.model:
        return logbook
    use = replace(logbook.use, grooming=logbook.use.grooming | set(logbook.roles))
    return replace(logbook, use=use, notices=weighed(logbook.notices, use))


def _fact(code: str, topic: str, message: str, evidence: Iterable[str]) -> Notice:
    return Notice(code, message, warning=False, topic=topic, evidence="; ".join(evidence))


def _records(logbook: Logbook) -> Notice:
    steps = logbook.grooming.groupby("rule", sort=False)["removed"].sum()
    reasons = [f"{rule} ({count:,})" for rule, count in steps[steps > 0].items()]
    used, dropped = len(logbook.records), int(steps.sum())
    message = f"{used + dropped:,} read, {used:,} used, {dropped:,} dropped"
    message += f": {listing(reasons, 8)}." if reasons else "."
    by_file = logbook.records["source_file"].value_counts(sort=False)
    evidence = [*(f"{count:,} used from {file}" for file, count in by_file.items()), *reasons]
    return _fact("records", "rows", message, evidence)


def _files(logbook: Logbook) -> list[Notice]:
    files = [f"{name} ({form})" for name, form in logbook.saved_as.items() if form]
    return [_fact("files", "file", f"{listing(files, 4)}.", files)] if files else []


def _columns(logbook: Logbook) -> tuple[list[str], list[str]]:
    """List the used and unused headers, each used one with the role that it plays."""
    roles, columns, offered = logbook.roles, set(logbook.use.columns), logbook.use.offered
    if {"fishing_year", "date"} & columns:
        columns |= {"date", "year", "day", *(["month"] if "year" in roles else [])} & roles.keys()
    if "area" in columns and "area" not in roles:  # it came from the positions
        columns |= {"lat", "lon"} & roles.keys()
    played: dict[str, str] = {}
    for role in sorted(roles, key=lambda role: (role not in columns, role != "effort")):
        played.setdefault(roles[role], role)
    labels = {
        role: header if header.lower() == role else f"{header} as {role}"
        for role, header in roles.items()
        if played[header] == role
    }
    for column in logbook.records.columns:
        if column not in roles and column not in _DERIVED:
            labels[column] = logbook.header(column)
    used = [label for column, label in labels.items() if column in columns]
    unused = [
        logbook.header(column) + (" (offered but not selected)" if column in offered else "")
        for column in labels
        if column not in columns
    ]
    return used, unused


def _units(logbook: Logbook) -> Notice:
    parts, evidence, unstated = [], [], []
    others = sorted(logbook.use.columns - logbook.use.as_levels - logbook.roles.keys())
    for column in dict.fromkeys(("catch", "effort", *others)):
        header = logbook.header(column)
        if column == "effort" and logbook.has(column) and column not in logbook.roles:
            parts.append("effort as the rules or the source work it out")
        elif unit := logbook.units.get(header):
            parts.append(f"{column} in {unit}")
            evidence.append(f"{header}: the file states the unit")
        elif column in ("catch", "effort") and logbook.has(column):
            unstated.append(column)
        elif column == "effort" and logbook.has("catch"):
            parts.append("there is no effort column")
    if unstated:
        parts.append(f"none is stated for {' or '.join(unstated)}")
    return _fact("units", "units", f"{'; '.join(parts) or 'none is stated'}.", evidence)


GROOMING_TABLES = ("groomed", "grooming", "rejected", "account")
GROOMING_FILES = tuple(f"{name}.csv" for name in GROOMING_TABLES)


def grooming_tables(logbook: Logbook, notices: Iterable[Notice] = ()) -> dict[str, pd.DataFrame]:
    """The records kept, the count for each rule, each record removed, and the account.

    `notices` are the run's, of which those with a topic join the account.
    """
    records = logbook.records
    groomed = records[[*records.columns.drop(SOURCE), *SOURCE]]
    tables = (groomed, logbook.grooming, logbook.rejected, account_of(logbook, notices).table())
    return dict(zip(GROOMING_TABLES, tables, strict=True))


def write_grooming(
    logbook: Logbook, folder: str | Path, notices: Iterable[Notice] = ()
) -> list[Path]:
    """Write each of `grooming_tables`."""
    for name, table in grooming_tables(logbook, notices).items():
        write_table(table, Path(folder) / f"{name}.csv", RECORD_DIGITS if name == "groomed" else 10)
    return [Path(folder) / name for name in GROOMING_FILES]
