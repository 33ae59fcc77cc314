"""What `cpue.standardise` returns."""

from dataclasses import dataclass

import pandas as pd

from cpue.errors import InputError, Notice, listing
from cpue.fitted import Fit
from cpue.indices import Index
from cpue.logbook import Account, Logbook, TableSource, account_of


@dataclass(frozen=True, eq=False, repr=False)
class Standardisation:
    """A fitted model and its indices. `tables` holds each CSV of the result folder, by name."""

    fit: Fit
    indices: tuple[Index, ...]
    tables: dict[str, pd.DataFrame]
    notices: tuple[Notice, ...]

    @property
    def account(self) -> Account:
        """How the logbook was read. Print it, or take its `table()`."""
        return account_of(self.fit.logbook, self.notices)

    def index(self, index_type: str | None = None, *, region: str = "all") -> pd.DataFrame:
        """One row for each period. The type defaults to the first that was asked for."""
        return self._find(index_type, region).table.copy()

    def covariance(self, index_type: str | None = None, *, region: str = "all") -> pd.DataFrame:
        """The covariance between years of that index's logarithm."""
        return self._find(index_type, region).covariance.copy()

    def predict(self, records: Logbook | TableSource) -> pd.DataFrame:
        """The expected catch of other records, with 95% limits. Their vessels may be new."""
        return self.fit.predict(records)

    def __repr__(self) -> str:
        years = self.fit.years
        return (
            f"<Standardisation: {self.fit.formula}; {len(self.fit.frame):,} records, "
            f"{years[0]}-{years[-1]}; {sum(notice.warning for notice in self.notices)} warnings>"
        )

    def _find(self, index_type: str | None, region: str) -> Index:
        wanted = (index_type or self.indices[0].index_type, region)
        for index in self.indices:
            if (index.index_type, index.region) == wanted:
                return index
        raise InputError(
            f"There is no {wanted[0]} index for the region {region!r}. This run has: "
            f"{listing(f'{each.index_type} ({each.region})' for each in self.indices)}."
        )


def result_tables(fit: Fit, indices: list[Index]) -> dict[str, pd.DataFrame]:
    """The tables of the fit and its indices."""
    whole_stock = [index for index in indices if index.region == "all"]
    tables = {
        "index": [_with_days(index) for index in indices],
        "covariance": [_labelled(index, _long_covariance(index)) for index in indices],
        "coefficients": [fit.coefficients()],
        "hyperparameters": [fit.hyperparameters()],
        "delta_parts": [_labelled(i, i.parts) for i in indices if i.parts is not None],
        "predictions": [
            pd.DataFrame({"index_type": index.index_type}, index.cells.index).join(index.cells)
            for index in whole_stock
            if index.cells is not None
        ],
    }
    return {name: pd.concat(parts, ignore_index=True) for name, parts in tables.items() if parts}


def _with_days(index: Index) -> pd.DataFrame:
    return index.table if index.days is None else index.table.assign(date=index.days.to_numpy())


def _long_covariance(index: Index) -> pd.DataFrame:
    steps = index.table.filter(["fishing_year", "period"])
    others = steps.rename(columns={"fishing_year": "other_year", "period": "other_period"})
    return steps.merge(others, how="cross").assign(covariance=index.covariance.to_numpy().ravel())


def _labelled(index: Index, table: pd.DataFrame) -> pd.DataFrame:
    labels = {"model": index.model, "index_type": index.index_type, "region": index.region}
    return pd.DataFrame(labels, table.index).join(table)
