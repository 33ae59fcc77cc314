"""The report's first sections: stock status, projections and the time to rebuild."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from cpue.assessment.advice import ANY_SIZE
from cpue.assessment.fitting.estimates import STATUS
from cpue.assessment.run import Assessment
from cpue.assessment.settings import WHOLE_STOCK
from cpue.report import Section, style
from cpue.report.assessment import figures
from cpue.report.assessment.figures import QUANTITY_COLUMNS, limits_of, whole_stock
from cpue.report.summary import format_number


def add_status(section: Section, result: Assessment) -> None:
    quantities = result.quantities.set_index("name")
    status, trajectory = quantities.loc[STATUS], result.trajectory
    limits = f" ({limits_of(result)} {status.lower:.0%} to {status.upper:.0%})"
    section.answer(
        f"Spawning biomass in {result.current_year} is {status.estimate:.0%} of unfished"
        f"{limits if status.se > 1e-6 else ''}: {format_number(result.estimate('B_current'))} t, "
        f"against {format_number(result.estimate('B0'))} t."
    )
    levels = result.settings.status.levels
    has_target = "status" in result.tables  # a loaded folder may lack it
    if has_target:
        chances = (
            f"the {row.reference} ({100 * row.level:g}% B₀) is {_chance(row.probability_below)}"
            for row in whole_stock(result.status).itertuples()
        )
        section.paragraph(
            f"The {'approximate ' if result.method == 'mpd' else ''}probability of being below "
            f"{'; below '.join(chances)}. The exploitation rate is "
            f"{result.estimate('U_current'):.2g}, and {result.estimate('U_target'):.2g} would hold "
            "the stock at its target."
        )
    if result.settings.notes:
        section.bullets(result.settings.notes)
    section.notices(result.notices)
    with section.figure("status", f"Stock status, with {limits_of(result)}.", height=3) as figure:
        axes = figure.subplots()
        figures.band(axes, whole_stock(trajectory), "stock_status")
        figures.reference_lines(axes, levels)
        figures.finish(axes, "stock_status")
        style.legend_above(figure, axes)
    if has_target:
        caption = f"{_probabilities(result)} in {result.current_year}."
        section.table(_below(result.status, "region", "Region"), caption, file="status.csv")
    caption = (
        "Stock status against exploitation rate, by year. The cross shows the "
        f"{limits_of(result)} for the latest year."
    )
    if has_target:
        with section.figure("phases", caption) as figure:
            _draw_phases(figure, result)
    with section.figure("history", "Catch, exploitation rate and biomass.") as figure:
        figures.draw_history(figure, whole_stock(trajectory))
    if trajectory["region"].nunique() > 1:
        with section.figure("regions", "Stock status by region.") as figure:
            regions = trajectory[trajectory["region"] != WHOLE_STOCK]
            figures.draw_regions(figure, regions, levels)
    derived = result.quantities[result.quantities["role"] == "derived"]
    caption = f"Derived quantities, with {limits_of(result)}."
    section.table(derived, caption, columns=QUANTITY_COLUMNS, file="quantities.csv")


def add_projections(section: Section, result: Assessment) -> None:
    if "risk" not in result.tables:
        return
    risk, future = result.tables["risk"], whole_stock(result.tables["projections"])
    year = risk["fishing_year"].iloc[0]
    caption = (
        f"Stock status under constant catches, with {limits_of(result)} for the lowest and "
        "highest catches."
    )
    with section.figure("projections", caption) as figure:
        figures.draw_projections(
            figure, whole_stock(result.trajectory), future, result.settings.status.levels
        )
    if (below := result.tables.get("projected_status")) is not None:
        caption = f"{_probabilities(result)} under constant catches."
        with section.figure("risks", caption) as figure:
            _draw_risks(figure, whole_stock(below))
    overall = risk[risk["current_biomass"] == ANY_SIZE]
    is_risk = overall["indicator"].str.startswith("P(")
    symbols = "B is spawning biomass, V vulnerable biomass and U the exploitation rate."
    medians = _by_catch(overall[~is_risk], "indicator", "median")
    section.table(medians, f"Medians in {year}. {symbols}", file="risk.csv")
    section.table(_by_catch(overall[is_risk], "indicator", "mean"), f"Risks in {year}.")
    if risk["current_biomass"].nunique() == 1:
        return
    section.heading("Decision tables")
    shares = risk.drop_duplicates("current_biomass").iloc[1:]
    section.paragraph(
        f"Each column is a range of spawning biomass in {result.current_year}. Their "
        "probabilities are: "
        + "; ".join(f"{row.current_biomass}, {row.probability:.0%}" for row in shares.itertuples())
        + "."
    )
    for indicator, rows in risk.groupby("indicator", sort=False):
        if indicator == "B/B0" or str(indicator).startswith("P(B <"):
            caption = f"{'Mean ' if indicator == 'B/B0' else ''}{indicator} in {year}."
            section.table(_by_catch(rows, "current_biomass", "mean"), caption)


def _by_catch(risk: pd.DataFrame, across: str, value: str) -> pd.DataFrame:
    table = risk.pivot(index="catch_level", columns=across, values=value)
    table = table[list(risk[across].unique())].map("{:.2f}".format)
    return table.rename_axis("Catch (t)").reset_index()


def _chance(probability: float) -> str:
    return (
        "under 1%"
        if probability < 0.01
        else "over 99%"
        if probability > 0.99
        else f"{probability:.0%}"
    )


def _below(table: pd.DataFrame, by: str, heading: str) -> pd.DataFrame:
    """A column of probabilities for each reference point."""
    names = "Below " + table["reference"] + (100 * table["level"]).map(" ({:g}% B₀)".format)
    wide = table.assign(name=names).pivot(index=by, columns="name", values="probability_below")
    wide = wide.loc[table[by].unique(), names.unique()].map("{:.2f}".format)
    return wide.rename_axis(heading).reset_index()


def _probabilities(result: Assessment) -> str:
    return "Approximate probabilities" if result.method == "mpd" else "Probabilities"


def _draw_phases(figure: Figure, result: Assessment) -> None:
    axes, years = figure.subplots(), whole_stock(result.trajectory).set_index("fishing_year")
    years = years.loc[: result.current_year]
    status, rate, now = years["stock_status"], years["exploitation_rate"], years.iloc[-1]
    for name, level in result.settings.status.levels.items():
        label = f"{name.capitalize()}, {100 * level:g}%"
        axes.axvline(level, linewidth=1, label=label, **figures.REFERENCE_STYLES[name])
    target = result.estimate("U_target")
    axes.axhline(target, color=style.GREY, linewidth=1, label="Rate that gives the target")
    axes.plot(status, rate, "o-", color=style.BLUE, linewidth=1, markersize=3)
    axes.hlines(rate.iloc[-1], now["stock_status_lower"], now["stock_status_upper"], style.BLACK)
    axes.vlines(
        status.iloc[-1], now["exploitation_rate_lower"], now["exploitation_rate_upper"], style.BLACK
    )
    axes.plot(status.iloc[-1], rate.iloc[-1], "o", color=style.BLACK, markersize=6)
    right, top = (
        1.05 * max(status.max(), 1),
        1.1 * max(rate.max(), target, now["exploitation_rate_upper"]),
    )
    labelled: list[np.ndarray] = []
    for year in (years.index[-1], years.index[0], *(y for y in years.index if y % 5 == 0)):
        place = np.array([status[year] / right, rate[year] / top])
        if all(np.abs(place - other).max() > 0.07 for other in labelled):
            offset = {"xytext": (4, 5), "textcoords": "offset points", "fontsize": 8}
            axes.annotate(str(year), (status[year], rate[year]), **offset)  # type: ignore[arg-type]
            labelled.append(place)
    axes.set(xlim=(0, right), ylim=(0, top), ylabel="Exploitation rate")
    axes.set_xlabel(figures.LABELS["stock_status"])
    axes.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    style.legend_above(figure, axes, columns=4)


def _draw_risks(figure: Figure, table: pd.DataFrame) -> None:
    panels, levels = style.panels(figure, 3, height=2.2), figures.shown_levels(table)
    for axes, (name, rows) in zip(panels, table.groupby("reference", sort=False), strict=True):
        for position, level in enumerate(levels):
            own, line = rows[rows["catch_level"] == level], style.series_style(position)
            marker = "o" if len(own) == 1 else ""
            axes.plot(
                own["fishing_year"],
                own["probability_below"],
                marker=marker,
                label=f"{level:,.10g} t",
                **line,
            )
        axes.set(title=f"Below the {name}", ylim=(-0.02, 1.02))
        style.year_axis(axes, "", ticks=3)
    figure.supxlabel("Fishing year")
    figure.supylabel("Probability")
    style.legend_above(figure, panels[0], columns=5)


def add_rebuilding(section: Section, result: Assessment) -> None:
    if (table := result.tables.get("rebuild")) is None:
        return
    options = result.settings.status
    section.paragraph(
        f"The stock has rebuilt once it is at least {options.rebuild_probability:.0%} likely to be "
        "at or above its target. For a stock below its soft limit, the Harvest Strategy Standard "
        "asks for a rebuild within twice the time that it would take with no fishing."
    )
    years, never = table["years"].astype(float), f"over {options.rebuild_years}"
    shown = {
        "Catch (t)": table["catch_level"],
        "Years": years.map("{:.0f}".format).mask(years.isna(), never),
        "Rebuilt in": table["fishing_year"].astype(str).mask(years.isna(), ""),
        "÷ years with no fishing": years / years.iloc[0],
    }
    section.table(
        pd.DataFrame(shown), "Time to rebuild under constant catches.", file="rebuild.csv"
    )
