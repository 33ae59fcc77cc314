"""The report's section on the index: its trend, errors, totals, delta parts and regions."""

from typing import Any

import pandas as pd

from cpue.fitted import FitWithRemovals
from cpue.indices.index import (
    DESIGN_SE,
    DESIGN_TOTAL,
    MODEL_SE,
    ROBUST_DF,
    ROBUST_SE,
    degrees_of_freedom,
)
from cpue.inference import Z95
from cpue.report import style
from cpue.report.page import Page, Section
from cpue.report.standardisation.results import (
    Results,
    from_zero,
    times_of,
    with_limits,
    yearly_line,
)
from cpue.report.summary import format_number

MEANINGS = {
    "base": "the year effect, plus the mean of any field over the areas and the days fished",
    "area": "the catch predicted under standard conditions, summed over all areas, on the day when "
    "the year's last new area was fished",
    "max": "the catch predicted under standard conditions, summed over all areas, on the year's "
    "last fished day",
    "eoy": "the catch predicted under standard conditions, summed over all areas, on the last day "
    "of the year",
    "abundance": "the catch predicted under standard conditions, summed over all areas or cells "
    "and averaged over the year",
}
_COLUMNS = {
    "index": "Index",
    "lower": "Lower 95%",
    "upper": "Upper 95%",
    "cv": "CV",
    "uncorrected": "Uncorrected",
    "n_records": "Records",
    "raw_arithmetic": "Raw, arithmetic",
    "raw_geometric": "Raw, geometric",
}
_MOST_REGIONS = 24


def add(section: Section, results: Results) -> None:
    index, year = results.index, results.reference_year
    section.answer(_finding(results.tables["changes"], results))
    if results.description:
        section.paragraph(results.description)
    scale = "has a geometric mean of 1" if year is None else f"is 1 in {year}"
    is_per_record, creep = (results.fit.effort == 1).all(), results.fit.spec.creep
    caption = (
        f"The {index.index_type} index with 95% limits, and raw CPUE on the same scale. The index "
        f"is {MEANINGS[index.index_type]}; it {scale}. Raw CPUE is "
        f"{results.fit.formula.response} per {'record' if is_per_record else 'unit of effort'}."
        + (
            " Each area is weighted by its estimated size."
            if isinstance(results.fit, FitWithRemovals)
            else ""
        )
        + (
            f" An assumed creep in catchability of {100 * creep:g}% a year has been removed."
            if creep
            else ""
        )
        + (" The index has been corrected by a survey." if "uncorrected" in index.table else "")
    )
    _draw_index(section, index.table, caption)
    section.notices(notice for notice in results.notices if notice.warning)
    caption = f"The {index.index_type} index for the whole stock."
    columns = results.time_columns | _COLUMNS
    section.table(index.table, caption, columns=columns, file="index.csv", most=200)
    _standard_errors(section, results)
    _totals(section, results)
    _delta_parts(section, results)
    _other_types(section, results)
    _regions(section, results)


def index_page(table: pd.DataFrame) -> Page:
    """Make a page with only the index figure, which needs nothing but index.csv."""
    page = Page("Index")
    _draw_index(page.section("Index"), table, "")
    return page


def _draw_index(section: Section, table: pd.DataFrame, caption: str) -> None:
    with section.figure("index", caption) as figure:
        axes = figure.subplots()
        with_limits(axes, table, label="Standardised", linewidth=2, zorder=3)
        for name, colour, dashes in (("arithmetic", style.ORANGE, "--"), ("geometric", "k", ":")):
            look = {"color": colour, "linestyle": dashes, "linewidth": 1.3}
            yearly_line(axes, table, f"raw_{name}", label=f"Raw, {name}", **look)
        from_zero(axes, table[["index", "raw_arithmetic"]].max())
        axes.set_ylabel("Relative CPUE")
        style.year_axis(axes)
        style.legend_above(figure, axes)


