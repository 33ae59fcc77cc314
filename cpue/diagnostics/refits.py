"""Diagnostics that fit the model again: the step plot, the retrospective and the knot check."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cpue.errors import CpueError
from cpue.indices import Index, compute_indices
from cpue.logbook import Logbook
from cpue.models import Fit, fit_model
from cpue.models.formula import YEAR, YEAR_TERM, Formula

OK = "ok"
FIT_FAILURES = (CpueError, ArithmeticError, MemoryError, np.linalg.LinAlgError)
_FEWEST_YEARS = 3


@dataclass(frozen=True, eq=False)
class Refits:
    """Variations on `fit`, whose leading index is `index`. They always use the Laplace engine.

    A refit that fails keeps its place in the table, with the reason as its `status`.
    """

    fit: Fit
    index: Index
    grid: pd.DataFrame | str | Path | None = None
    draws: int = 200
    progress: Callable[..., None] | None = None

    def steps(self, base: Index | None = None) -> pd.DataFrame:
        """The index as terms are added one at a time, on the same records.

        A field comes last, so its step is the fit itself. `base` is the fit's base index, if the
        leading one is of another type.
        """
        formulas = [part.formula for part in self.fit.parts]
        terms = dict.fromkeys(term for formula in reversed(formulas) for term in formula.terms)
        start = [YEAR_TERM, *(term for term in terms if term.kind == "offset")]
        added = sorted((term for term in terms if term not in start), key=lambda t: t.is_field)
        labels = [YEAR, *(f"+ {term.label}" for term in added)]
        rows = []
        for count, label in enumerate(labels[:-1]):
            self._tell("Step plot", count, len(labels) - 1)
            wanted = [*start, *added[:count]]
            partial = [
                formula.with_terms([YEAR_TERM, *(term for term in formula.terms if term in wanted)])
                for formula in formulas
            ]
            rows.append((label, self._refit(self.fit.logbook, partial, "base")))
        finals = [self.index] if base in (None, self.index) else [base, self.index]
        rows += zip([labels[-1], "summed over areas"], map(_canonical, finals), strict=False)
        return pd.concat(
            [_labelled(table, step=n, term=label) for n, (label, table) in enumerate(rows, 1)],
            ignore_index=True,
        )

    def retrospective(self, years: int) -> pd.DataFrame:
        """The index without its last 1, 2… years, scaled to the whole over the years they share."""
        most = min(years, len(self.fit.years) - _FEWEST_YEARS)
        tables = []
        for dropped in range(1, most + 1):
            self._tell("Retrospective", dropped - 1, most)
            last = self.fit.years[-1 - dropped]
            logbook = self.fit.logbook.drop(self.fit.frame[YEAR] > last, "retrospective")
            table = self._against_fit(self._refit_whole(logbook))
            tables.append(_labelled(table, years_dropped=dropped, last_year=last))
        return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame()

    def knots(self) -> pd.DataFrame:
        """The index with half and with twice the knots."""
        assert self.fit.geography is not None
        count = self.fit.geography.knot_count
        tables = {count: _canonical(self.index)}
        for done, knots in enumerate((max(5, count // 2), min(5000, 2 * count))):
            self._tell("Knot check", done, 2)
            tables.setdefault(knots, self._refit_whole(self.fit.logbook, knots=knots))
        return pd.concat(
            [_labelled(self._against_fit(tables[n]), knots=n) for n in sorted(tables)],
            ignore_index=True,
        )

    def _refit_whole(self, logbook: Logbook, **changes: Any) -> pd.DataFrame:
        formulas = [part.formula for part in self.fit.parts]
        return self._refit(logbook, formulas, self.index.index_type, self.grid, **changes)

    def _refit(
        self,
        logbook: Logbook,
        formulas: Sequence[Formula],
        index_type: str,
        grid: pd.DataFrame | str | Path | None = None,
        **changes: Any,
    ) -> pd.DataFrame:
        changes |= {"model": None, "engine": "laplace", "formula": str(formulas[-1])}
        changes["presence_formula"] = str(formulas[0]) if len(formulas) > 1 else None
        try:
            fit = fit_model(
                logbook, self.fit.spec.model_copy(update=changes), self.fit.areas, grid=grid
            )
            return _canonical(compute_indices(fit, [index_type], draws=self.draws)[0])
        except FIT_FAILURES as error:
            blank = {"index_type": index_type, YEAR: pd.array([None], "Int64"), "index": np.nan}
            return pd.DataFrame({**blank, "status": f"failed: {error}"})

    def _against_fit(self, table: pd.DataFrame) -> pd.DataFrame:
        """Scale a refit to the fit's own index, and add their relative difference."""
        own = np.interp(table[YEAR].astype(float), self.fit.years, self.index.table["index"])
        scaled = table["index"] * np.exp(np.log(own / table["index"]).mean())
        table = table.assign(index=scaled)
        table.insert(3, "difference", scaled / own - 1)
        return table

    def _tell(self, task: str, done: int, total: int) -> None:
        if self.progress:
            self.progress(task, done, total)


def mohns_rho(retrospective: pd.DataFrame) -> float:
    """The mean relative difference in each shortened series' last year."""
    ends = retrospective[retrospective[YEAR] == retrospective["last_year"]]
    return float(ends["difference"].mean())


def _canonical(index: Index) -> pd.DataFrame:
    values = index.table["index"]
    return pd.DataFrame(
        {
            "index_type": index.index_type,
            YEAR: index.table[YEAR].astype("Int64"),
            "index": values / np.exp(np.log(values).mean()),
            "status": OK,
        }
    )


def _labelled(table: pd.DataFrame, **labels: object) -> pd.DataFrame:
    return pd.DataFrame(labels, table.index).join(table)
