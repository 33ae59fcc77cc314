"""What may be published about a model's terms, and about areas and positions."""

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import scipy

from cpue.diagnostics.influence import slope
from cpue.errors import InputError
from cpue.expressions import columns_of, evaluate, parse
from cpue.fitted import Fit, time_column
from cpue.public.fishers import Fishers, cell_numbers
from cpue.public.indices import Disclosure, to_mean_of_one
from cpue.public.sums import Shown, Tabulation

_TERM = ["part", "term"]

_ROUND_SIDES = np.outer(10.0 ** np.arange(-2, 5), [1, 2, 5]).ravel()
_ENOUGH_SHOWN = 0.8


@dataclass(frozen=True)
class _Levels:
    columns: tuple[str, ...]
    count: int
    shown: set[str]
    counted: set[str]  # the shown levels whose numbers of records may be given too
    cells: set[tuple[str, int]]  # the level and period of each that may be shown
    singles_out: bool  # the term only separates a few fishers from the rest
    has_slope: bool  # enough fishers lie at two or more of its levels


class Terms:
    """Each method takes the table of its own name, and returns the rows that may be published."""

    def __init__(self, disclosure: Disclosure) -> None:
        self.fit, self.fishers, self.codes = disclosure.fit, disclosure.fishers, disclosure.codes
        self.has_gaps, self._tabulation = not disclosure.periods.all(), disclosure.tabulation

    def columns(self, term: str) -> set[str]:
        """The columns whose levels a term's effects would show."""
        return {c for (_, label), own in self._levels.items() if label == term for c in own.columns}

    def effects(self, table: pd.DataFrame) -> pd.DataFrame:
        """Centre on the levels shown, because the mean of all levels would reveal the others."""
        known = {(*term, level) for term, own in self._levels.items() for level in own.shown}
        table = table[_among(table, [*_TERM, "level"], known)]
        table = table[~table["term"].isin(self._of_first_level)]
        known = {(*term, level) for term, own in self._levels.items() for level in own.counted}
        counts = table["n_records"].astype("Int64").where(_among(table, [*_TERM, "level"], known))
        table = table.assign(n_records=counts, weight=table["n_records"], is_blank=counts.isna())
        # A mean weighted by records would give away a count that is withheld.
        table["weight"] = table["weight"].mask(table.groupby(_TERM)["is_blank"].transform("any"), 1)
        weights = table["weight"] / table.groupby(_TERM)["weight"].transform("sum")
        mean = (weights * table["effect"]).groupby([table[key] for key in _TERM]).transform("sum")
        return table.assign(**{name: table[name] - mean for name in ("effect", "lower", "upper")})

    def distribution(self, table: pd.DataFrame) -> pd.DataFrame:
        known = {(*term, *cell) for term, own in self._levels.items() for cell in own.cells}
        table = table.assign(at=self.fit.periods.positions(table))
        return table[_among(table, [*_TERM, "level", "at"], known)]

    def coefficients(self, table: pd.DataFrame) -> pd.DataFrame:
        """The intercept is always withheld: it is the catch rate of a factor's first level."""
        whole = {term for term, own in self._levels.items() if len(own.counted) == own.count}
        if not self.has_gaps:
            whole |= {(part.name, self.fit.periods.column) for part in self.fit.parts}
        slopes = {term for term, own in self._levels.items() if own.has_slope}
        is_slope = (table["level"].fillna("") == "") & _among(table, _TERM, slopes)
        table = table[_among(table, _TERM, whole) | is_slope]
        return table[~table["term"].isin(self._of_first_level)]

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
            table = table.assign(delta=delta)
        # Influence is a weighted sum of all the effects, so its last digits would give the others.
        partial = {term for term, own in self._levels.items() if 0 < len(own.shown) < own.count}
        delta = table["delta"].mask(_among(table, _TERM, partial), table["delta"].round(3))
        return table.assign(delta=delta, influence=np.exp(delta))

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
                expression = parse(variable, self.fit.logbook.resolve)
                x = np.asarray(evaluate(expression, part.frame))
            except InputError:
                continue
            fishers, points = self.fishers.among(part.rows), curve["x"].to_numpy()
            if self.codes.harmless.issuperset(columns_of(expression)):
                low, high = _reach(fishers, x, points), -_reach(fishers, -x, -points[::-1])
                keep[curve.index] = (points >= low) & (points <= high)
        return table[keep]

    @cached_property
    def _singling_out(self) -> set[str]:
        few = {term for (_, term), own in self._levels.items() if own.singles_out}
        return few | set(filter(self.codes.are_in, self.fit.steps))

    @cached_property
    def _of_first_level(self) -> set[str]:
        """Main effects that describe only the first level of a partly withheld interaction."""
        table = self.fit.coefficients()
        whole = {term for term, own in self._levels.items() if len(own.shown) == own.count}
        is_named = (table["kind"] == "fixed") & table["term"].str.contains(":")
        terms = table["term"][is_named & ~_among(table, _TERM, whole)]
        return {piece for term in set(terms) for piece in term.split(":")}

    @cached_property
    def _levels(self) -> dict[tuple[str, str], _Levels]:
        found = {}
        for part in self.fit.parts:
            fishers, tabulation = self.fishers.among(part.rows), self._tabulation
            if len(part.rows) < len(self.fit.frame):  # a delta model's records with a catch
                period = self.fit.periods.positions(part.frame)
                tabulation = Tabulation(fishers, period, tabulation.is_counted[part.rows])
            for term in part.term_effects():
                names = term.levels["level"].to_numpy()
                allowed = fishers.for_names.are_safe(term.level_of)
                singles_out = allowed.sum() == 1 and fishers.are_few(~allowed[term.level_of])
                has_slope = allowed.sum() > 1 and not self.codes.have_column_in(term.label)
                shown, tabled = set(), Shown(set(), set())
                allowed &= [not self.codes.are_in(name) for name in names]
                if allowed.sum() > 1 and self.codes.harmless.issuperset(term.columns):
                    shown = set(names[allowed])
                    tabled = tabulation.of(names[term.level_of], allowed[term.level_of])
                found[part.name, term.label] = _Levels(
                    term.columns,
                    len(names),
                    shown,
                    tabled.levels,
                    tabled.cells,
                    singles_out,
                    has_slope,
                )
        return found