def _finding(changes: pd.DataFrame, results: Results) -> str:
    (first, previous, mean), periods = changes.itertuples(), results.fit.periods

    def compare(row: Any, other: str, label: str = "") -> str:
        ratio, lower, upper = map(format_number, (row.ratio, row.lower, row.upper))
        return f"{ratio} times {other} ({label}{lower} to {upper})"

    recent = ""
    if previous.against != first.against:
        recent = f"{compare(previous, f'its {previous.against} value')} and "
    return (
        f"In {periods.labels[periods.positions(changes)[0]]} the index is "
        f"{compare(first, f'its {first.against} value', '95% limits ')}. It is "
        f"{recent}{compare(mean, 'the mean of the series')}."
    )


def _standard_errors(section: Section, results: Results) -> None:
    table = results.index.table
    if ROBUST_SE not in table:
        return
    section.heading("Standard errors")
    for notice in results.notices:
        if "robust" in notice.code and not notice.warning:
            section.paragraph(str(notice))
    if table[ROBUST_SE].isna().all():
        return
    used = "the model's" if degrees_of_freedom(table) is None else "the robust ones"
    caption = (
        "Two standard errors of the log index. The model's assume that the records are "
        "independent, given its terms. The robust ones allow the records of a cluster to share "
        f"their errors. The limits above use {used}."
    )
    with section.figure("standard-errors", caption, height=2.6) as figure:
        axes, look = figure.subplots(), {"marker": "o", "markersize": 3}
        yearly_line(axes, table, MODEL_SE, label="Model", color=style.BLUE, **look)
        look = {"marker": "s", "markersize": 3, "linestyle": "--"}
        yearly_line(axes, table, ROBUST_SE, label="Cluster-robust", color=style.VERMILION, **look)
        from_zero(axes, table[[MODEL_SE, ROBUST_SE]].quantile(0.8))
        axes.set_ylim(top=1.1 * axes.get_ylim()[1])
        axes.set_ylabel("SE of the log index")
        style.year_axis(axes)
        style.legend_above(figure, axes)
    columns = {MODEL_SE: "Model SE", ROBUST_SE: "Robust SE", "ratio": "Robust ÷ model"}
    section.table(
        table.assign(ratio=table[ROBUST_SE] / table[MODEL_SE].where(table[MODEL_SE] > 0)),
        "Both standard errors of the log index. A robust error with few degrees of freedom is "
        "itself uncertain.",
        columns=results.time_columns | columns | {ROBUST_DF: "Degrees of freedom"},
        file="index.csv",
        most=200,
    )


def _totals(section: Section, results: Results) -> None:
    summed = (i for i in results.indices if i.region == "all" and "total" in i.table)
    if (index := next(summed, None)) is None:
        return
    section.heading("Absolute total")
    columns = {"total": "Total", "total_lower": "Lower 95%", "total_upper": "Upper 95%"}
    columns["total_se_log"] = "Log SE"
    if DESIGN_TOTAL in index.table:
        columns |= {DESIGN_TOTAL: "Design-based", DESIGN_SE: "Its SE"}
        _draw_totals(section, index.table)
    section.notices(notice for notice in results.notices if notice.code.endswith("design-total"))
    section.table(
        index.table,
        f"The predicted {results.fit.formula.response} times each cell's area in km², summed over "
        "the cells. This is an absolute biomass only if the response is a density per km² and "
        "the gear catches everything in its path.",
        columns={**results.time_columns, **columns},
        file="index.csv",
    )


