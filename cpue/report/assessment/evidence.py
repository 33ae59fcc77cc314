"""What the data say: residuals, mean lengths and ages, and likelihood profiles."""

import pandas as pd
from matplotlib.figure import Figure
from scipy.stats import chi2, norm

from cpue.assessment.result import Assessment
from cpue.assessment.settings import WHOLE_STOCK
from cpue.assessment.trials.profiles import PRIORS, TOTAL
from cpue.report import Section, style
from cpue.report.assessment.figures import limits_of

_HIGHEST_RISE = 12.0
_TONNES = ("B0", "B_current", "K")


def _title(name: str, region: str) -> str:
    return style.shorten(name if region == WHOLE_STOCK else f"{name}, {region}")


def draw_index_residuals(figure: Figure, fits: pd.DataFrame) -> None:
    groups = fits.groupby(["data_set", "region"], sort=False)
    panels = style.panels(figure, groups.ngroups, columns=2, height=1.7)
    for axes, (key, rows) in zip(panels, groups, strict=True):
        axes.axhspan(-2, 2, color=style.GREY, alpha=0.12, linewidth=0)
        axes.axhline(0, color=style.GREY, linewidth=0.8)
        axes.vlines(rows["fishing_year"], 0, rows["residual"], color=style.SKY)
        axes.plot(rows["fishing_year"], rows["residual"], "o", color=style.BLUE)
        axes.set_title(_title(*key))
        style.year_axis(axes, "", ticks=5)
    figure.supxlabel("Fishing year")
    figure.supylabel("Residual (SDs)")


def add_means(section: Section, result: Assessment) -> None:
    if "means" not in result.tables:
        return
    measure = "age" if result.kind == "age_structured" else "length"
    caption = (
        f"Mean {measure}: observed (points) and predicted at the mode (lines). Bars are "
        f"{limits_of(result)} at the weights that were used."
    )
    with section.figure(f"mean-{measure}", caption) as figure:
        _draw_means(figure, result.tables["means"], norm.ppf(0.5 + result.settings.interval / 2))
        figure.supylabel("Mean age (years)" if measure == "age" else "Mean length (model's unit)")
    if "francis" in result.tables:
        columns = {
            "data_set": "Data set",
            "samples": "Samples",
            "sample_size": "Effective size used",
            "francis_sample_size": "Size by TA1.8",
            "multiplier": "Multiplier",
            "lower": "Lower",
            "upper": "Upper",
        }
        caption = (
            "Mean sample sizes beside those of Francis's (2011) method TA1.8. A multiplier below 1 "
            "means that the means scatter more than the weight allows."
        )
        section.table(result.tables["francis"], caption, columns=columns, file="francis.csv")


def _draw_means(figure: Figure, means: pd.DataFrame, reach: float) -> None:
    groups = means.groupby(["data_set", "region"], sort=False)
    panels = style.panels(figure, groups.ngroups, columns=2, height=2.2, share_y=False)
    for axes, (key, rows) in zip(panels, groups, strict=True):
        years, observed, bar = rows["fishing_year"], rows["observed"], reach * rows["sd"]
        axes.vlines(years, observed - bar, observed + bar, color=style.GREY, linewidth=1)
        axes.plot(years, rows["predicted"], "-" if len(rows) > 1 else "_", color=style.BLUE)
        axes.plot(years, observed, "o", color=style.BLACK)
        axes.set_title(_title(*key))
        style.year_axis(axes, "", ticks=5)
    figure.supxlabel("Fishing year")


def add_profiles(section: Section, result: Assessment) -> None:
    if "profile" not in result.tables:
        return
    section.paragraph(
        "All other parameters are estimated again at each value, and each curve is shown above its "
        "own least value, which a point marks. Data sets whose least values lie far apart are in "
        f"conflict. The total is below the grey line within its {limits_of(result)}."
    )
    for name, rows in result.tables["profile"].groupby("parameter", sort=False):
        with section.figure(f"profile-{name}", f"Likelihood profile of {name}.") as figure:
            _draw_profile(figure, rows, chi2.ppf(result.settings.interval, 1) / 2)


def _draw_profile(figure: Figure, table: pd.DataFrame, threshold: float) -> None:
    axes, name = figure.subplots(), table["parameter"].iloc[0]
    axes.axhline(threshold, color=style.GREY, linewidth=0.8)
    for position, (data_set, rows) in enumerate(table.groupby("data_set", sort=False)):
        rise = rows["negative_log_likelihood"] - rows["negative_log_likelihood"].min()
        line = style.series_style(position % 7 + position // 7 * 8)  # black is the total's
        if data_set in (TOTAL, PRIORS):
            line = {"color": style.BLACK, "linewidth": 2.4 if data_set == TOTAL else 1}
        axes.plot(rows["value"], rise, label=style.shorten(data_set, 24), **line)
        axes.plot(rows["value"][rise.idxmin()], 0, "o", color=line["color"], clip_on=False)
    if 0 < 8 * table["value"].min() < table["value"].max():
        axes.set_xscale("log")
    else:
        axes.xaxis.set_major_formatter("{x:,.9g}")
        axes.locator_params("x", nbins=6)
    axes.set_ylim(0, min(axes.get_ylim()[1], _HIGHEST_RISE))
    axes.set(xlabel=style.shorten(name) + " (t)" * (name in _TONNES), ylabel="Rise in −ln L")
    style.legend_above(figure, axes, columns=4)
