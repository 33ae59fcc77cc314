"""The model: its formula, how it was fitted, and its variances."""

import pandas as pd

from cpue.report.page import Section
from cpue.report.standardisation import fields, smooths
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
            "Variances and other hyperparameters. One with no limits is at the end of its range. "
            "The coefficients are in coefficients.csv.",
            columns=results.part_column | {"name": "Parameter", **ESTIMATES},
            file="hyperparameters.csv",
        )
    fields.add(section, results)
    smooths.add(section, results)
    _selection(section, results)
    _convergence(section, results)
    if (scores := results.get("scores", section)) is not None:
        caption = (
            "Model scores, for comparing fits of the same records. Lower is better, but for the "
            "marginal likelihood."
        )
        section.table(scores, caption, columns=_SCORES, file="diagnostics/scores.csv", digits=4)


def _selection(section: Section, results: Results) -> None:
    if (steps := results.tables.get("selection")) is None:
        return
    section.heading("Stepwise selection")
    section.table(
        steps,
        "The order in which terms entered or left. selection_trials.csv has every move tried.",
        columns=results.part_column | _SELECTION,
        file="selection.csv",
        digits=4,
    )


def _convergence(section: Section, results: Results) -> None:
    if (convergence := results.tables.get("convergence")) is None:
        return
    section.heading("Sampling")
    section.table(
        convergence.sort_values("r_hat", ascending=False),
        "Convergence, the worst R-hat first. The draws are in draws.nc, for ArviZ.",
        columns=results.part_column | _CONVERGENCE,
        file="diagnostics/convergence.csv",
        digits=4,
        most=8,
    )
