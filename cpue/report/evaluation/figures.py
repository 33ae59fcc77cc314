"""The figures of an evaluation."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cpue.evaluation.settings import EvaluationSettings
from cpue.report import style
from cpue.report.summary import MISSING, format_number

MEASURES = {
    "mean_catch": "Catch (t)",
    "catch_variability": "Variability (%)",
    "catch_rate": "Catch rate (kg/day)",
    "final_depletion": "Final depletion (%)",
    "years_below_soft_limit": "Years < soft",
    "years_below_hard_limit": "Years < hard",
    "areas_below_20_percent": "Areas < 20% (%)",
}
RISKS = {
    "mean_catch": "Catch (t)",
    "above_target": "Ends on target (%)",
    "soft_limit_risk": "Below soft (%)",
    "hard_limit_risk": "Below hard (%)",
    "ever_below_soft_limit": "Ever below soft (%)",
}

_MARKERS = "osD^vPX*<>"
_SAMPLES = 3
_YEAR = "fishing_year"


def scale_of(label: str) -> int:
    return 100 if "(%" in label else 1


def with_errors(
    table: pd.DataFrame, measures: Mapping[str, str], *, signed: bool = False
) -> pd.DataFrame:
    """Each measure as `mean ± error`, after the case, if there are several, and the procedure."""
    names = ["case", "procedure"] if table["case"].nunique() > 1 else ["procedure"]
    shown = table[names].rename(columns=str.capitalize)
    for name, label in measures.items():
        means, errors = (scale_of(label) * table[each] for each in (name, f"{name}_se"))
        places = _places(means)
        shown[label] = [_text(*pair, places, signed) for pair in zip(means, errors, strict=True)]
    return shown


def _places(means: pd.Series) -> int:
    """Return the decimal places that give the largest value three significant figures."""
    largest = means.abs().max()
    return int(np.clip(2 - np.floor(np.log10(largest)), 0, 2)) if largest > 0 else 0


def _text(mean: float, error: float, places: int, signed: bool) -> str:
    if np.isnan(mean):
        return MISSING
    text = f"{mean:{'+' if signed else ''}z,.{places}f}"
    return text if np.isnan(error) else f"{text} ± {error:,.{places}f}"


def performance(summary: pd.DataFrame) -> pd.DataFrame:
    return with_errors(summary, MEASURES).assign(**{"Failed fits": summary["failed_fits"]})


def main_tables(
    tables: Mapping[str, pd.DataFrame], settings: EvaluationSettings
) -> dict[str, pd.DataFrame]:
    found = {"Means over runs ± Monte Carlo error": performance(tables["summary"])}
    if "differences" in tables:
        caption = f"Less {settings.benchmark_name} in the same fishery"
        found[caption] = with_errors(tables["differences"], MEASURES, signed=True)
    return found


def quota_tables(
    tables: Mapping[str, pd.DataFrame], used: Mapping[str, Any]
) -> dict[str, pd.DataFrame]:
    found, about = {}, f"{used['procedure']} ({used['rule']['kind']} rule)"
    for region, steps in tables["working"].groupby("region", sort=False):
        caption = f"Working of {about}" + (f", region {region}" if region != "all" else "")
        values = [format_number(value, 4) for value in steps["value"]]
        found[caption] = pd.DataFrame({"Step": steps["step"], "Value": values})
    if len(tables["quota"]) > 1:
        names = {"region": "Region", "current": "Current (t)", "quota": "Quota (t)"}
        found["By region"] = tables["quota"][list(names)].rename(columns=names)
    return found


def draw_trade_offs(
    figure: Figure, means: pd.DataFrame, measures: Mapping[str, str], cases: Sequence[str]
) -> None:
    """A row for each case, and a column for each measure, against catch."""
    figure.set_figheight(0.9 + 2.0 * len(cases))
    grid = figure.subplots(len(cases), len(measures), sharex="row", squeeze=False)
    for row, case in zip(grid, cases, strict=True):
        own = means[means["case"] == case].to_dict("records")
        for axes, (name, label) in zip(row, measures.items(), strict=True):
            scale = scale_of(label)
            for place, mean in enumerate(own):
                axes.errorbar(
                    mean["mean_catch"],
                    scale * mean[name],
                    2 * scale * mean[f"{name}_se"],
                    2 * mean["mean_catch_se"],
                    color=style.series_style(place)["color"],
                    fmt=_MARKERS[place % len(_MARKERS)],
                    markersize=5.5,
                    elinewidth=0.9,
                    label=style.shorten(mean["procedure"], 22),
                )
            axes.set_ylabel(label, fontsize=9)
            axes.locator_params(nbins=4)
            axes.margins(0.1)
        if len(cases) > 1:
            row[0].set_title(style.shorten(case, 60))
    figure.supxlabel("Mean catch (t a year)")
    style.legend_above(figure, grid[0, 0], 5 if len(own) == 5 else 4)


def draw_trajectories(
    figure: Figure, managed: pd.DataFrame, history: pd.DataFrame, settings: EvaluationSettings
) -> None:
    """A row for each procedure: the stock and the catch, in the same few runs."""
    names, samples = list(managed["procedure"].unique()), managed["run"].unique()[:_SAMPLES]
    figure.set_figheight(1.0 + 1.45 * len(names))
    grid = figure.subplots(len(names), 2, sharex=True, sharey="col", squeeze=False)
    for row, name in zip(grid, names, strict=True):
        own = pd.concat([history, managed[managed["procedure"] == name]])
        for axes, column, scale in zip(row, ("depletion", "catch"), (100, 1), strict=True):
            runs = scale * own.pivot_table(column, _YEAR, "run")
            low, middle, high = (runs.quantile(level, axis=1) for level in (0.05, 0.5, 0.95))
            axes.fill_between(runs.index, low, high, color="#dddddd", lw=0, label="90% of runs")
            axes.plot(middle, color=style.BLACK, label="Median")
            for place, run in enumerate(samples):
                axes.plot(runs[run], lw=0.9, label=f"Run {run}", **style.series_style(place))
            axes.axvline(managed[_YEAR].min() - 0.5, color=style.GREY, lw=0.7)
        for level in (settings.target, settings.soft_limit, settings.hard_limit):
            row[0].axhline(100 * level, color=style.GREY, lw=0.6, ls=":")
        row[0].set_title(style.shorten(name))
        row[0].set_ylabel("Biomass (% B0)", fontsize=9)
        row[1].set_ylabel("Catch (t)", fontsize=9)
    for axes in grid[-1]:
        axes.set_ylim(bottom=0)
        style.year_axis(axes, ticks=5)
    style.legend_above(figure, grid[0, 0], 5)


def draw_index_bias(figure: Figure, reviews: pd.DataFrame, cases: Sequence[str]) -> None:
    """What each procedure's index said at each review, against the truth."""
    names = list(reviews["procedure"].unique())
    reviews = reviews.assign(ratio=reviews["index"] / reviews["true_index"])
    grid = style.panels(figure, len(cases), columns=3 if len(cases) != 4 else 2, height=2.1)
    for axes, case in zip(grid, cases, strict=True):
        medians = reviews[reviews["case"] == case].groupby(["procedure", _YEAR])["ratio"].median()
        for place, name in enumerate(names):
            if (ratios := medians[name].dropna()).size:
                look, marker = style.series_style(place), "o" if len(ratios) == 1 else ""
                axes.plot(ratios, label=style.shorten(name, 22), marker=marker, **look)
        axes.set_title(style.shorten(case) if len(cases) > 1 else "")
        style.year_axis(axes, "", ticks=4)
    figure.supxlabel("Fishing year of the quota")
    figure.supylabel("Relative index ÷ the truth")
    style.legend_above(figure, grid[0], 5 if len(names) == 5 else 4)


