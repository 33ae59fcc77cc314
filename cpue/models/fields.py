"""Field terms: they place records, areas and grid cells in the engine's latent fields."""

import numpy as np
import pandas as pd
from scipy import sparse

from cpue.engine.daily import DailyField
from cpue.engine.knots import Mesh
from cpue.engine.yearly import YearlyField, YearlyKind
from cpue.errors import InputError
from cpue.logbook import AreaMap, Calendar
from cpue.models.formula import YEAR, Term
from cpue.models.variables import indicators


class DailyTerm:
    """`ar1(date)` or `ar1(date, area)`, on every day of the given fishing years."""

    def __init__(
        self,
        term: Term,
        frame: pd.DataFrame,
        years: np.ndarray,
        calendar: Calendar,
        areas: AreaMap | None,
    ) -> None:
        self.term, self.label = term, term.label
        self._areas = pd.Index(areas.names) if areas and "area" in term.columns else None
        spans = [pd.date_range(calendar.first_day(y), calendar.last_day(y)) for y in years]
        self.dates = spans[0].append(spans[1:])
        self.year_of_time = np.repeat(years, [len(span) for span in spans])
        days = self.dates.to_numpy("datetime64[D]").astype(np.int64)
        sites = 1 if self._areas is None else len(self._areas)
        self.field = DailyField(days, self.times(frame), self._site_codes(frame), sites)

    def times(self, frame: pd.DataFrame) -> np.ndarray:
        """Each row's position among the field's days."""
        times = self.dates.get_indexer(frame["date"].dt.normalize())
        astray = (times < 0) | (self.year_of_time[times] != frame[YEAR].to_numpy())
        if astray.any():
            record = frame[astray].iloc[0]
            raise InputError(
                f"{record['source_file']}, line {record['source_line']}: {record['date']:%Y-%m-%d} "
                f"is not in fishing year {record[YEAR]:.0f}. Set the month in which the fishing "
                "year starts, or leave the fishing year to be derived from the date."
            )
        return times

    def sites(self, frame: pd.DataFrame) -> sparse.csr_array:
        """Each row's weights on the field's sites."""
        return indicators(self._site_codes(frame), self.field.sites)

    def _site_codes(self, frame: pd.DataFrame) -> np.ndarray:
        if self._areas is None:
            return np.zeros(len(frame), dtype=np.int64)
        codes = self._areas.get_indexer(frame["area"]) if "area" in frame else np.array([-1])
        if (codes < 0).any():
            raise InputError(
                f"{self.label} predicts only in the fitted areas. List every area with --areas, "
                "and use area weights in place of a grid."
            )
        return codes


class MaternTerm:
    """`matern(x, y)`: rows need `x` and `y` in km."""

    def __init__(
        self, term: Term, frame: pd.DataFrame, years: np.ndarray, mesh: Mesh, kind: YearlyKind
    ) -> None:
        self.term, self.label, self.mesh = term, term.label, mesh
        self.year_of_time = years
        self.field = YearlyField(mesh.knots, self.sites(frame), years, self.times(frame), kind)

    def times(self, frame: pd.DataFrame) -> np.ndarray:
        times = pd.Index(self.year_of_time).get_indexer(frame[YEAR].astype(int))
        if (times < 0).any():
            raise InputError("The field covers only the fitted years. Fit it with extra_years.")
        return times

    def sites(self, frame: pd.DataFrame) -> sparse.csr_array:
        return self.mesh.interpolation(frame[["x", "y"]].to_numpy(float))


FieldTerm = DailyTerm | MaternTerm


def field_rows(term: FieldTerm, frame: pd.DataFrame) -> sparse.csr_array:
    """The matrix that takes a flattened field to its value at each row."""
    near, (times, sites) = term.sites(frame), term.field.shape
    columns = near.indices + sites * np.repeat(term.times(frame), np.diff(near.indptr))
    return sparse.csr_array((near.data, columns, near.indptr), shape=(len(frame), times * sites))
