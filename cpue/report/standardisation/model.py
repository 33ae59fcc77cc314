"""The model: its formula, how it was fitted, and its variances."""

from cpue.report.page import Section
from cpue.report.standardisation.results import Results

_ESTIMATES = {"estimate": "Estimate", "lower": "Lower 95%", "upper": "Upper 95%"}


def add(section: Section, results: Results) -> None:
    fit = results.fit
    for part in fit.parts:
        family = part.family
        name = f"The {part.name} part" if fit.spec.is_delta else "The model"
        section.paragraph(
            f"{name} is {family.name}, with a {family.link} link, fitted to "
            f"{len(part.rows):,} records {_method(fit.spec.engine, family.name)}:"
        )
        section.code(str(part.formula))
    section.notices(n for n in results.notices if not n.warning and n not in fit.logbook.notices)
    if len(hyperparameters := results.tables["hyperparameters"]):
        parts = {"part": "Part"} if fit.spec.is_delta else {}
        section.table(
            hyperparameters,
            "Variances and other hyperparameters. One with no limits is at the end of its range. "
            "The coefficients are in coefficients.csv.",
            columns={**parts, "name": "Parameter", **_ESTIMATES},
            file="hyperparameters.csv",
        )


def _method(engine: str, family: str) -> str:
    if engine == "nuts":
        return "by NUTS sampling"
    if family == "lognormal":
        return "with its effects integrated out exactly"
    return "by the Laplace approximation"
