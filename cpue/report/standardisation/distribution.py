"""Figures of the stock's centre of gravity and the area that it occupies."""

import pandas as pd

from cpue.inference import Z95
from cpue.report import style
from cpue.report.page import Section
from cpue.report.standardisation.results import Results, from_zero, with_limits

_ONE_TREND = " This model gives all places the same trend, so it cannot show the stock moving."


def add(section: Section, results: Results) -> None:
    caveat = "" if results.diagnostics.has_local_trends else _ONE_TREND
    if (centre := results.tables.get("centre")) is not None:
        _centre(section, centre, caveat)
    if (occupied := results.tables.get("area_occupied")) is not None:
        _occupied(section, occupied, caveat)


def _centre(section: Section, centre: pd.DataFrame, caveat: str) -> None:
    caption = f"The centre of gravity of the predicted stock, with 95% limits.{caveat}"
    with section.figure("centre-of-gravity", caption, height=2.8) as figure:
        for axes, axis, label in zip(figure.subplots(1, 2), "xy", ("East", "North"), strict=True):
            reach = Z95 * centre[f"{axis}_se"]  # release 1's tables have no limits
            with_limits(
                axes, centre.assign(lower=centre[axis] - reach, upper=centre[axis] + reach), axis
            )
            axes.set_ylabel(f"{label} (km)")
            style.year_axis(axes, ticks=5)


def _occupied(section: Section, occupied: pd.DataFrame, caveat: str) -> None:
    caption = (
        "The effective area occupied, with 95% limits: the area that would hold the whole stock "
        f"at the density in which its average fish lives. It averages "
        f"{occupied['share'].mean():.0%} of the cells' area.{caveat}"
    )
    with section.figure("area-occupied", caption, height=2.8) as figure:
        axes = figure.subplots()
        with_limits(axes, occupied, "area_occupied")
        from_zero(axes, occupied["area_occupied"])
        axes.set_ylabel("Area occupied (km²)")
        style.year_axis(axes)
