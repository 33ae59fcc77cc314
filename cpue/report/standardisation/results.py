"""The results that a standardisation report shows, and drawing helpers that its sections share."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes

from cpue.diagnostics.suite import Diagnostics
from cpue.errors import Notice
from cpue.fitted import YEAR, Fit, time_column
from cpue.indices import Index
from cpue.logbook import Account, account_of
from cpue.report import style
from cpue.report.page import Section

ESTIMATES = {"estimate": "Estimate", "lower": "Lower 95%", "upper": "Upper 95%"}

_MANY_POINTS = 60


@dataclass(frozen=True, eq=False)
class Results:
    title: str
    description: str
    fit: Fit
    indices: tuple[Index, ...]  # the report leads with the first
    tables: Mapping[str, pd.DataFrame]  # the diagnostics' among them
    diagnostics: Diagnostics
    notices: tuple[Notice, ...]
    reference_year: int | None

    @property
    def index(self) -> Index:
        return self.indices[0]

    @property
    def subtitle(self) -> str:
        fit = self.fit
        name = f"the {fit.spec.name} model" if fit.spec.name != "formula" else "a model by formula"
        span = f"{len(fit.frame):,} records, {fit.years[0]}–{fit.years[-1]}"
        creep = f"; assuming {100 * fit.spec.creep:g}% creep a year" if fit.spec.creep else ""
        return f"{span}; {name}, {fit.spec.family} family{creep}"

    @property
    def account(self) -> Account:
        return account_of(self.fit.logbook, self.notices)

    @property
    def part_column(self) -> dict[str, str]:
        """The heading of a table's `part` column, which only a delta model needs."""
        return {"part": "Part"} if self.fit.spec.is_delta else {}

    @property
    def time_columns(self) -> dict[str, str]:
        kind = self.fit.periods.kind
        return {YEAR: "Fishing year"} | ({} if kind == "year" else {"period": kind.capitalize()})

    def get(self, name: str, section: Section) -> pd.DataFrame | None:
        """Return a table. If it was not made, add the reason to `section` and return None."""
        if name in self.diagnostics.omitted:
            section.notices([self.diagnostics.omitted[name]])
        return self.tables.get(name)

    def header(self, column: str) -> str:
        """A column's role, with the file's own header if that differs."""
        own = self.fit.logbook.roles.get(column, column)
        return column if own.lower() == column.lower() else f"{column} ({own})"

    def by_part(self, table: pd.DataFrame) -> Iterator[tuple[str, str, pd.DataFrame]]:
        """Yield a suffix for a figure's name, one for its caption, and the rows of each part."""
        for part, rows in table.groupby("part", sort=False):
            is_delta = self.fit.spec.is_delta
            yield f"-{part}" if is_delta else "", f", in the {part} part" if is_delta else "", rows


def times_of(table: pd.DataFrame) -> pd.Series:
    """Return the fishing years, as decimal years if the rows are quarters or months."""
    return table[time_column(table)].astype(float)


def yearly_line(axes: Axes, table: pd.DataFrame, column: str = "index", **look: Any) -> None:
    """A line through the years that breaks at a missing one. A lone year shows as a point."""
    times = times_of(table).to_numpy()
    per_year = next(n for n in (1, 4, 12) if np.allclose(times * n, np.round(times * n), 0, 1e-3))
    values = table[column].set_axis(np.round(times * per_year).astype(int)).sort_index()
    steps = np.arange(values.index[0], values.index[-1] + 1)
    if "period" in table and (np.round(times % 1 * per_year) + 1 != table["period"]).any():
        steps = steps[np.isin(steps % per_year, values.index % per_year)]  # the starts of seasons
    values = values.reindex(steps).astype(float)
    values.index /= per_year
    if len(values) > _MANY_POINTS:
        look |= {"markersize": 1.5, "linewidth": min(look.get("linewidth", 1.0), 1.0)}
    if values.isna().any():
        # A dotted line bridges each gap, so that it is not mistaken for estimates.
        axes.plot(values.dropna(), color=look.get("color"), linestyle=":", linewidth=1)
        look = {"marker": "o", "markersize": 3} | look
    axes.plot(values, **look)


def with_limits(axes: Axes, table: pd.DataFrame, column: str = "index", **look: Any) -> None:
    """Points, joined, with bars from `lower` to `upper`."""
    look = {"color": style.BLUE, "marker": "o"} | look
    upper = table["upper"].clip(upper=1e100)
    width = 0.5 if len(table) > _MANY_POINTS else 1.1
    axes.vlines(times_of(table), table["lower"], upper, color=look["color"], linewidth=width)
    yearly_line(axes, table, column, **look)


def from_zero(axes: Axes, values: pd.Series) -> None:
    """Start the y axis at zero, and cap it so that very wide limits do not hide the estimates."""
    axes.set_ylim(0, min(axes.get_ylim()[1], 3 * values.max()))
    axes.grid(axis="y")


def bubbles(axes: Axes, x: Any, y: Any, amounts: Any, widest: float) -> None:
    """Circles whose areas follow `amounts`; the largest is `widest` points across."""
    areas = np.asarray(amounts) / np.max(amounts) * widest**2
    axes.scatter(x, y, s=areas.clip(0.4), color=style.BLUE, alpha=0.75, linewidths=0)


def influence_panel(axes: Axes, influence: pd.DataFrame) -> None:
    """A term's influence, with time running up the side."""
    look: dict[str, Any] = {"color": style.VERMILION, "markersize": 3, "linewidth": 1.6}
    look |= {"markersize": 1, "linewidth": 0.8} if len(influence) > _MANY_POINTS else {}
    axes.axvline(1, color=style.GREY, linewidth=0.8)
    axes.plot(influence["influence"], times_of(influence), "o-", **look)
    low, high = axes.get_xlim()
    axes.set(xlabel="Influence", xlim=(min(low, 0.97), max(high, 1.03)))
    axes.locator_params("x", nbins=3, steps=[1, 2, 5, 10])


def shades(count: int) -> np.ndarray:
    """Colours for lines that have an order."""
    return colormaps[style.SEQUENTIAL](np.linspace(0, 0.85, count))
