"""A logbook: the records in use, and an account of every record that is not."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from cpue.errors import InputError, Notice, listing
from cpue.logbook.calendar import Calendar


@dataclass(frozen=True)
class Logbook:
    """Records with their history. Records read = records here + rows of `rejected`.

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

    def has(self, role: str) -> bool:
        """Whether the column exists and holds at least one value."""
        return role in self.records and bool(self.records[role].notna().any())

    def resolve(self, name: str) -> str:
        """The column of `records` that a role or one of the file's own headers refers to."""
        if name in self.records:
            return name
        for role, header in self.roles.items():
            if header == name:
                return role
        raise InputError(f"No column is named {name!r}. Use one of: {listing(self.records, 40)}.")

    def numbers(self, column: str) -> pd.Series:
        """A column as floats. Text that is no number is an error naming its file and line."""
        return pd.to_numeric(self.records[column]).astype(float)

    def drop(self, unwanted: ArrayLike, rule: str) -> "Logbook":
        """Remove the marked records, listing each under `rule`."""
        unwanted = np.asarray(unwanted, dtype=bool)
        gone = self.records[unwanted]
        kept = self.records[~unwanted].reset_index(drop=True)
        step = {
            "rule": rule,
            "removed": len(gone),
            "remaining": len(kept),
            "catch_removed": gone["catch"].sum() if "catch" in gone else np.nan,
        }
        rows = pd.DataFrame(
            {"file": gone["source_file"], "line": gone["source_line"], "rule": rule}
        )
        return replace(
            self,
            records=kept,
            grooming=pd.concat([self.grooming, pd.DataFrame([step])], ignore_index=True),
            rejected=pd.concat([self.rejected, rows], ignore_index=True),
        )
