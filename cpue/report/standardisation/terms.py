"""What each term does to the index: the step plot, influence and CDI plots."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from cpue.diagnostics.refits import OK
from cpue.fitted import YEAR
from cpue.report import style
from cpue.report.page import Section
from cpue.report.standardisation.results import (
    Results,
    bubbles,
    from_zero,
    influence_panel,
    yearly_line,
)

_MOST_LEVELS = 48
_MOST_CDI_PLOTS = 12


def add(section: Section, results: Results) -> None:
    if (steps := results.get("steps", section)) is not None:
        _step_plot(section, steps)
    if "influence" not in results.tables:
        return
    section.paragraph(
        "A term's influence is how much it raised a year's catches (above 1) or lowered them, "
        "after allowing for any offset. Standardisation removes that influence from the index. "
        + (
            "A field's influence is the effect of where and when the fleet chose to fish."
            if results.fit.has_field
            else ""
        )
    )
    for ending, where, rows in results.by_part(results.tables["influence"]):
        _influence_plot(section, rows, ending, where)
    summary = results.tables["influence_summary"]
    section.table(
        summary.assign(overall=100 * summary["overall"], trend=100 * summary["trend"]).round(6),
        "The mean size of each term's influence, and its trend.",
        columns=results.part_column
        | {"term": "Term", "overall": "Overall (%)", "trend": "Trend (% a year)"},
        file="diagnostics/influence_summary.csv",
    )
    if "effects" in results.tables:
        _cdi_plots(section, results)


def _step_plot(section: Section, steps: pd.DataFrame) -> None:
    groups = [rows for _, rows in steps.groupby("step")]
    caption = (
        "Step plot: the index as each term is added (blue), with the step before (dashed) and "
        "earlier ones (grey). Every step uses the same records and has a geometric mean of 1."
    )
    if (kind := steps["index_type"].iloc[-1]) != "base":
        caption += f" The last step is the {kind} index, and the others are base indices."
    with section.figure("steps", caption) as figure:
        panels = style.panels(figure, len(groups), columns=2 if len(groups) < 9 else 3, height=1.6)
        earlier: list[pd.DataFrame] = []
        for axes, rows in zip(panels, groups, strict=True):
            axes.set_title(style.shorten(rows["term"].iloc[0], 36 if len(groups) < 9 else 24))
            style.year_axis(axes, "", ticks=5)
            if rows["status"].iloc[0] != OK:
                axes.text(0.5, 0.5, "The fit failed", ha="center", transform=axes.transAxes)
                continue
            for table in earlier[:-1]:
                yearly_line(axes, table, color="#c4c4c4", linewidth=0.8)
            for table in earlier[-1:]:
                yearly_line(axes, table, color="k", linestyle="--", linewidth=1)
            yearly_line(axes, rows, color=style.BLUE)
            earlier.append(rows)
        from_zero(axes, steps["index"])
        axes.grid(False)
        figure.supxlabel("Fishing year")
        figure.supylabel("Relative CPUE")
    failed_refits(section, steps, "term", "Step")


def failed_refits(section: Section, table: pd.DataFrame, column: str, heading: str) -> None:
    if len(failed := table[table["status"] != OK]):
        section.table(failed, "Refits that failed.", columns={column: heading, "status": "Reason"})


def _influence_plot(section: Section, influence: pd.DataFrame, ending: str, where: str) -> None:
    with section.figure(f"influence{ending}", f"The influence of each term{where}.") as figure:
        axes = figure.subplots()
        axes.axhline(1, color=style.GREY, linewidth=0.8)
        for position, (term, rows) in enumerate(influence.groupby("term", sort=False)):
            look = style.series_style(position)
            yearly_line(axes, rows, "influence", label=style.shorten(term, 26), **look)
        axes.set_ylabel("Influence" + (" on the odds" if "presence" in ending else ""))
        style.year_axis(axes)
        style.legend_above(figure, axes)


def _cdi_plots(section: Section, results: Results) -> None:
    section.heading("Coefficient, distribution and influence")
    keys = ["part", "term"]
    effects, spread, influence = (
        results.tables[name].groupby(keys, sort=False)
        for name in ("effects", "distribution", "influence")
    )
    sizes = results.tables["influence_summary"].set_index(keys)["overall"]
    shown = sizes[list(effects.groups)].nlargest(_MOST_CDI_PLOTS).index
    section.paragraph(
        "Each plot has a term's effects against their mean, with 95% limits (top); how each year's "
        "records were spread over them (bubbles); and the influence that results (right). "
        + (
            f"The {len(shown)} most influential terms are shown."
            if len(shown) < len(effects)
            else ""
        )
    )
    links = {part.name: part.link for part in results.fit.parts}
    for (part, term), levels in effects:
        if (part, term) not in shown:
            continue
        is_delta = results.fit.spec.is_delta
        caption = (
            (f"Coefficient-distribution-influence (CDI) plot of {term}")
            + (f", in the {part} part" if is_delta else "")
            + "."
        )
        if is_many := len(levels) > _MOST_LEVELS:
            caption += (
                f" Its {len(levels):,} levels are ranked by effect, and pooled in the bubbles."
            )
        if is_many or (term.startswith("(1|") and len(levels) > 12):
            levels = levels.sort_values("effect")
        name = f"cdi-{part}-{term}" if is_delta else f"cdi-{term}"
        with section.figure(name, caption, height=5) as figure:
            tables = (levels, spread.get_group((part, term)), influence.get_group((part, term)))
            _draw_cdi(figure, *tables, "Odds ratio" if links[part] == "logit" else "Effect")


def _draw_cdi(
    figure: Figure, levels: pd.DataFrame, spread: pd.DataFrame, influence: pd.DataFrame, label: str
) -> None:
    grid = figure.add_gridspec(2, 2, width_ratios=[3.4, 1], height_ratios=[1, 1.9])
    main = figure.add_subplot(grid[1, 0])
    top = figure.add_subplot(grid[0, 0], sharex=main)
    side = figure.add_subplot(grid[1, 1], sharey=main)
    count, term = len(levels), style.shorten(levels["term"].iloc[0], 50)
    is_many = count > _MOST_LEVELS
    effect, lower, upper = (np.exp(levels[c].clip(-30, 30)) for c in ("effect", "lower", "upper"))
    top.axhline(1, color=style.GREY, linewidth=0.8)
    top.vlines(range(count), lower, upper, color=style.SKY, linewidth=0.5 if is_many else 1.2)
    top.plot(range(count), effect, "o", color=style.BLUE, markersize=1.5 if is_many else 4)
    top.set(yscale="log", ylabel=label)
    top.set_ylim(
        max(lower.min(), effect.min() / 3) / 1.05, min(upper.max(), effect.max() * 3) * 1.05
    )
    top.tick_params(labelbottom=False)

    position = pd.Index(levels["level"]).get_indexer_for(spread["level"])
    width = count / 30 if is_many else 1
    pooled = spread["share"].groupby([position // width, spread[YEAR]]).sum()
    pooled /= pooled.groupby(level=1).transform("sum")
    column, year = (pooled.index.get_level_values(level) for level in (0, 1))
    widest = min(300 / (count / width), 230 / (np.ptp(year) + 1), 16) * 1.3
    bubbles(main, (column + 0.5) * width - 0.5, year, pooled, widest)
    if is_many:
        main.set_xlabel(f"{term}, ranked by effect")
    else:
        style.name_ticks(main, "x", levels["level"].to_numpy())
        main.set_xlabel(term)
    style.year_axis(main, which="y")

    influence_panel(side, influence)
    side.tick_params(labelleft=False)
