"""The report's section on the depletion model: the removals, and each area's depletion."""

import numpy as np
import pandas as pd

from cpue.fitted import YEAR
from cpue.report import style
from cpue.report.page import Section
from cpue.report.standardisation.results import Results, from_zero, yearly_line

_SOURCES = {
    "fitted": ("Fitted records", style.BLUE),
    "set_aside": ("Records set aside", style.SKY),
    "from_history": ("Added from the catch history", style.ORANGE),
}
_QUANTITIES = {
    "depletion": "Biomass ÷ unfished",
    "size": "Size ÷ the mean",
    "recovery_rate": "Recovery (per year)",
}


def add(section: Section, results: Results, starts_unfished: bool) -> None:
    explained = results.tables["removals_effect"]["explained_share"].iloc[0]
    start = (
        "The stock is assumed to have been unfished when these catches began."
        if starts_unfished
        else "The depletion when these catches began is estimated, and is seldom well known."
    )
    section.paragraph(
        f"The catches below explain {explained:.0%} of the change in catch rates within areas. "
        f"{start} Logbooks carry little information on absolute biomass, so the areas' sizes are "
        "relative."
    )
    _removals(section, results)
    add_areas(section, results)
    if (table := results.get("well_fished", section)) is not None:
        add_well_fished(section, table)


def _removals(section: Section, results: Results) -> None:
    table, logbook = results.tables["removals"], results.fit.logbook
    unit = logbook.units.get(logbook.header("catch"), "the logbook's unit")
    with section.figure("removals", "The total catch removed in each year.", height=2.8) as figure:
        axes, bottom = figure.subplots(), np.zeros(len(table))
        for name, (label, colour) in _SOURCES.items():
            # Landings below the logbook's catch shorten its bar.
            height = np.minimum(table[name], table["total"] - bottom).clip(0)
            if height.any():
                axes.bar(table[YEAR], height, bottom=bottom, color=colour, label=label)
            bottom = bottom + height
        axes.set_ylabel(f"Catch ({unit})")
        axes.yaxis.set_major_formatter("{x:,g}" if bottom.max() < 1e3 else "{x:,.0f}")
        axes.grid(axis="y")
        style.year_axis(axes)
        style.legend_above(figure, axes)


def add_areas(section: Section, results: Results) -> None:
    table, fit = results.tables["area_depletion"], results.fit
    last, position = fit.periods.labels[-1], np.arange(len(table))
    in_last = fit.frame["area"][fit.periods.positions(fit.frame) == len(fit.periods) - 1]
    fished = table["area"].isin(in_last).to_numpy()
    caption = (
        f"Each area's depletion in {last}, its size (biomass for a given catch rate) and its rate "
        "of recovery, with 95% limits."
        + (f" Open circles are areas not fished in {last}." if not fished.all() else "")
    )
    # A folder may have been stored without this column.
    marked = table.get("rests_on_priors", pd.Series(False, table.index)).to_numpy(bool)
    if marked.any():
        which = "every area" if marked.all() else f"{marked.sum()} of these {len(table)} areas"
        section.paragraph(
            f"The estimates below rest on the priors, and not on the records, for {which}. They "
            "should not be reported as stock status."
        )
        caption += " Grey marks the areas whose estimates rest on the priors."
    colours = np.where(marked, style.GREY, style.BLUE)
    with section.figure("area-depletion", caption, height=5.8) as figure:
        panels = figure.subplots(len(_QUANTITIES), sharex=True)
        for axes, (name, label) in zip(panels, _QUANTITIES.items(), strict=True):
            limits = table[f"{name}_lower"], table[f"{name}_upper"]
            lines = list(np.where(marked, style.GREY, style.SKY))
            axes.vlines(position, *limits, color=lines, linewidth=min(1.2, 80 / len(table)))
            faces = list(np.where(fished, colours, "w"))
            axes.scatter(position, table[name], 16, faces, edgecolors=list(colours), zorder=2)
            axes.set_ylabel(label, fontsize=9)
            from_zero(axes, table[name])
        style.name_ticks(axes, "x", table["area"].to_numpy())
        axes.set_xlabel("Area")
    columns = {
        "area": "Area",
        "depletion": _QUANTITIES["depletion"],
        "depletion_lower": "Lower 95%",
        "depletion_upper": "Upper 95%",
        **_QUANTITIES,
        "unfished_biomass_share": "Share of unfished biomass",
    }
    if "rests_on_priors" in table:
        columns["rests_on_priors"] = "Rests on priors"
        table = table.assign(rests_on_priors=np.where(marked, "Yes", "No"))
    caption, file = f"The areas in {last}, the most depleted first.", "area_depletion.csv"
    table = table.sort_values("depletion")
    section.table(table, caption, columns=columns, file=f"diagnostics/{file}", most=10)


def add_well_fished(section: Section, table: pd.DataFrame) -> None:
    caption = (
        f"The index of the {table['areas'].iloc[0]} areas that were fished in most years, beside "
        "that of the space-time model, which assumes no population dynamics. The two should "
        "agree."
    )
    with section.figure("well-fished", caption, height=2.8) as figure:
        axes = figure.subplots()
        yearly_line(axes, table, "depletion", label="depletion", color=style.BLUE, linewidth=2)
        yearly_line(axes, table, "space_time", label="space-time", color=style.ORANGE, ls="--")
        from_zero(axes, table["space_time"])
        axes.set_ylabel("Relative CPUE")
        style.year_axis(axes)
        style.legend_above(figure, axes)