def _among(table: pd.DataFrame, columns: list[str], known: set) -> np.ndarray:
    return np.array([row in known for row in table[columns].itertuples(False, None)], dtype=bool)


def _reach(fishers: Fishers, x: np.ndarray, rising: np.ndarray) -> float:
    """The first point that has enough fishers at or below it."""
    for point in rising:
        if (below := x <= point).any() and not fishers.are_few(below):
            return float(point)
    return np.inf


def in_shown_cells(table: pd.DataFrame, fit: Fit, areas: Shown) -> pd.DataFrame:
    """Keep the areas and periods that are shown. With no period column, use the last.

    Unfished ones go too, or a gap would show where only one or two fish.
    """
    periods = fit.periods
    when = periods.positions(table) if periods.column in table else len(periods) - 1
    shown = _among(table.assign(at=when), ["area", "at"], areas.cells)
    order = pd.factorize(table["area"])[0]  # by area, so that the gaps do not reorder the coast
    return table[shown].iloc[np.argsort(order[shown], kind="stable")]


def area_summary(table: pd.DataFrame, by_year: pd.DataFrame, index: pd.DataFrame) -> pd.DataFrame:
    """Work out each area's effect and trend again, from its published periods alone.

    They are measured against the index, so that it matters little which periods those are.
    """
    time = time_column(by_year)
    overall = np.log(index.set_index(time)["index"])
    gaps = np.log(by_year["relative_cpue"]) - by_year[time].map(overall)
    table = table[table["area"].isin(by_year["area"])]
    by_area = gaps.groupby(by_year["area"].astype(object))
    slopes = {area: slope(by_year[time][own.index], own) for area, own in by_area}
    names = table["area"].astype(object)
    return table.assign(
        effect=to_mean_of_one(np.exp(names.map(by_area.mean()))),
        trend=np.expm1(names.map(slopes) + slope(overall.index.to_series(), overall)),
    )


def squares(cells: pd.DataFrame, disclosure: Disclosure, side: float | None) -> pd.DataFrame:
    """The cells' effects and trends, averaged in squares that hold enough fishers."""
    frame = disclosure.fit.frame
    if not {"x", "y"} <= {*frame}:
        return pd.DataFrame()
    records, centres = (table[["x", "y"]].to_numpy(float) for table in (frame, cells))
    side = side or _usual_side(records, centres, disclosure.fishers)
    column, row = np.floor(records / side).T
    shown = disclosure.tabulation.sums.release(cell_numbers(column, row))
    means = cells[["effect", "trend"]].groupby(list(np.floor(centres / side).T)).mean()
    counts = pd.Series(column[shown]).groupby([column[shown], row[shown]]).size()
    table = means.reindex(counts.index).assign(n_records=counts)
    x, y = ((table.index.get_level_values(axis).to_numpy() + 0.5) * side for axis in (0, 1))
    table = table.reset_index(drop=True)
    return table.assign(effect=to_mean_of_one(table["effect"]), x=x, y=y, side_km=side)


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
