"""The report of a standardisation: how the data were read, the answer, and what lies behind it."""

from cpue.report.page import Page
from cpue.report.standardisation import account, answer, checks, data, depletion, maps, model, terms
from cpue.report.standardisation.results import Results

__all__ = ["Results", "standardisation_page"]


def standardisation_page(results: Results) -> Page:
    fit = results.fit
    name = f"the {fit.spec.name} model" if fit.spec.name != "formula" else "a model by formula"
    span = f"{len(fit.frame):,} records, {fit.years[0]}–{fit.years[-1]}"
    creep = f"; assuming {100 * fit.spec.creep:g}% creep a year" * bool(fit.spec.creep)
    page = Page(results.title, f"{span}; {name}, {fit.spec.family} family{creep}")
    account.add(page.section("How the data were read"), results)
    answer.add(page.section("Index"), results)
    data.add(page.section("Data"), results)
    model.add(page.section("Model"), results)
    if fit.uses_removals:
        depletion.add(page.section("Depletion"), results)
    maps.add(page.section("Places"), results)
    terms.add(page.section("Influence"), results)
    checks.add(page.section("Diagnostics"), results)
    return page
