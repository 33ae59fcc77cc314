"""Standardised compositions, as they are stored and as an assessment reads them."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from cpue.errors import InputError
from cpue.storage import read_run, read_table

WHOLE_STOCK = "all"
FILES = ("compositions.csv", "clr_covariance.csv")
_KEYS = ["region", "fishing_year", "length"]


@dataclass(frozen=True)
class Compositions:
    """A bin is named by its lower edge, `length`. The first and last are open-ended.

    The table `covariance` has that of a year's `clr`, and that of its `unshrunk_clr` in two parts:
    the year's own error, and the error that all of a region's years share.
    """

    table: pd.DataFrame
    covariance: pd.DataFrame

    @property
    def edges(self) -> np.ndarray:
        return np.unique(self.table["length"]).astype(float)

    def clr(self, region: str, column: str = "clr") -> pd.DataFrame:
        """Year × bin, for the years in which the region was sampled."""
        rows = self.table[(self.table["region"] == region) & (self.table["n_samples"] > 0)]
        return rows.pivot(index="fishing_year", columns="length", values=column)

    def matrix(self, region: str, fishing_year: int, part: str = "covariance") -> np.ndarray:
        table = self.covariance
        rows = table[(table["region"] == region) & (table["fishing_year"] == fishing_year)]
        return rows.pivot(index="length", columns="other_length", values=part).to_numpy()


def read_compositions(folder: str | Path) -> Compositions:
    """Read the result folder of `cpue lengths`."""
    run = read_run(folder, "lengths")
    table, covariance = (read_table(Path(folder, name), text=["region"]) for name in FILES)
    if run.get("public") and len(table) < table.filter(_KEYS).nunique().prod():
        raise InputError(f"{folder} withholds some years. Give a folder made without --public.")
    cells = _check(table, _KEYS, ["clr", "n_samples", "unshrunk_clr"], Path(folder, FILES[0]))
    numbers = ["covariance", "unshrunk_own", "unshrunk_shared"]
    if _check(covariance, [*_KEYS, "other_length"], numbers, Path(folder, FILES[1])) != cells:
        raise InputError(f"The two tables in {folder} do not match. Run `cpue lengths` again.")
    return Compositions(table, covariance)


def _check(table: pd.DataFrame, keys: list[str], numbers: list[str], path: Path) -> list[set]:
    """The regions, years and lengths of a table that has one full row for each combination."""
    if not (
        {*keys, *numbers} <= {*table}
        and all(table[name].dtype.kind in "if" for name in keys[1:] + numbers)
        and np.isfinite(table[numbers[0]]).all()
        and not table.duplicated(keys).any()
        and 0 < len(table) == table[keys].nunique().prod()
    ):
        raise InputError(f"{path} has been changed or cut short. Run `cpue lengths` again.")
    return [set(table[name]) for name in _KEYS]
