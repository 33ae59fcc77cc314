"""The length-based model's part of the assessment report."""

import pandas as pd
from matplotlib.figure import Figure

from cpue.assessment.run import Assessment
from cpue.report import style
from cpue.report.page import Page, Section

_CURVES = {
    "increment": "Mean annual increment",
    "increment_sd": "SD of the increment",
    "maturity": "Proportion mature",
    "selectivity": "Commercial selectivity",
    "survey_selectivity": "Survey selectivity",
}
_FREQUENCIES = {"commercial_lengths": "Catch samples", "survey_lengths": "Survey samples"}
_LENGTH = "Length (mm, or the model's unit)"


def add_sections(page: Page, assessment: Assessment) -> None:
    caption = f"Growth, maturity and selectivity in {assessment.current_year}, with their limits."
    with page.section("Growth, maturity and selectivity").figure("curves", caption) as figure:
        _draw_curves(figure, assessment.tables["curves"])
    if (fits := assessment.tables.get("fits")) is None or "length" not in fits:
        return
    section = page.section("Fits to data at length")
    for (name, region), rows in fits.dropna(subset="length").groupby(["data_set", "region"]):
        place = "" if region == "all" else f" in region {region}"
        if name in _FREQUENCIES:
            _frequencies(section, f"{name}-{region}", f"{_FREQUENCIES[name]}{place}", rows)
        else:
            _life_history(section, f"{name}-{region}", place, rows, is_tags=name == "tags")


def _draw_curves(figure: Figure, table: pd.DataFrame) -> None:
    groups = table.groupby("curve", sort=False)
    panels = style.panels(figure, groups.ngroups, columns=2, share_y=False)
    for axes, (curve, rows) in zip(panels, groups, strict=True):
        for position, (region, own) in enumerate(rows.groupby("region", sort=False)):
            line, length = style.series_style(position), own["length"]
            axes.fill_between(length, own["lower"], own["upper"], fc=line["color"], alpha=0.18)
            axes.plot(length, own["estimate"], label=style.shorten(region), **line)
        axes.set_title(_CURVES[curve])
        axes.set_ylim(bottom=0)
    if table["region"].nunique() > 1:
        style.legend_above(figure, panels[0], columns=4)
    figure.supxlabel(_LENGTH)


def _frequencies(section: Section, name: str, title: str, table: pd.DataFrame) -> None:
    caption = f"{title}: observed (points) and predicted (line) proportions, by lower bin edge."
    with section.figure(name, caption) as figure:
        years = table.groupby("fishing_year")
        panels = style.panels(figure, years.ngroups, columns=4, height=1.0)
        panels[0].locator_params(nbins=3)  # ticks are most of the cost of so many panels
        for axes, (year, rows) in zip(panels, years, strict=True):
            axes.plot(rows["length"], rows["predicted"], linewidth=1.2)
            axes.plot(rows["length"], rows["observed"], ".", color=style.BLACK, markersize=3)
            axes.set_title(f"{year:.0f}", fontsize=9)
        figure.supxlabel(_LENGTH)
        figure.supylabel("Proportion")
    with section.figure(
        f"{name}-residuals", f"{title}: normalised residuals.", height=2.6
    ) as figure:
        axes = figure.subplots()
        colours = {"c": table["residual"], "cmap": style.DIVERGING, "vmin": -3, "vmax": 3}
        points = axes.scatter(table["fishing_year"], table["length"], marker="s", **colours)
        figure.colorbar(points, label="Observed − predicted (SDs)", extend="both")
        style.year_axis(axes)
        axes.set_ylabel("Length")


def _life_history(
    section: Section, name: str, place: str, rows: pd.DataFrame, *, is_tags: bool
) -> None:
    title, label = ("Tags", "Increment") if is_tags else ("Maturity", "Proportion mature")
    with section.figure(name, f"{title}{place}: the fit and its residuals.", height=2.8) as figure:
        fit, residuals = figure.subplots(1, 2)
        length = rows["length"]
        fit.plot(length, rows["observed"], ".", color=style.GREY, label="Observed")
        fit.plot(length, rows["predicted"], "+", color=style.BLUE, label="Predicted")
        fit.set_ylabel(label)
        residuals.axhline(0, color=style.BLACK, linewidth=0.8)
        residuals.plot(length, rows["residual"], ".", color=style.GREY)
        residuals.set_ylabel("Normalised residual")
        style.legend_above(figure, fit)
        figure.supxlabel(_LENGTH)
