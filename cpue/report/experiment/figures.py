"""The figures of an experiment: each case, the models side by side, and stock status."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cpue.experiment import Experiment
from cpue.experiment.figure_tables import CaseTables, Example, FigureTables
from cpue.experiment.stock_status import TRUTH
from cpue.report import Section, style

SCORES = {
    "mean_bias": "Mean bias",
    "shelving_bias": "Shelving bias",
    "end_bias": "End bias",
    "rmse": "RMSE",
    "coverage": "Coverage",
    "hyperstability": "Exponent",
}
SERIES = {"model": "Model", "index_type": "Index"}
COUNTS = {"runs": "Runs", "failed": "Failed"}
SUBSETS = {"most_biased": "most biased", "least_hyperdepleted": "least hyper-depleted"}
PREDICTORS = {
    "productivity_sd": "SD of productivity\n(per year)",
    "days_sd": "SD of diver days\namong areas",
    "days_sd_slope": "Yearly change in\nSD of diver days",
    "fished_share": "Share of biomass\nin fished areas",
    "fished_share_slope": "Yearly change in\nshare fished",
    "biomass_slope": "Biomass trend\n(t per year)",
}
SPREAD = "Dots are medians, thick lines quartiles and thin lines the range."
DEFINITIONS = (
    "Bias is the index ÷ the true biomass, both relative to the first year. Under 1, the index "
    "overstates a decline (hyper-depletion); over 1, it hides one (hyperstability).",
    "Mean bias averages the years. Shelving bias is that of the first year after the quota cut, "
    "and end bias that of the last year.",
    "RMSE is the error of the log index, and coverage is the share of years whose 95% limits "
    "contain the true value, with both series scaled to a geometric mean of 1.",
    "The exponent is β in index ∝ biomass^β: under 1 is hyperstable.",
)


MOST_GROUPS = 24
# A model keeps its colour from one figure, and one study, to the next.
_COLOURS = {
    "glm": style.VERMILION,
    "glmm": style.ORANGE,
    "glmm-sp": style.OLIVE,
    "glmm-ar": style.PURPLE,
    "glmm-sp-ar": style.GREEN,
    "space-time": style.BLUE,
    "depletion": style.BLACK,
}


def model_colours(models: Sequence[str]) -> dict[str, str]:
    taken = [_COLOURS[model] for model in models if model in _COLOURS]
    spare = [colour for colour in style.COLOURS[::-1] if colour not in taken] * len(models)
    return {model: _COLOURS.get(model) or spare.pop(0) for model in models}


def mark_cut(axes: Axes, at: float | None) -> None:
    if at is not None:
        axes.axvline(at, color=style.GREY, linestyle=":", linewidth=1)


def before(year: int | None) -> float | None:
    """Where the start of a fishing year lies on an axis of yearly values."""
    return None if year is None else year - 0.5


def draw_against_truth(
    figure: Figure, yearly: pd.DataFrame, colours: Mapping[str, str], shelving_year: int | None
) -> None:
    """One fishery's indices and its biomass, and their ratios; large type, to read when small."""
    left, right = figure.subplots(1, 2)
    first = yearly[yearly["model"] == yearly["model"].iloc[0]]
    truth = {"color": style.BLACK, "alpha": 0.3, "linewidth": 6}
    left.plot(first["fishing_year"], first["relative_biomass"], label="True biomass", **truth)
    right.axhline(1, **truth)
    for position, (model, rows) in enumerate(yearly.groupby("model", sort=False)):
        line = style.series_style(position) | {"color": colours[str(model)], "linewidth": 2}
        left.plot(rows["fishing_year"], rows["relative_index"], label=style.shorten(model), **line)
        right.plot(rows["fishing_year"], rows["bias"], **line)
    left.set_yscale("log")
    for axes, title in ((left, "Relative to year 1 (log scale)"), (right, "Index ÷ true biomass")):
        axes.set_title(title, fontsize=12)
        axes.tick_params(labelsize=11)
        mark_cut(axes, before(shelving_year))
        style.year_axis(axes, ticks=4)
    if shelving_year is not None:
        where = left.get_xaxis_transform()
        left.text(shelving_year, 0.92, "Quota cut", transform=where, color=style.GREY)
    handles, names = left.get_legend_handles_labels()
    figure.legend(handles, names, loc="outside upper center", ncols=4, fontsize=12)


