"""What each index does to an assessment's stock status."""

from collections.abc import Mapping

import pandas as pd
from matplotlib.figure import Figure

from cpue.experiment import Experiment
from cpue.experiment.depletion import TRUTH
from cpue.experiment.portraits import Portraits
from cpue.report import Section, style
from cpue.report.experiment import labels
from cpue.report.experiment.comparisons import draw_spread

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
    section: Section, result: Experiment, portraits: Portraits, colours: Mapping[str, str]
) -> None:
    loop, spread = result.settings.assessment, portraits.status_spread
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
        "year's status: its error, how often its interval holds the truth, and how often it falls "
        f"on the wrong side of {loop.limit:.0%} of B₀.",
        columns={"case": "Case"} | labels.SERIES | labels.COUNTS | _COLUMNS,
        file="depletion_summary.csv",
        digits=2,
    )
    assessed = result.depletion.merge(spread[list(labels.SERIES)].drop_duplicates())
    if assessed["estimated_depletion"].isna().all():
        return
    colours = {TRUTH["model"]: style.GREY, **colours}
    caption = f"The last year's status in every run. Dotted lines mark {loop.limit:.0%} of B₀."
    with section.figure("status", caption) as figure:
        _draw_status(figure, assessed, colours, loop.limit)
    with section.figure("status-by-case", f"Estimates ÷ the truth. {labels.SPREAD}") as figure:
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
