"""Marks that several of the report's figures share."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes

from cpue.report import style
from cpue.report.standardisation.results import YEAR


def yearly_line(axes: Axes, table: pd.DataFrame, column: str = "index", **look: Any) -> None:
    """A line through the years that breaks at a missing one. A lone year shows as a point."""
    values = table.set_index(table[YEAR].astype(int))[column].sort_index()
    values = values.reindex(range(values.index[0], values.index[-1] + 1)).astype(float)
    if values.isna().any():
        # Faint dots carry the eye across a gap, without passing for estimates.
        axes.plot(values.dropna(), color=look.get("color"), linestyle=":", linewidth=1)
        look = {"marker": "o", "markersize": 3} | look
    axes.plot(values, **look)


def with_limits(axes: Axes, table: pd.DataFrame, column: str = "index", **look: Any) -> None:
    """Points, joined, with bars from `lower` to `upper`."""
    look = {"color": style.BLUE, "marker": "o"} | look
    upper = table["upper"].clip(upper=1e100)
    axes.vlines(table[YEAR], table["lower"], upper, color=look["color"], linewidth=1.1)
    yearly_line(axes, table, column, **look)


def from_zero(axes: Axes, values: pd.Series) -> None:
    """Start the y axis at zero, and let no vast limit flatten the estimates."""
    axes.set_ylim(0, min(axes.get_ylim()[1], 3 * values.max()))
    axes.grid(axis="y")


def bubbles(axes: Axes, x: Any, y: Any, amounts: Any, widest: float) -> None:
    """Circles whose areas follow `amounts`; the largest is `widest` points across."""
    areas = np.asarray(amounts) / np.max(amounts) * widest**2
    axes.scatter(x, y, s=areas.clip(0.4), color=style.BLUE, alpha=0.75, linewidths=0)


def shades(count: int) -> np.ndarray:
    """Colours for lines that have an order."""
    return colormaps[style.SEQUENTIAL](np.linspace(0, 0.85, count))
