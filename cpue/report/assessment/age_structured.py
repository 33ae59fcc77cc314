"""The report's sections for an age-structured model."""

import pandas as pd
from matplotlib.figure import Figure

from cpue.assessment.run import Assessment
from cpue.report import Page, Section, style
from cpue.report.assessment.figures import band

_SEX_STYLES = {"male": (style.BLUE, "s"), "female": (style.VERMILION, "o")}
_MEASURES = {
    "B0": "B₀ (t)",
    "B_current/B0": "Spawning biomass ÷ B₀, current year",
    "B_next/B0": "Spawning biomass ÷ B₀, next year",
    "B_start_next": "All fish at the start of next year (t)",
}


def add_sections(page: Page, result: Assessment) -> None:
    _bounds(page.section("Bounded and MIAEL estimates"), result)
    _yields(page.section("Yields"), result)
    _ages(page.section("Data at age"), result)
    _selectivity(page.section("Selectivity"), result)
    classes = result.tables["year_classes"]
    if len(varied := classes[classes["estimate"] != 1]):
        section = page.section("Year classes")
        with section.figure("year-classes", "Year class strengths.", height=2.6) as figure:
            axes = figure.subplots()
            axes.axhline(1, color=style.GREY, linewidth=0.8)
            axes.vlines(varied["year_class"], varied["lower"], varied["upper"], color=style.SKY)
            axes.plot(varied["year_class"], varied["estimate"], "o")
            axes.set(ylabel="Strength", ylim=(0, None))
            style.year_axis(axes, "Year class")


def _bounds(section: Section, result: Assessment) -> None:
    if "bounds" not in result.tables:
        return
    section.paragraph(
        "The exploitation limits bound the stock's size. Best k is the best guess from those "
        "bounds alone, and the MIAEL estimate is p × least squares + (1 − p) × best k. MIAEL "
        "stands for minimum integrated average expected loss. Performance runs from 0, when the "
        "indices add no information to the bounds, to 1."
    )
    columns = {
        "name": "Quantity",
        "at_B_min": "At B min",
        "at_B_max": "At B max",
        "least_squares": "Least squares",
        "best_k": "Best k",
        "p": "p",
        "miael": "MIAEL",
        "performance": "Performance",
    }
    table = result.tables["bounds"].replace({"name": _MEASURES})
    section.table(table, "Estimates within the bounds.", columns=columns, file="bounds.csv")


def _yields(section: Section, result: Assessment) -> None:
    if "yields" not in result.tables:
        return
    section.paragraph(
        "The maximum constant yield (MCY) is a constant catch, and its rate is a share of B₀. "
        f"The current annual yield (CAY) is the catch for {result.current_year + 1} under a "
        "constant exploitation rate, which is a share of all fish at the start of the year. Both "
        "use this fit's biomass estimate, and take its biology as known."
    )
    columns = {
        "policy": "Policy",
        "catch": "Catch (t)",
        "lower": "Lower",
        "upper": "Upper",
        "rate": "Rate",
        "mean_catch/B0": "Mean catch ÷ B₀",
        "mean_B/B0": "Mean biomass ÷ B₀",
        "risk": "Time below the limit",
    }
    section.table(result.tables["yields"], "Simulated yields.", columns=columns, file="yields.csv")


def _ages(section: Section, result: Assessment) -> None:
    fits = result.tables.get("fits", pd.DataFrame())
    if "age" not in fits:
        return
    for name, rows in fits.dropna(subset="age").groupby("data_set", sort=False):
        caption = f"{name}: observed (points) and predicted (lines) proportions."
        with section.figure(f"ages-{name}", caption) as figure:
            _draw_ages(figure, rows)
        with section.figure(f"ages-{name}-residuals", f"{name}: normalised residuals.") as figure:
            _draw_residuals(figure, rows)


def _draw_ages(figure: Figure, fits: pd.DataFrame) -> None:
    years = fits.groupby("fishing_year")
    panels = style.panels(figure, years.ngroups, columns=4, height=1.4 if years.ngroups > 4 else 2)
    for axes, (year, rows) in zip(panels, years, strict=True):
        for sex, own in rows.sort_values("age").groupby("sex"):
            colour, marker = _SEX_STYLES.get(str(sex), (style.BLACK, "o"))
            axes.plot(own["age"], own["predicted"], color=colour, linewidth=1.1)
            axes.plot(own["age"], own["observed"], marker, color=colour, markersize=3, label=sex)
        axes.set_title(f"{year:.0f}")
        style.year_axis(axes, "", ticks=5)
    figure.supxlabel("Age (years)")
    figure.supylabel("Proportion")
    style.legend_above(figure, panels[0])


def _draw_residuals(figure: Figure, fits: pd.DataFrame) -> None:
    """A year class that the model misses shows as a diagonal."""
    sexes = fits.groupby("sex", sort=False)
    panels = style.panels(figure, sexes.ngroups, height=2.4)
    for axes, (sex, rows) in zip(panels, sexes, strict=True):
        colours = {"c": rows["residual"], "cmap": style.DIVERGING, "vmin": -3, "vmax": 3}
        edges = {"edgecolors": style.GREY, "linewidths": 0.3, "marker": "s"}
        size = min(90, (130 / rows["age"].nunique()) ** 2)
        points = axes.scatter(rows["fishing_year"], rows["age"], size, **colours, **edges)  # type: ignore[arg-type]
        axes.set_title(str(sex).capitalize())
        axes.margins(0.08)
        style.year_axis(axes, "", ticks=5)
    style.year_axis(panels[0], "Age (years)", which="y")
    figure.colorbar(points, ax=panels, label="Observed − predicted (SDs)", extend="both")
    figure.supxlabel("Fishing year")


def _selectivity(section: Section, result: Assessment) -> None:
    if "selectivity_test" in result.tables:
        test = result.tables["selectivity_test"].iloc[0]
        finding = "has changed" if test.p_value < 0.05 else "shows no clear change"
        section.paragraph(
            f"Selectivity {finding} over time: the likelihood-ratio statistic is "
            f"{test.statistic:.1f} on {test.degrees_of_freedom:.0f} degrees of freedom "
            f"(p = {test.p_value:.2g}). The priors limit the changes, so the test is conservative."
        )
    if "selectivity" not in result.tables:
        return
    table = result.tables["selectivity"]
    table = table.rename(columns={"lower": "estimate_lower", "upper": "estimate_upper"})
    caption = "Selectivity at age. Where it varies, the bold lines are the last year's."
    with section.figure("selectivity", caption) as figure:
        _draw_selectivity(figure, table)


def _draw_selectivity(figure: Figure, table: pd.DataFrame) -> None:
    curves = table.fillna({"fishing_year": 0}).groupby("selectivity", sort=False)
    panels = style.panels(figure, curves.ngroups, height=2.1)
    for axes, (name, rows) in zip(panels, curves, strict=True):
        for (year, sex), own in rows.groupby(["fishing_year", "sex"]):
            colour = _SEX_STYLES[sex][0]
            if year == rows["fishing_year"].max():
                band(axes, own, "estimate", x="age", colour=colour, label=sex)
                axes.lines[-1].set_linestyle("--" if sex == "male" else "-")
            else:
                axes.plot(own["age"], own["estimate"], color=style.GREY, linewidth=0.4, zorder=0)
        axes.set_title(style.shorten(name))
        style.year_axis(axes, "", ticks=5)
    figure.supxlabel("Age (years)")
    figure.supylabel("Selectivity")
    style.legend_above(figure, panels[0])
