"""Publish a standardisation: which tables and columns are allowed, and how each is vetted."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from cpue.diagnostics.index_checks import last_year_changes, well_fished_areas
from cpue.diagnostics.influence import influence_summary
from cpue.diagnostics.refits import OK
from cpue.diagnostics.settings import levels_of
from cpue.diagnostics.suite import Diagnostics
from cpue.errors import Notice, listing
from cpue.fitted import YEAR
from cpue.indices import Index
from cpue.indices.tables import index_tables
from cpue.options import spell
from cpue.public.comparison import FOLD_COLUMNS, SCORE_COLUMNS, overall_fold
from cpue.public.fishers import Fishers
from cpue.public.indices import Disclosure, to_mean_of_one, with_withheld_rows
from cpue.public.publisher import Publisher
from cpue.public.report import vetted_page
from cpue.public.sums import Shown
from cpue.public.terms import Terms, area_summary, in_shown_cells, squares
from cpue.report.page import Page
from cpue.report.standardisation import Results

_WHEN = "fishing_year period decimal_year"
_LIMITS = "lower upper"
_REFIT = f"index_type {_WHEN} index difference status"
_EXTENTS = " ".join(
    f"{name} {name}_lower {name}_upper"
    for name in ("depletion", "size", "unfished_biomass_share", "recovery_rate")
)
# A table or column that is not listed here is withheld, and so are the rows of withheld periods.
COLUMNS = {
    "coefficients": f"part term kind level estimate se {_LIMITS} n_records",
    "hyperparameters": f"part name estimate {_LIMITS}",
    "anisotropy": f"part name estimate {_LIMITS}",
    "selection": "part step action term df deviance r2 aic change",
    "changes": f"{_WHEN} against ratio {_LIMITS}",
    "influence": f"part term {_WHEN} delta influence",
    "influence_summary": "part term overall trend",
    "effects": f"part term level n_records effect se {_LIMITS}",
    "distribution": f"part term level {_WHEN} n_records share",
    "smooths": "part term level edf most missed p_value",
    "smooth_effects": f"part term level x_name x effect se {_LIMITS}",
    "residual_spread": "part by value sd q05 q25 median q75 q95",
    "implied_residuals": f"group level {_WHEN} n_records residual se index implied",
    "fleet_overlap": "fishing_year active",
    "area_years": f"area {_WHEN} n_records relative_cpue",
    "areas": "area n_records effort effect trend",
    "squares": "x y side_km n_records effect trend",
    "unfished": f"{_WHEN} unfished_share never_fished_share",
    "centre": f"{_WHEN} x x_se y y_se x_lower x_upper y_lower y_upper lat lon",
    "area_occupied": f"{_WHEN} area_occupied se_log {_LIMITS} share",
    "area_depletion": f"area {_EXTENTS} prior_sensitivity rests_on_priors",
    "removals": "fishing_year total",
    "removals_effect": "explained_share",
    "well_fished": f"{_WHEN} areas depletion space_time difference",
    "steps": f"step term index_type {_WHEN} index status",
    "retrospective": f"years_dropped last_year {_REFIT}",
    "knots": f"knots {_REFIT}",
    "scores": SCORE_COLUMNS,
    "cross_validation": FOLD_COLUMNS,
    "left_out": "n_records predicted_over_observed se_log",
    "health": "check status value limit finding remedy",
}
_MADE_FROM = {"squares": "cells"}
_NEEDS = {"effects": "distribution", "smooths": "smooth_effects"}
# The health checks whose findings are about all the records at once.
_GENERAL_CHECKS = (
    *("Residuals are symmetric", "Outliers are rare", "The last year is stable", "Trends agree"),
    "Held-out catch is predicted",
    *("The knots are enough", "Catches explain the change", "It agrees with space-time"),
    "The records determine the areas' depletion",
)

Rule = Callable[[pd.DataFrame], pd.DataFrame]


class Vetting:
    """Reduces a standardisation's tables to the rows and columns that may be published."""

    def __init__(self, disclosure: Disclosure, index: Index, square_km: float | None) -> None:
        """`index` is the leading index as it was fitted."""
        self.fit, self.fishers, self.codes = disclosure.fit, disclosure.fishers, disclosure.codes
        self.index, self.public, self.square_km = index, disclosure.indices[0], square_km
        self._disclosure, self._terms = disclosure, Terms(disclosure)
        self._shown = np.flatnonzero(disclosure.periods)
        # Areas are decided before the model's terms, so that they lose the least.
        self._areas = self._grouped("area") if self.fit.logbook.has("area") else Shown(set(), set())

    def levelled_columns(self, tables: Mapping[str, pd.DataFrame]) -> set[str]:
        """The columns whose levels, or ranges of values, are in these tables."""
        columns = {"area"} if "areas" in tables else set()
        for name, table in tables.items():
            if name in ("effects", "smooth_effects", "coefficients"):
                named = table["level"].fillna("") != "" if name == "coefficients" else slice(None)
                columns = columns.union(*map(self._terms.columns, set(table["term"][named])))
            elif name == "implied_residuals":
                columns |= set(table["group"])
        return columns

    def tables(self, private: Mapping[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
        found: dict[str, pd.DataFrame] = {}
        for name, columns in COLUMNS.items():
            table = private.get(_MADE_FROM.get(name, name))
            if name == "influence_summary":
                table = found.get("influence")
            elif name == "areas" and table is not None:
                by_year = found.get("area_years")
                table = None if by_year is None else area_summary(table, by_year, self.public.table)
            if table is None or (table := self._in_shown_periods(table)).empty:
                continue
            table = self._rules.get(name, lambda same: same)(table).filter(columns.split())
            if len(table := self._without_codes(table)):
                found[name] = table.reset_index(drop=True)
        if {"effects", "distribution"} <= found.keys():
            drawn = pd.MultiIndex.from_frame(found["distribution"][["part", "term"]])
            terms = pd.MultiIndex.from_frame(found["effects"][["part", "term"]])
            found["effects"] = found["effects"][terms.isin(drawn)]
        return {name: table for name, table in found.items() if _NEEDS.get(name, name) in found}

    @cached_property
    def _rules(self) -> dict[str, Rule]:
        fit, terms = self.fit, self._terms
        periods = replace(fit.periods, numbers=fit.periods.numbers[self._shown])
        return {
            "coefficients": terms.coefficients,
            "hyperparameters": terms.hyperparameters,
            "changes": lambda _: last_year_changes(self.public, periods),
            "influence": terms.influence,
            "influence_summary": influence_summary,
            "effects": terms.effects,
            "distribution": terms.distribution,
            "smooths": terms.smooths,
            "smooth_effects": terms.smooth_effects,
            "steps": terms.steps,
            "residual_spread": self._spread_by_year,
            "implied_residuals": self._implied,
            "area_years": self._area_years,
            "area_depletion": lambda table: in_shown_cells(table, fit, self._areas),
            "squares": lambda cells: squares(cells, self._disclosure, self.square_km),
            "unfished": lambda table: table[:0] if self._disclosure.has_thin_area else table,
            "well_fished": self._well_fished,
            "retrospective": partial(self._refits, "years_dropped"),
            "knots": partial(self._refits, "knots"),
            "cross_validation": overall_fold,
            "health": _health,
        }

    def _in_shown_periods(self, table: pd.DataFrame) -> pd.DataFrame:
        if "against" in table:  # the changes are recomputed from the public index
            return table
        if "status" in table and "index" in table:  # a refit's failure is in the health check
            table = table[table["status"] == OK]
        if self.fit.periods.column in table:
            return table[np.isin(self.fit.periods.positions(table), self._shown)]
        return table[self._in_shown_years(table[YEAR])] if YEAR in table else table

    def _in_shown_years(self, years: pd.Series) -> np.ndarray:
        return self.fishers.allow([self.fit.frame[YEAR].astype(int)], [years.astype(int)])

    def _without_codes(self, table: pd.DataFrame) -> pd.DataFrame:
        for column in table.filter(["level", "area"]):
            names = table[column].dropna().unique()
            table = table[~table[column].isin(list(filter(self.codes.are_in, names)))]
        text = table.filter(["term", "name", "x_name", "group", "check", "finding", "remedy"])
        return table.assign(**{name: self.codes.hide_column(text[name]) for name in text})

    def _on_public_scale(self, table: pd.DataFrame) -> pd.DataFrame:
        factor = self.public.table["index"].iloc[0] / self.index.table["index"].iloc[self._shown[0]]
        return table.assign(**table.filter(["index", "implied"]) * factor)

    def _refits(self, run: str, table: pd.DataFrame) -> pd.DataFrame:
        """A refit is scaled to match the index on average, so match it over the periods shown."""
        if len(self._shown) == len(self.fit.periods):
            return self._on_public_scale(table)
        ratio = (1 + table["difference"]).groupby(table[run]).transform(to_mean_of_one)
        public = self.public.table["index"].set_axis(self._shown)
        index = ratio * public[self.fit.periods.positions(table)].to_numpy()
        return table.assign(index=index, difference=ratio - 1)

    def _area_years(self, table: pd.DataFrame) -> pd.DataFrame:
        table = in_shown_cells(table, self.fit, self._areas)
        return table.assign(relative_cpue=to_mean_of_one(table["relative_cpue"]))

    def _grouped(self, column: str) -> Shown:
        level, names = levels_of(self.fit.frame, column)
        allowed = np.array([not self.codes.are_in(name) for name in names], bool)
        if column not in ("area", "region"):
            allowed &= self.fishers.for_names.allow([level], [range(len(names))])
        labels = np.append(names.to_numpy(object), [np.nan])[level]
        return self._disclosure.tabulation.of(labels, np.append(allowed, False)[level])

    def _spread_by_year(self, table: pd.DataFrame) -> pd.DataFrame:
        table = table[table["by"] == YEAR]
        return table[self._in_shown_years(table["value"])]

    def _implied(self, table: pd.DataFrame) -> pd.DataFrame:
        keep, positions = pd.Series(False, table.index), self.fit.periods.positions
        for group, cells in table.groupby("group"):
            if group in self.codes.harmless:
                shown = self._grouped(group).cells
                pairs = zip(cells["level"], positions(cells), strict=True)
                keep[cells.index] = [pair in shown for pair in pairs]
        return self._on_public_scale(table[keep])

    def _well_fished(self, table: pd.DataFrame) -> pd.DataFrame:
        is_inside = self.fit.frame["area"].isin(well_fished_areas(self.fit))
        period = self._disclosure.period
        shown = self._disclosure.tabulation.sums.release(np.where(is_inside, period, -1))
        table = table[np.isin(self.fit.periods.positions(table), period[shown])]
        own, rival = (to_mean_of_one(table[name]) for name in ("depletion", "space_time"))
        return table.assign(depletion=own, space_time=rival, difference=own / rival - 1)


def _health(table: pd.DataFrame) -> pd.DataFrame:
    is_general = table["check"].str.startswith(_GENERAL_CHECKS)
    return table.assign(
        value=table["value"].where(is_general),
        limit=table["limit"].where(is_general),
        finding=table["finding"].where(is_general, "The details are withheld."),
        remedy="",
    ).drop_duplicates()


def publish_standardisation(
    publisher: Publisher,
    private: Results,
    indices: Sequence[Index],
    record: tuple[dict[str, Any], dict[str, Any]],
    report: bool,
) -> list[Notice]:
    """Write the public folder of `cpue standardise`, and return all of the run's notices.

    `indices` come from `publisher.indices`. `record` is the settings and details of run.json.
    """
    fit, found = private.fit, private.diagnostics
    disclosure = publisher.disclosure(fit, private.indices, private.reference_year)
    fishers = disclosure.fishers
    vetting = Vetting(disclosure, private.indices[0], publisher.settings.square_km)
    tables = index_tables(indices) | {"index": with_withheld_rows(indices, fit)}
    tables |= vetting.tables(private.tables) | publisher.logbook_tables(fit.logbook)
    if "update" in private.tables:  # the scale of a published value would reveal a withheld one
        tables["update"] = private.tables["update"].filter(regex="^(?!.*_published)")
    notices = [*private.notices, *_withheld(tables["index"], private.indices, indices, fishers)]
    checks = vetting.tables(found.tables)
    grouped = vetting.levelled_columns({**private.tables, **found.tables})
    notices += publisher.level_notices(vetting.levelled_columns(tables | checks), grouped)
    page = partial(_page, publisher, private, indices, tables | checks, notices)
    tables |= {f"diagnostics/{name}": table for name, table in checks.items()}
    settings, details = record
    publisher.write(tables, settings, notices, page if report else None, **details)
    return notices


def _withheld(
    table: pd.DataFrame, private: Sequence[Index], public: Sequence[Index], fishers: Fishers
) -> list[Notice]:
    first = table[table["index_type"] == public[0].index_type]
    counts = {
        "index value": int(first["withheld"].sum()),
        "whole region": len({i.region for i in private} - {i.region for i in public}),
    }
    if not (lost := [f"{n} {what}{'s' if n > 1 else ''}" for what, n in counts.items() if n]):
        return []
    message = (
        f"The index withholds {listing(lost)}. Each has {fishers}, or would reveal such a value "
        "by subtraction. The rest are rescaled."
    )
    return [
        Notice(
            "withheld",
            message,
            f"For an assessment, use a folder made without {spell('public', True)}.",
        )
    ]


def _page(
    publisher: Publisher,
    private: Results,
    indices: Sequence[Index],
    tables: dict[str, pd.DataFrame],
    notices: Sequence[Notice],
) -> Page:
    found = private.diagnostics
    public = Diagnostics(tables, has_local_trends=found.has_local_trends)
    if found.summed:
        public.summed = replace(indices[0], index_type=found.summed.index_type)
    for name in ("implied_residuals", "retrospective", "steps"):
        if name not in tables:
            public.omit(name, "This is withheld." if name in found.tables else "This was not made.")
    title, subtitle = (
        publisher.codes.hide(text, is_prose=True) for text in (private.title, private.subtitle)
    )
    shown, year = publisher.notices(notices), private.reference_year
    return vetted_page(
        Results(title, subtitle, private.fit, tuple(indices), tables, public, shown, year)
    )
