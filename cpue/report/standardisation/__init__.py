"""The report of a standardisation: how the data were read, the answer, and what lies behind it."""

from cpue.fitted import FitWithRemovals
from cpue.report.page import Page
from cpue.report.standardisation import (
    checks,
    data,
    depletion,
    index,
    maps,
    model,
    survey,
    terms,
    update,
)
from cpue.report.standardisation.results import Results

__all__ = ["Results", "standardisation_page"]


def standardisation_page(results: Results) -> Page:
    fit = results.fit
    page = Page(results.title, results.subtitle)
    data.add_account(page.section("How the data were read"), results)
    index.add(page.section("Index"), results)
    if "catchability" in results.tables:
        survey.add(page.section("Survey"), results)
    update.add(page.section("Since last year"), results.tables, results.notices)
    data.add(page.section("Data"), results)
    model.add(page.section("Model"), results)
    if isinstance(fit, FitWithRemovals):
        depletion.add(page.section("Depletion"), results, fit.starts_unfished)
    maps.add(page.section("Places"), results)
    terms.add(page.section("Influence"), results)
    checks.add(page.section("Diagnostics"), results)
    return page