def draw_spread(
    figure: Figure,
    spread: pd.DataFrame,
    by: str,
    colours: Mapping[str, str],
    published: pd.DataFrame | None = None,
    titles: Mapping[str, str] = SCORES,
    share_x: bool = True,
) -> None:
    """A panel for each score: median, quartiles and range, by model within each value of `by`."""
    groups = list(spread[by].unique()[:MOST_GROUPS])
    models, scores = list(spread["model"].unique()), list(spread["score"].unique())
    figure.set_figheight(1.3 + len(groups) * (0.14 + 0.13 * len(models)))
    panels = figure.subplots(1, len(scores), sharex=share_x, sharey=True, squeeze=False)[0]

    def place(rows: pd.DataFrame) -> pd.Series:
        offset = (rows["model"].map(models.index) - (len(models) - 1) / 2) / (len(models) + 1)
        return rows[by].map(groups.index) + offset

    for axes, score in zip(panels, scores, strict=True):
        shown = spread[(spread["score"] == score) & spread[by].isin(groups)]
        for model, rows in shown.groupby("model", sort=False):
            y, colour = place(rows), colours[str(model)]
            axes.hlines(y, rows[0], rows[1], color=colour, linewidth=0.8)
            axes.hlines(y, rows[0.25], rows[0.75], color=colour, linewidth=3)
            axes.plot(rows[0.5], y, "o", color=colour, markersize=5, label=style.shorten(model))
        if published is not None and len(published):
            means = published[f"published_{score}"]
            axes.plot(means, place(published), "kx", markersize=5, label="Published mean")
        for edge in np.arange(len(groups) - 1) + 0.5:
            axes.axhline(edge, color="#e6e6e6", linewidth=0.8)
        axes.axvline(1, color=style.BLACK, linewidth=0.8)
        axes.set_xlabel(titles[score])
    names = [style.shorten(group, 40).replace(", ", "\n") for group in groups]
    panels[0].set_yticks(range(len(groups)), names)
    panels[0].set_ylim(len(groups) - 0.5, -0.5)
    style.legend_above(figure, panels[0], columns=4)


def draw_yearly_bias(figure: Figure, yearly: pd.DataFrame, colours: Mapping[str, str]) -> None:
    """A panel for each case: every model's median bias, and its quartiles."""
    cases = yearly["case"].unique()[:MOST_GROUPS]
    panels = style.panels(figure, len(cases), height=2.4 if len(cases) <= 3 else 1.8)
    for axes, case in zip(panels, cases, strict=True):
        for model, rows in yearly[yearly["case"] == case].groupby("model", sort=False):
            rows, colour = rows.sort_values("fishing_year"), colours[str(model)]
            years, line = rows["fishing_year"], style.series_style(list(colours).index(str(model)))
            axes.fill_between(years, rows[0.25], rows[0.75], color=colour, alpha=0.12, linewidth=0)
            line["color"] = colour
            axes.plot(years, rows[0.5], label=style.shorten(model), **line)
        axes.axhline(1, color=style.BLACK, linewidth=0.8)
        axes.set_title(style.shorten(case, 60).replace(", ", "\n"))
        style.year_axis(axes, "", ticks=4)
    figure.supxlabel("Fishing year")
    figure.supylabel("Index ÷ true biomass")
    style.legend_above(figure, max(panels, key=lambda axes: len(axes.lines)), columns=6)


_EXAMPLES = (("Most biased run", style.VERMILION, "-"), ("Least biased run", style.BLUE, "--"))
_MOST_LINES = 500
_KG_PER_TONNE = 1000


