"""Figures of one case, after FAR 2017/57 Figures 1 to 4."""

import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cpue.experiment.portraits import CasePortrait, Example
from cpue.report import Section, style
from cpue.report.experiment import labels
from cpue.report.experiment.comparisons import before, mark_cut

_EXAMPLES = (("Most biased run", style.VERMILION, "-"), ("Least biased run", style.BLUE, "--"))
_MOST_LINES = 500
_KG_PER_TONNE = 1000


def add_case(section: Section, portrait: CasePortrait, reference: str) -> None:
    case = portrait.case
    caption = "Total biomass in every run, month by month. The dotted line is the quota cut."
    with section.figure(f"{case}-biomass", caption) as figure:
        _draw_biomass(figure, portrait)
    caption = (
        f"The runs in which {reference} is most and least biased. Top: each area's diver days in a "
        "year (median, quartiles and range), and its share of productivity (grey). Middle: diver "
        "days in an area (median, 50% and 90% of areas). Bottom: each area's biomass."
    )
    with section.figure(f"{case}-examples", caption, height=7) as figure:
        _draw_examples(figure, portrait)
    caption = f"The bias of {reference} in every run, with its quartiles and 95% range shaded."
    with section.figure(f"{case}-bias", caption) as figure:
        _draw_bias(figure, portrait)
    caption = (
        f"The biases of {reference} against four predictors, with a smoother. Predictors cover all "
        "years (top), those before the cut (middle) and those after it (bottom)."
    )
    with section.figure(f"{case}-predictors", caption, height=6.2) as figure:
        _draw_predictors(figure, portrait)


def _draw_runs(figure: Figure, runs: pd.DataFrame, portrait: CasePortrait) -> Axes:
    axes = figure.subplots()
    axes.plot(runs.iloc[:, :_MOST_LINES], color=style.GREY, alpha=0.35, linewidth=0.4)
    for example, (label, colour, dashes) in zip(portrait.examples, _EXAMPLES, strict=True):
        axes.plot(runs[example.run], dashes, color=colour, label=label, zorder=4)
    style.legend_above(figure, axes)
    return axes


def _time_axis(axes: Axes, portrait: CasePortrait) -> None:
    scenario = portrait.scenario
    mark_cut(axes, scenario.quota.cut_after if scenario.shelving_year else None)
    style.year_axis(axes, "Years from the start", ticks=5)


def _draw_biomass(figure: Figure, portrait: CasePortrait) -> None:
    axes = _draw_runs(figure, portrait.biomass / _KG_PER_TONNE, portrait)
    _time_axis(axes, portrait)
    axes.set(ylabel="Biomass (t)", ylim=(0, None))


def _draw_bias(figure: Figure, portrait: CasePortrait) -> None:
    axes = _draw_runs(figure, portrait.bias, portrait)
    _shade(axes, portrait.bias_quantiles, (0.025, 0.975), style.SKY)
    axes.axhline(1, color=style.BLACK, linewidth=0.8)
    mark_cut(axes, before(portrait.scenario.shelving_year))
    style.year_axis(axes)
    axes.set_ylabel("Index ÷ true biomass")


def _shade(axes: Axes, bands: pd.DataFrame, outer: tuple[float, float], colour: str) -> None:
    for low, high in (outer, (0.25, 0.75)):
        axes.fill_between(
            bands.index, bands[low], bands[high], color=colour, alpha=0.3, linewidth=0, zorder=3
        )


def _draw_examples(figure: Figure, portrait: CasePortrait) -> None:
    columns = figure.subplots(3, 2, sharey="row").T
    largest_share = max(example.productivity_share.max() for example in portrait.examples)
    for panels, example, (_, colour, _) in zip(columns, portrait.examples, _EXAMPLES, strict=True):
        by_area, by_year, biomass = panels
        _draw_area_use(by_area, example, colour, largest_share)
        _shade(by_year, example.days_by_year, (0.05, 0.95), colour)
        by_year.plot(example.days_by_year[0.5], color=colour)
        mark_cut(by_year, before(portrait.scenario.shelving_year))
        style.year_axis(by_year, ticks=5)
        biomass.plot(example.biomass / _KG_PER_TONNE, color=colour, alpha=0.5, linewidth=0.5)
        biomass.set_yscale("log")
        _time_axis(biomass, portrait)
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


def _draw_predictors(figure: Figure, portrait: CasePortrait) -> None:
    grid = figure.subplots(3, 4, sharey="row")
    for axes, relation in zip(grid.flat, portrait.relations, strict=True):
        unit = _KG_PER_TONNE if relation.predictor == "biomass_slope" else 1
        points, smooth = relation.points, relation.smooth
        axes.plot(points["x"] / unit, points["y"], ".", color=style.GREY, alpha=0.6, markersize=3)
        axes.plot(smooth["x"] / unit, smooth["y"], color=style.BLUE)
        axes.axhline(1, color=style.BLACK, linewidth=0.8)
        axes.set_xlabel(labels.PREDICTORS[relation.predictor], fontsize=9)
        axes.xaxis.set_major_locator(ticker.MaxNLocator(3))
        if axes in grid[:, 0]:
            axes.set_ylabel(labels.SCORES[relation.bias])
