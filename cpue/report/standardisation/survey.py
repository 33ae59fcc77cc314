"""The report's section on the survey: the correction, and its priors beside its posteriors."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from cpue.fitted import YEAR
from cpue.report import style
from cpue.report.page import Section
from cpue.report.standardisation.results import ESTIMATES, Results, from_zero, yearly_line

# Each parameter's label, the factor by which it is shown, and its value if there is no bias.
_PARAMETERS = {
    "creep": ("Creep (% a year)", 100, 0),
    "hyperstability": ("Hyperstability", 1, 1),
    "saturation": ("Saturation", 1, 0),
}
_PRIORS = {"prior_lower": "Prior, lower 95%", "prior_upper": "Prior, upper 95%"}


def add(section: Section, results: Results) -> None:
    for notice in results.notices:
        if notice.code == "survey":
            section.answer(notice.message)
            section.paragraph(
                f"{notice.remedy} The standard errors tabulated above include the correction's "
                "uncertainty. The notes on them, any parts of a delta model, and the sections "
                "below describe the logbook model before its correction."
            )
    section.notices(each for each in results.notices if each.code.startswith("survey-"))
    _draw_correction(section, results.index.table, results.tables["survey_fit"])
    _draw_parameters(section, results.tables["catchability_draws"])
    section.table(
        results.tables["catchability"],
        "Creep is the yearly gain in catch rate at a constant density, where 0.02 is 2%. Catch "
        "rates follow density to the power of the hyperstability, so below 1 they understate both "
        "declines and recoveries.",
        columns={"name": "Parameter", **ESTIMATES, **_PRIORS},
        file="catchability.csv",
    )


def _draw_correction(section: Section, index: pd.DataFrame, survey: pd.DataFrame) -> None:
    caption = (
        "The corrected index with its 95% limits, the index from the logbook alone, and the "
        "survey. Each survey is scaled to the index, allowing for the places that it visited, and "
        "its bars are 95% limits on its difference from the index."
    )
    with section.figure("survey-correction", caption) as figure:
        axes = figure.subplots()
        band = index[YEAR], index["lower"], index["upper"]
        axes.fill_between(*band, color=style.SKY, alpha=0.3, linewidth=0)
        yearly_line(axes, index, label="Corrected", color=style.BLUE, linewidth=2)
        yearly_line(axes, index, "uncorrected", label="Uncorrected", color=style.ORANGE, ls="--")
        axes.vlines(survey[YEAR], survey["lower"], survey["upper"], color="k", linewidth=1)
        axes.plot(survey[YEAR], survey["survey"], "ko", markersize=4, label="Survey")
        from_zero(axes, index["index"])
        axes.set_ylabel("Relative abundance")
        style.year_axis(axes)
        style.legend_above(figure, axes)


def _draw_parameters(section: Section, draws: pd.DataFrame) -> None:
    caption = (
        "What was assumed before the survey (prior) and what is believed after it (posterior). "
        "Where the two are alike, the survey has said little. Dotted lines mark no bias. "
        "Saturation is the share of fishing time spent handling the catch, at the highest catch "
        "rate."
    )
    with section.figure("survey-priors", caption, height=2.6) as figure:
        panels = figure.subplots(1, len(_PARAMETERS))
        for axes, (name, (label, factor, neutral)) in zip(panels, _PARAMETERS.items(), strict=True):
            values = factor * draws[name]
            edges = np.linspace(values.quantile(0.005), values.quantile(0.97), 31)
            if name == "saturation":
                edges = np.arange(-0.05, 1, 0.1) + 1e-6
            _histograms(axes, values, draws["source"], edges)
            axes.axvline(neutral, color="k", linewidth=0.8, linestyle=":")
            axes.set(xlabel=label, yticks=[])
        style.legend_above(figure, panels[0])


def _histograms(axes: Axes, values: pd.Series, source: pd.Series, edges: np.ndarray) -> None:
    prior, posterior = (
        np.histogram(values[source == name], edges)[0] / (source == name).sum()
        for name in ("prior", "posterior")
    )
    axes.stairs(prior, edges, fill=True, color="#cccccc", label="Prior")
    axes.stairs(posterior, edges, color=style.BLUE, linewidth=1.6, label="Posterior")
