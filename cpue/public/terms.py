"""What may be published about a model's terms, and about areas and positions."""

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import scipy

from cpue.errors import InputError
from cpue.expressions import evaluate, parse
from cpue.fitted import Fit
from cpue.public.fishers import Codes, Fishers
from cpue.public.indices import to_mean_of_one

_TERM = ["part", "term"]

_ROUND_SIDES = np.outer(10.0 ** np.arange(-2, 5), [1, 2, 5]).ravel()
_ENOUGH_SHOWN = 0.8


@dataclass(frozen=True)
class _Levels:
    count: int
    shown: list[str]
    cells: set[tuple[str, int]]  # the level and period of each that may be shown
    singles_out: bool  # the term only separates a few fishers from the rest


@dataclass(frozen=True, eq=False)
class Terms:
    """Each method takes the table of its own name, and returns the rows that may be published."""

    fit: Fit
    fishers: Fishers
    codes: Codes
    has_gaps: bool  # whether any period is withheld

    def effects(self, table: pd.DataFrame) -> pd.DataFrame:
        """Centre on the levels shown, because the mean of all levels would reveal the others."""
        known = {(*term, level) for term, own in self._levels.items() for level in own.shown}
        table = table[_among(table, [*_TERM, "level"], known)]
        weights = table["n_records"] / table.groupby(_TERM)["n_records"].transform("sum")
        mean = (weights * table["effect"]).groupby([table[key] for key in _TERM]).transform("sum")
        return table.assign(**{name: table[name] - mean for name in ("effect", "lower", "upper")})

    def distribution(self, table: pd.DataFrame) -> pd.DataFrame:
        known = {(*term, *cell) for term, own in self._levels.items() for cell in own.cells}
        table = table.assign(at=self.fit.periods.positions(table))
        table = table[_among(table, [*_TERM, "level", "at"], known)]
        totals = table.groupby([*_TERM, "at"])["n_records"].transform("sum")
        return table.assign(share=table["n_records"] / totals)

    def coefficients(self, table: pd.DataFrame) -> pd.DataFrame:
        """The intercept is always withheld: it is the catch rate of a factor's first level."""
        whole = {term for term, own in self._levels.items() if len(own.shown) == own.count}
        if not self.has_gaps:
            whole |= {(part.name, self.fit.periods.column) for part in self.fit.parts}
        slopes = {term for term, own in self._levels.items() if own.shown}
        is_slope = (table["level"].fillna("") == "") & _among(table, _TERM, slopes)
        return table[_among(table, _TERM, whole) | is_slope]

    def hyperparameters(self, table: pd.DataFrame) -> pd.DataFrame:
        """Withhold those that belong to a single level of a smooth or of the dispersion."""

        def is_general(name: str) -> bool:
            bare = re.sub(r"\(1\|[^()]*\)", "", name)
            if self.codes.have_column_in(bare):
                return False
            for label in sorted(self.fit.steps, key=len, reverse=True):
                bare = bare.replace(label, "")
            return not re.search(r"[:\d]| for ", bare)

        return table[table["name"].map(is_general).astype(bool)]

    def influence(self, table: pd.DataFrame) -> pd.DataFrame:
        table = table[~table["term"].isin(self._singling_out)]
        if self.has_gaps:
            delta = table["delta"] - table.groupby(_TERM)["delta"].transform("mean")
            table = table.assign(delta=delta, influence=np.exp(delta))
        return table

    def steps(self, table: pd.DataFrame) -> pd.DataFrame:
        table = table[~table["term"].str.removeprefix("+ ").isin(self._singling_out)]
        return table.assign(index=table.groupby("step")["index"].transform(to_mean_of_one))

    def smooths(self, table: pd.DataFrame) -> pd.DataFrame:
        return table[table["level"].fillna("") == ""]

    def smooth_effects(self, table: pd.DataFrame) -> pd.DataFrame:
        """Keep curves of one variable, trimmed to the range that enough fishers cover."""
        table = self.smooths(table)
        table = table[table["y"].isna()] if "y" in table else table
        parts, keep = {part.name: part for part in self.fit.parts}, pd.Series(False, table.index)
        for (name, _, variable), curve in table.groupby([*_TERM, "x_name"]):
            part = parts[name]
            try:
                x = np.asarray(evaluate(parse(variable, self.fit.logbook.resolve), part.frame))
            except InputError:
                continue
            fishers, points = self.fishers.among(part.rows), curve["x"].to_numpy()
            if not self.codes.have_column_in(variable):
                low, high = _reach(fishers, x, points), -_reach(fishers, -x, -points[::-1])
                keep[curve.index] = (points >= low) & (points <= high)
        return table[keep]

    @cached_property
    def _singling_out(self) -> set[str]:
        few = {term for (_, term), own in self._levels.items() if own.singles_out}
        return few | set(filter(self.codes.are_in, self.fit.steps))

    @cached_property
    def _levels(self) -> dict[tuple[str, str], _Levels]:
        found = {}
        for part in self.fit.parts:
            fishers = self.fishers.among(part.rows)
            period = self.fit.periods.positions(part.frame)
            for term in part.term_effects():
                names = term.levels["level"].to_numpy()
                level = names[term.level_of]
                allowed = fishers.for_names.allow([level], [names])
                singles_out = allowed.sum() == 1 and fishers.are_few(~allowed[term.level_of])
                shown = [name for name in names[allowed] if not self.codes.are_in(name)]
                if len(shown) < 2 or self.codes.have_column_in(term.label):
                    shown = []
                cells = set(fishers.passing(level, period)) if shown else set()
                cells = {cell for cell in cells if cell[0] in shown}
                found[part.name, term.label] = _Levels(len(names), shown, cells, singles_out)
        return found


