"""Standardised compositions, as they are stored and as an assessment reads them."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from cpue.errors import InputError
from cpue.storage import read_run, read_table, write_table

WHOLE_STOCK = "all"
FILES = ("compositions.csv", "clr_covariance.csv")
_KEYS = ["region", "fishing_year", "length"]


@dataclass(frozen=True)
class Compositions:
    """A bin is named by its lower edge, `length`. The first and last are open-ended.

    `covariance` is that of a year's clr values. Its column `shared` is the covariance of the error
    that all of a region's years have in common, and `own` that of the rest.
    """

    table: pd.DataFrame
    covariance: pd.DataFrame

    @property
    def edges(self) -> np.ndarray:
        return np.unique(self.table["length"]).astype(float)

    def clr(self, region: str) -> pd.DataFrame:
        """Year × bin, for the years in which the region was sampled."""
        rows = self.table[(self.table["region"] == region) & (self.table["n_samples"] > 0)]
        return rows.pivot(index="fishing_year", columns="length", values="clr")

    def matrix(self, region: str, fishing_year: int, part: str = "covariance") -> np.ndarray:
        table = self.covariance
        rows = table[(table["region"] == region) & (table["fishing_year"] == fishing_year)]
        return rows.pivot(index="length", columns="other_length", values=part).to_numpy()

    def write(self, folder: str | Path) -> list[Path]:
        paths = [Path(folder, name) for name in FILES]
        for table, path in zip((self.table, self.covariance), paths, strict=True):
            write_table(table, path)
        return paths


def read_compositions(folder: str | Path) -> Compositions:
    """Read the result folder of `cpue lengths`."""
    read_run(folder, "lengths")
    table, covariance = (read_table(Path(folder, name), text=["region"]) for name in FILES)
    cells = _check(table, _KEYS, ["clr", "n_samples"], Path(folder, FILES[0]))
    numbers = ["covariance", "shared", "own"]
    if _check(covariance, [*_KEYS, "other_length"], numbers, Path(folder, FILES[1])) != cells:
        raise InputError(f"The two tables in {folder} do not match. Run `cpue lengths` again.")
    return Compositions(table, covariance)


def _check(table: pd.DataFrame, keys: list[str], numbers: list[str], path: Path) -> list[set]:
    """The regions, years and lengths of a table that has one full row for each combination."""
    if not (
        {*keys, *numbers} <= {*table}
        and all(table[name].dtype.kind in "if" for name in keys[1:] + numbers)
        and np.isfinite(table[numbers]).all(axis=None)
        and not table.duplicated(keys).any()
        and 0 < len(table) == table[keys].nunique().prod()
    ):
        raise InputError(f"{path} has been changed or cut short. Run `cpue lengths` again.")
    return [set(table[name]) for name in _KEYS]
