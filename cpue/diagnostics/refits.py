"""Diagnostics that fit the model again: the step plot, the retrospective and the knot check."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from cpue.fitted import YEAR, Fit, time_column
from cpue.fitted.model import FIT_FAILURES
from cpue.indices import Index, compute_indices
from cpue.indices.index import BOUND
from cpue.logbook import Logbook, TableSource

OK = "ok"
_FEWEST_YEARS = 3


@dataclass(frozen=True, eq=False)
class Refits:
    """Refits of `fit`, whose leading index is `index`. They always use the Laplace engine.

    A refit that fails keeps its place in the table, with the reason as its `status`.
    """

    fit: Fit
    index: Index
    grid: TableSource | None = None
    draws: int = 200
    progress: Callable[..., None] | None = None

    def steps(self, base: Index | None = None) -> pd.DataFrame:
        """The index as terms are added one at a time, on the same records.

        A field comes last, so its step is the fit itself. `base` is the fit's base index, if the
        leading one is of another type.
        """
        first, *added = self.fit.steps
        labels, rows = [first, *(f"+ {label}" for label in added)], []
        for count, label in enumerate(labels[:-1], 1):
            self._tell("Step plot", count - 1, len(labels) - 1)
            rows.append((label, self._index_of(partial(self.fit.first_steps, count), "base")))
        finals = [self.index] if base in (None, self.index) else [base, self.index]
        rows += zip([labels[-1], "summed over areas"], map(_canonical, finals), strict=False)
        return pd.concat(
            [_labelled(table, step=n, term=label) for n, (label, table) in enumerate(rows, 1)],
            ignore_index=True,
        )

    def retrospective(self, years: int) -> pd.DataFrame:
        """Refit without the last 1, 2… years, scaling each to the full index over shared years."""
        most = min(years, len(self.fit.years) - _FEWEST_YEARS)
        tables = []
        for dropped in range(1, most + 1):
            self._tell("Retrospective", dropped - 1, most)
            last = self.fit.years[-1 - dropped]
            logbook = self.fit.logbook.drop(self.fit.frame[YEAR] > last, "retrospective")
            table = self.refitted(logbook)
            tables.append(_labelled(table, years_dropped=dropped, last_year=last))
        return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame()

    def knots(self) -> pd.DataFrame:
        """Refit with half and twice the knots. For an exact field, show the effect of using
        knots.
        """
        assert self.fit.geography is not None and self.fit.geography.knot_count is not None
        count = self.fit.geography.knot_count
        fewer, tables = count, {}
        if not self.fit.geography.is_exact:
            fewer, tables = max(5, count // 2), {count: self._against_fit(_canonical(self.index))}
        for done, knots in enumerate((fewer, min(5000, 2 * count))):
            self._tell("Knot check", done, 2)
            tables.setdefault(knots, self.refitted(self.fit.logbook, knots=knots))
        return pd.concat(
            [_labelled(tables[n], knots=n) for n in sorted(tables)],
            ignore_index=True,
        )

    def refitted(self, logbook: Logbook, **changes: Any) -> pd.DataFrame:
        """The leading index of the same model on these records, scaled to the fit's own."""
        refit = partial(self.fit.refit, logbook, grid=self.grid, **changes)
        return self._against_fit(self._index_of(refit, self.index.index_type))

    def _index_of(self, refit: Callable[[], Fit], index_type: str) -> pd.DataFrame:
        try:
            return _canonical(
                compute_indices(refit(), [index_type], draws=self.draws, rough_errors=True)[0]
            )
        except FIT_FAILURES as error:
            blank = self.fit.periods.table([0]).astype(float) * np.nan
            blank = {"index_type": index_type, **blank.astype({YEAR: "Int64"}), "index": np.nan}
            return pd.DataFrame({**blank, "status": f"failed: {error}"})

    def _against_fit(self, table: pd.DataFrame) -> pd.DataFrame:
        """Scale a refit to the fit's own index, and add their relative difference."""
        times = table[time_column(table)].astype(float)
        own = np.interp(times, self.fit.periods.times, self.index.table["index"])
        scaled = table["index"] * np.exp(np.log(own / table["index"]).mean())
        table = table.assign(index=scaled)
        table.insert(len(table.columns) - 1, "difference", scaled / own - 1)
        return table

    def _tell(self, task: str, done: int, total: int) -> None:
        if self.progress:
            self.progress(task, done, total)


def mohns_rho(retrospective: pd.DataFrame) -> float:
    """The mean relative difference in each shortened series' last year."""
    ends = retrospective[retrospective[YEAR] == retrospective["last_year"]]
    return float(ends["difference"].mean())


def _canonical(index: Index) -> pd.DataFrame:
    """Return the index with a geometric mean of 1, without periods that caught nothing."""
    table = index.table[~index.table[BOUND]] if BOUND in index.table else index.table
    values = table["index"]
    return pd.DataFrame(
        {
            "index_type": index.index_type,
            **table.loc[:, YEAR : time_column(table)].astype({YEAR: "Int64"}),
            "index": values / np.exp(np.log(values).mean()),
            "status": OK,
        }
    )


def _labelled(table: pd.DataFrame, **labels: object) -> pd.DataFrame:
    return pd.DataFrame(labels, table.index).join(table)