def add_case(section: Section, case_tables: CaseTables, reference: str) -> None:
    case = case_tables.case
    caption = "Total biomass in every run, month by month. The dotted line is the quota cut."
    with section.figure(f"{case}-biomass", caption) as figure:
        _draw_biomass(figure, case_tables)
    caption = (
        f"The runs in which {reference} is most and least biased. Top: each area's diver days in a "
        "year (median, quartiles and range), and its share of productivity (grey). Middle: diver "
        "days in an area (median, 50% and 90% of areas). Bottom: each area's biomass."
    )
    with section.figure(f"{case}-examples", caption, height=7) as figure:
        _draw_examples(figure, case_tables)
    caption = f"The bias of {reference} in every run, with its quartiles and 95% range shaded."
    with section.figure(f"{case}-bias", caption) as figure:
        _draw_bias(figure, case_tables)
    caption = (
        f"The biases of {reference} against four predictors, with a smoother. Predictors cover all "
        "years (top), those before the cut (middle) and those after it (bottom)."
    )
    with section.figure(f"{case}-predictors", caption, height=6.2) as figure:
        _draw_predictors(figure, case_tables)


def _draw_runs(figure: Figure, runs: pd.DataFrame, case_tables: CaseTables) -> Axes:
    axes = figure.subplots()
    axes.plot(runs.iloc[:, :_MOST_LINES], color=style.GREY, alpha=0.35, linewidth=0.4)
    for example, (label, colour, dashes) in zip(case_tables.examples, _EXAMPLES, strict=True):
        axes.plot(runs[example.run], dashes, color=colour, label=label, zorder=4)
    style.legend_above(figure, axes)
    return axes


def _time_axis(axes: Axes, case_tables: CaseTables) -> None:
    scenario = case_tables.scenario
    mark_cut(axes, scenario.quota.cut_after if scenario.shelving_year else None)
    style.year_axis(axes, "Years from the start", ticks=5)


def _draw_biomass(figure: Figure, case_tables: CaseTables) -> None:
    axes = _draw_runs(figure, case_tables.biomass / _KG_PER_TONNE, case_tables)
    _time_axis(axes, case_tables)
    axes.set(ylabel="Biomass (t)", ylim=(0, None))


def _draw_bias(figure: Figure, case_tables: CaseTables) -> None:
    axes = _draw_runs(figure, case_tables.bias, case_tables)
    _shade(axes, case_tables.bias_quantiles, (0.025, 0.975), style.SKY)
    axes.axhline(1, color=style.BLACK, linewidth=0.8)
    mark_cut(axes, before(case_tables.scenario.shelving_year))
    style.year_axis(axes)
    axes.set_ylabel("Index ÷ true biomass")


def _shade(axes: Axes, bands: pd.DataFrame, outer: tuple[float, float], colour: str) -> None:
    for low, high in (outer, (0.25, 0.75)):
        axes.fill_between(
            bands.index, bands[low], bands[high], color=colour, alpha=0.3, linewidth=0, zorder=3
        )


def _draw_examples(figure: Figure, case_tables: CaseTables) -> None:
    columns = figure.subplots(3, 2, sharey="row").T
    largest_share = max(example.productivity_share.max() for example in case_tables.examples)
    for panels, example, (_, colour, _) in zip(
        columns, case_tables.examples, _EXAMPLES, strict=True
    ):
        by_area, by_year, biomass = panels
        _draw_area_use(by_area, example, colour, largest_share)
        _shade(by_year, example.days_by_year, (0.05, 0.95), colour)
        by_year.plot(example.days_by_year[0.5], color=colour)
        mark_cut(by_year, before(case_tables.scenario.shelving_year))
        style.year_axis(by_year, ticks=5)
        biomass.plot(example.biomass / _KG_PER_TONNE, color=colour, alpha=0.5, linewidth=0.5)
        biomass.set_yscale("log")
        _time_axis(biomass, case_tables)
    for axes, label in zip(columns[0], ("Diver days", "Diver days", "Biomass (t)"), strict=True):
        axes.set_ylabel(label)
    columns[0][0].set_ylim(bottom=0)


def _draw_area_use(axes: Axes, example: Example, colour: str, largest_share: float) -> None:
    days, shares = example.days_by_area, axes.twinx()
    shares.bar(days.index, example.productivity_share, color="#d9d9d9", width=0.9)
    shares.yaxis.set_major_formatter(ticker.PercentFormatter(1, decimals=0))
    shares.yaxis.set_major_locator(ticker.MaxNLocator(4, steps=[1, 2, 5, 10]))
    shares.set_ylim(0, 1.05 * largest_share)
    shares.set_ylabel("Share of productivity", color=style.GREY)
    axes.vlines(days.index, days[0], days[1], color=colour, linewidth=0.5)
    axes.vlines(days.index, days[0.25], days[0.75], color=colour, linewidth=1.8)
    axes.plot(days[0.5], "k.", markersize=2.5)
    axes.set(title=f"Run {example.run}: mean bias {example.mean_bias:.2f}", xlabel="Area")
    axes.set(zorder=shares.zorder + 1, facecolor="none")