def _draw_totals(section: Section, table: pd.DataFrame) -> None:
    caption = (
        "The model's total and the design-based estimate (mean density × area), each with 95% "
        "limits. The design-based estimate presumes that the records were placed at random or "
        "evenly. Its limits assume a normal distribution, so they are too low where a few "
        "catches dominate."
    )
    reach = Z95 * table[DESIGN_SE]
    lower, upper = table[DESIGN_TOTAL] - reach, table[DESIGN_TOTAL] + reach
    with section.figure("totals", caption) as figure:
        axes = figure.subplots()
        model = table.assign(lower=table["total_lower"], upper=table["total_upper"])
        with_limits(axes, model, "total", label="Model", linewidth=2, zorder=3)
        times = times_of(table)
        beside = times + 0.15 * times.diff().min()  # so that the two sets of bars do not overlap
        axes.vlines(beside, lower, upper, color=style.ORANGE, linewidth=1.1)
        axes.plot(beside, table[DESIGN_TOTAL], "s", color=style.ORANGE, label="Design-based")
        from_zero(axes, table[["total", DESIGN_TOTAL]].max())
        axes.set_ylabel("Total")
        axes.yaxis.set_major_formatter(lambda value, _: f"{value:,.10g}")
        style.year_axis(axes)
        style.legend_above(figure, axes)


def _delta_parts(section: Section, results: Results) -> None:
    parts = results.index.parts
    if parts is None:
        return
    section.heading("The two parts and their product")
    presence, positive = (parts[parts["part"] == name] for name in ("presence", "positive"))
    caption = (
        "The chance of a catch, the catch when there is one, and their product, each scaled like "
        "the index and with 95% limits."
    )
    if degrees_of_freedom(results.index.table) is not None:
        caption += " The product's limits use the robust errors, and each part's use the model's."
    panels = {"Chance of a catch": presence, "Positive catch": positive}
    panels["Product: the index"] = results.index.uncorrected.table
    with section.figure("delta-parts", caption) as figure:
        for axes, (title, table) in zip(
            style.panels(figure, 3, height=2.1), panels.items(), strict=True
        ):
            with_limits(axes, table, markersize=3)
            axes.set_title(title)
            style.year_axis(axes, "", ticks=4)
            axes.grid(axis="y")
        from_zero(axes, pd.concat(panels.values())["index"])
        figure.supxlabel("Fishing year")
        figure.supylabel("Relative value")
    columns = {
        **{heading: presence[column] for column, heading in results.time_columns.items()},
        "Probability": presence["probability"],
        "Presence part": presence["index"],
        "Positive part": positive["index"],
        "Product": results.index.uncorrected.table["index"],
    }
    table = pd.DataFrame({name: values.to_numpy() for name, values in columns.items()})
    section.table(table, "The parts of the delta index.", file="delta_parts.csv", most=200)


def _other_types(section: Section, results: Results) -> None:
    whole_stock = [index for index in results.indices if index.region == "all"]
    if len(whole_stock) < 2:
        return
    section.heading("Index types")
    section.bullets(f"{i.index_type}: {MEANINGS[i.index_type]}." for i in whole_stock)
    with section.figure("index-types", "Each type of index, for the whole stock.") as figure:
        axes = figure.subplots()
        for position, index in enumerate(whole_stock):
            yearly_line(axes, index.table, label=index.index_type, **style.series_style(position))
        from_zero(axes, results.tables["index"]["index"])
        axes.set_ylabel("Relative CPUE")
        style.year_axis(axes)
        style.legend_above(figure, axes, columns=5)


def _regions(section: Section, results: Results) -> None:
    kind = results.index.index_type
    regional = [i for i in results.indices if i.index_type == kind and i.region != "all"]
    if not regional or any(notice.code == "shared-trend" for notice in results.notices):
        return
    section.heading("Regions")
    shown = regional[:_MOST_REGIONS]
    which = "each region" if shown == regional else f"{len(shown)} of the {len(regional)} regions"
    caption = f"The {kind} index of {which} with 95% limits, over the whole stock's (grey)."
    with section.figure("regions", caption) as figure:
        for axes, index in zip(style.panels(figure, len(shown)), shown, strict=True):
            yearly_line(axes, results.index.table, color=style.GREY, linewidth=1)
            with_limits(axes, index.table, markersize=2.5, linewidth=1.2)
            axes.set_title(style.shorten(index.region, 24))
            style.year_axis(axes, "", ticks=4)
            axes.grid(axis="y")
        from_zero(axes, pd.concat(index.table["index"] for index in shown))
        figure.supxlabel("Fishing year")
        figure.supylabel("Relative CPUE")
