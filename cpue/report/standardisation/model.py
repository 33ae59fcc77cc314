"""The report's section on the model: its formula, variances, spatial fields and term selection."""

import numpy as np
import pandas as pd

from cpue.report import style
from cpue.report.page import Section
from cpue.report.standardisation import smooths
from cpue.report.standardisation.maps import cell_map, cell_squares, kilometres, map_shape
from cpue.report.standardisation.results import ESTIMATES, Results

_SELECTION = {
    "step": "Step",
    "action": "Action",
    "term": "Term",
    "df": "df",
    "deviance": "Deviance",
    "r2": "R²",
    "aic": "AIC",
    "change": "Change",
}
_CONVERGENCE = {
    "term": "Term",
    "level": "Level",
    "r_hat": "R-hat",
    "ess_bulk": "Bulk ESS",
    "ess_tail": "Tail ESS",
    "divergences": "Divergences",
}
_SCORES = {
    "dic": "DIC",
    "effective_parameters": "Effective parameters",
    "mean_log_score": "Mean log score",
    "log_marginal_likelihood": "Log marginal likelihood",
}


def add(section: Section, results: Results) -> None:
    fit = results.fit
    for part in fit.parts:
        name = f"The {part.name} part" if fit.spec.is_delta else "The model"
        section.paragraph(f"{name} is {part.description}:")
        section.code(str(part.formula))
    notes = [n for n in results.notices if not n.warning and n not in fit.logbook.notices]
    section.notices(n for n in notes if not n.code.endswith("design-total"))  # beside the total
    if len(hyperparameters := results.tables.get("hyperparameters", pd.DataFrame())):
        section.table(
            hyperparameters,
            "Variances and other hyperparameters. An estimate with no limits is at a bound of "
            "its allowed range. The coefficients are in coefficients.csv.",
            columns=results.part_column | {"name": "Parameter", **ESTIMATES},
            file="hyperparameters.csv",
        )
    _fields(section, results)
    smooths.add(section, results)
    _selection(section, results)
    _convergence(section, results)
    if (scores := results.get("scores", section)) is not None:
        caption = (
            "Model scores, for comparing fits of the same records. Lower is better for DIC and "
            "the log score, and higher is better for the marginal likelihood."
        )
        section.table(scores, caption, columns=_SCORES, file="diagnostics/scores.csv", digits=4)


def _selection(section: Section, results: Results) -> None:
    if (steps := results.tables.get("selection")) is None:
        return
    section.heading("Stepwise selection")
    section.table(
        steps,
        "The order in which terms entered or left. The file selection_trials.csv lists every "
        "addition and removal that was tried.",
        columns=results.part_column | _SELECTION,
        file="selection.csv",
        digits=4,
    )


def _convergence(section: Section, results: Results) -> None:
    if (convergence := results.tables.get("convergence")) is None:
        return
    section.heading("Sampling")
    with section.folded_if_converged(results.notices):
        section.table(
            convergence.sort_values("r_hat", ascending=False),
            "Convergence of the chains, with the worst R-hat first. The posterior draws are in "
            "draws.nc, which ArviZ can read.",
            columns=results.part_column | _CONVERGENCE,
            file="diagnostics/convergence.csv",
            digits=4,
            most=8,
        )


def _fields(section: Section, results: Results) -> None:
    if (anisotropy := results.tables.get("anisotropy")) is not None:
        _anisotropy(section, results, anisotropy)
    if (slopes := results.tables.get("spatial_slopes")) is not None:
        section.heading("Slopes that vary over space")
        for ending, where, own in results.by_part(slopes):
            for covariate, rows in own.groupby("covariate", sort=False):
                _slopes(section, rows, f"slope-{covariate}{ending}", where)


def _anisotropy(section: Section, results: Results, table: pd.DataFrame) -> None:
    section.heading("Anisotropy")
    section.table(
        table,
        "How the field's range depends on direction. The bearing is clockwise from north. If the "
        "ratio's lower limit is below 1, or only just above, there is little evidence that the "
        "range depends on direction.",
        columns=results.part_column | {"name": "Quantity", **ESTIMATES},
        file="diagnostics/anisotropy.csv",
    )
    caption = (
        "The field's range in each direction. Points on the curve have a correlation of 0.14 "
        "with the centre."
    )
    with section.figure("anisotropy", caption, height=3.2) as figure:
        axes, turn = figure.subplots(), np.linspace(0, 2 * np.pi, 200)
        for part, rows in table.groupby("part", sort=False):
            longest, shortest, _, bearing = rows["estimate"]
            curve = longest * np.cos(turn) + 1j * shortest * np.sin(turn)
            curve *= np.exp(1j * np.radians(90 - bearing))
            axes.plot(curve.real, curve.imag, label=part)
        axes.plot(0, 0, "k+")
        axes.set(aspect="equal", xlabel="East (km)", ylabel="North (km)")
        if results.fit.spec.is_delta:
            style.legend_above(figure, axes)


def _slopes(section: Section, rows: pd.DataFrame, name: str, where: str) -> None:
    covariate, squares = rows["covariate"].iloc[0], cell_squares(rows)
    what = "The slope" if rows["common"].iloc[0] else "The departure from the common effect"
    caption = f"{what} of {covariate}{where} in each cell, per unit, on the link scale."
    with section.figure(name, caption) as figure:
        panels = style.panels(figure, 2, height=2.9 * map_shape(rows) + 0.6)
        shown = (
            ("slope", "trend", f"Slope of {covariate}"),
            ("se", "effort", "Its standard error"),
        )
        for axes, (column, scale, label) in zip(panels, shown, strict=True):
            marks = cell_map(axes, squares, rows[column], scale)
            figure.colorbar(marks, label=style.shorten(label), location="top", shrink=0.8)
        kilometres(figure)