def draw_tuning(figure: Figure, tried: pd.DataFrame, risk: float, limit: str) -> None:
    measures = {"risk": f"Years below the {limit} limit (%)", "mean_catch": "Mean catch (t a year)"}
    grid = figure.subplots(1, 2)
    for axes, (name, label) in zip(grid, measures.items(), strict=True):
        scale = scale_of(label)
        axes.errorbar(
            tried["value"], scale * tried[name], 2 * scale * tried[f"{name}_se"], fmt="o-"
        )
        axes.axvline(tried["tuned"].iloc[0], color=style.VERMILION, ls="--", label="Tuned value")
        axes.set(xlabel=style.shorten(tried["parameter"].iloc[0]), ylabel=label)
    grid[0].axhline(100 * risk, color=style.GREY, ls=":", label="Stated risk")
    style.legend_above(figure, grid[0])


def draw_conditioning(
    figure: Figure, yearly: pd.DataFrame, areas: pd.DataFrame, runs: pd.DataFrame
) -> None:
    (index, scale), (rate, by_area) = figure.subplots(2, 2)
    real: dict[str, Any] = {"color": style.BLACK, "fmt": "o", "markersize": 2.5, "elinewidth": 0.7}
    limits = yearly["index"] - yearly["index_lower"], yearly["index_upper"] - yearly["index"]
    index.errorbar(yearly[_YEAR], yearly["index"], limits, label="Real fishery", **real)
    rate.errorbar(yearly[_YEAR], yearly["catch_per_record"], **real)
    for axes, name in ((index, "index"), (rate, "catch_per_record")):
        _band(axes, yearly[_YEAR], yearly, f"model_{name}")
        style.year_axis(axes, ticks=5)
    index.set(ylabel="Index (relative)", title="Fitted", ylim=(0, None))
    rate.set(ylabel="Catch per record (kg)", title="Its level was set", ylim=(0, None))
    scale.plot(runs["unfished_tonnes"], 100 * runs["starting_depletion"], "o", alpha=0.6)
    scale.set(xlabel="Unfished biomass (t)", ylabel="Biomass now (% B0)", title="Each run's draw")
    percent = 100 * areas.filter(like="depletion")
    limits = (
        percent["depletion"] - percent["depletion_lower"],
        percent["depletion_upper"] - percent["depletion"],
    )
    by_area.errorbar(areas["number"], percent["depletion"], limits, **real)
    _band(by_area, areas["number"], percent, "model_depletion")
    by_area.set(ylabel="Biomass (% B0)", title="Its pattern was fitted", ylim=(0, None))
    style.year_axis(by_area, "Area, along the coast", ticks=5)
    style.legend_above(figure, index)


def _band(axes: Axes, x: pd.Series, table: pd.DataFrame, name: str) -> None:
    low, high = table[f"{name}_lower"], table[f"{name}_upper"]
    axes.fill_between(x, low, high, color=style.SKY, alpha=0.45, lw=0, label="90% of runs")
    axes.plot(x, table[name], color=style.BLUE, label="Median operating model")