def _draw_predictors(figure: Figure, case_tables: CaseTables) -> None:
    grid = figure.subplots(3, 4, sharey="row")
    for axes, relation in zip(grid.flat, case_tables.relations, strict=True):
        unit = _KG_PER_TONNE if relation.predictor == "biomass_slope" else 1
        points, smooth = relation.points, relation.smooth
        axes.plot(points["x"] / unit, points["y"], ".", color=style.GREY, alpha=0.6, markersize=3)
        axes.plot(smooth["x"] / unit, smooth["y"], color=style.BLUE)
        axes.axhline(1, color=style.BLACK, linewidth=0.8)
        axes.set_xlabel(PREDICTORS[relation.predictor], fontsize=9)
        axes.xaxis.set_major_locator(ticker.MaxNLocator(3))
        if axes in grid[:, 0]:
            axes.set_ylabel(SCORES[relation.bias])


_RATIOS = {
    "end_ratio": "Last year's status\n÷ truth",
    "shelving_ratio": "Status after the cut\n÷ truth",
    "unfished_ratio": "Unfished biomass\n÷ truth",
}
_COLUMNS = {
    "end_ratio": "End ratio",
    "shelving_ratio": "Shelving ratio",
    "unfished_ratio": "B₀ ratio",
    "end_absolute_error": "Absolute error",
    "covered": "Covered",
    "wrong_side": "Wrong side",
}


def add_status(
    section: Section, result: Experiment, tables: FigureTables, colours: Mapping[str, str]
) -> None:
    loop, spread = result.settings.assessment, tables.status_spread
    assert loop and spread is not None and result.depletion is not None
    assert result.depletion_summary is not None
    section.paragraph(
        "Each index was fitted, with the true catches, by a biomass-dynamics assessment. Status is "
        "biomass ÷ unfished biomass (B₀). The true biomass, used as an index, shows how much of "
        "the error is the assessment's own."
    )
    section.table(
        result.depletion_summary,
        "Means over runs. Ratios are estimate ÷ truth. The last three columns concern the last "
        "year's status: its error, how often its interval contains the true value, and how often "
        f"it falls on the wrong side of {loop.limit:.0%} of B₀.",
        columns={"case": "Case"} | SERIES | COUNTS | _COLUMNS,
        file="depletion_summary.csv",
        digits=2,
    )
    assessed = result.depletion.merge(spread[list(SERIES)].drop_duplicates())
    if assessed["estimated_depletion"].isna().all():
        return
    colours = {TRUTH["model"]: style.GREY, **colours}
    caption = f"The last year's status in every run. Dotted lines mark {loop.limit:.0%} of B₀."
    with section.figure("status", caption) as figure:
        _draw_status(figure, assessed, colours, loop.limit)
    with section.figure("status-by-case", f"Estimates ÷ the truth. {SPREAD}") as figure:
        draw_spread(figure, spread, "case", colours, titles=_RATIOS, share_x=False)


def _draw_status(
    figure: Figure, assessed: pd.DataFrame, colours: Mapping[str, str], limit: float
) -> None:
    models = assessed.groupby("model", sort=False)
    for axes, (model, rows) in zip(
        style.panels(figure, len(models), height=2), models, strict=True
    ):
        colour = colours[str(model)]
        axes.plot(rows["true_depletion"], rows["estimated_depletion"], ".", color=colour, alpha=0.7)
        axes.axline((0, 0), slope=1, color=style.BLACK, linewidth=0.8)
        for line in (axes.axhline, axes.axvline):
            line(limit, color=style.GREY, linestyle=":", linewidth=1)
        axes.set_title(style.shorten(model))
    figure.supxlabel("True biomass ÷ unfished")
    figure.supylabel("Estimated")