def _among(table: pd.DataFrame, columns: list[str], known: set) -> np.ndarray:
    return np.array([row in known for row in table[columns].itertuples(False, None)], dtype=bool)


def _reach(fishers: Fishers, x: np.ndarray, rising: np.ndarray) -> float:
    """The first point that has enough fishers at or below it."""
    for point in rising:
        if (below := x <= point).any() and not fishers.are_few(below):
            return float(point)
    return np.inf


def in_fished_areas(table: pd.DataFrame, fit: Fit, fishers: Fishers) -> pd.DataFrame:
    """Withhold unfished areas too, or a gap would show where only one or two fish."""
    return table[fishers.allow([fit.frame["area"]], [table["area"]])]


def in_fished_area_periods(table: pd.DataFrame, fit: Fit, fishers: Fishers) -> pd.DataFrame:
    """Keep areas and periods with enough fishers. With no period column, use the last."""
    periods = fit.periods
    when = periods.positions(table) if periods.column in table else [len(periods) - 1] * len(table)
    keys = [fit.frame["area"], periods.positions(fit.frame)]
    shown = fishers.allow(keys, [table["area"], when])
    order = pd.factorize(table["area"])[0]  # by area, so that the gaps do not reorder the coast
    return table[shown].iloc[np.argsort(order[shown], kind="stable")]


def squares(cells: pd.DataFrame, fit: Fit, fishers: Fishers, side: float | None) -> pd.DataFrame:
    """The cells' effects and trends, averaged in squares that hold enough fishers."""
    if not {"x", "y"} <= {*fit.frame}:
        return pd.DataFrame()
    records, centres = (table[["x", "y"]].to_numpy(float) for table in (fit.frame, cells))
    side = side or _usual_side(records, centres, fishers)
    column, row = np.floor(records / side).T
    means = cells[["effect", "trend"]].groupby(list(np.floor(centres / side).T)).mean()
    counts = pd.Series(column).groupby([column, row]).size().rename("n_records")
    table = pd.concat([counts, means], axis=1)
    table = table[table.index.isin(fishers.passing(column, row))]
    x, y = ((table.index.get_level_values(axis).to_numpy() + 0.5) * side for axis in (0, 1))
    return table.reset_index(drop=True).astype({"n_records": int}).assign(x=x, y=y, side_km=side)


def _usual_side(records: np.ndarray, centres: np.ndarray, fishers: Fishers) -> float:
    distinct = np.unique(centres, axis=0)
    spacing = (
        np.median(scipy.spatial.KDTree(distinct).query(distinct, 2)[0][:, 1])
        if len(distinct) > 1
        else 0
    )
    for side in _ROUND_SIDES[0.999 * spacing <= _ROUND_SIDES]:
        keys = list(np.floor(records / side).T)
        if fishers.allow(keys, keys).mean() >= _ENOUGH_SHOWN:
            return float(side)
    return float(_ROUND_SIDES[-1])
