"""The page of `cpue demo`."""

from cpue.experiment.demo import RULES, Demo
from cpue.report import Page
from cpue.report.experiment import labels
from cpue.report.experiment.comparisons import draw_against_truth, model_colours


def demo_page(demo: Demo) -> Page:
    scenario, bias = demo.fishery.scenario, demo.bias.set_index("model")["mean_bias"]
    page = Page("Does the index follow the stock?", subtitle="One synthetic pāua fishery")
    section = page.section("Result")
    section.answer(
        f"Over {scenario.years} years, the usual GLM index averages {bias['glm']:.0%} of the true "
        f"relative biomass. The space-time index averages {bias['space-time']:.0%}."
    )
    with section.figure("index", "Each index against the true biomass.", height=3.1) as figure:
        draw_against_truth(
            figure, demo.indices, model_colours(list(bias.index)), scenario.shelving_year
        )
    section.table(demo.bias, "Scores.", columns=labels.SERIES | labels.SCORES, file="bias.csv")
    section.bullets(labels.DEFINITIONS)
    section.notices(demo.notices)

    section = page.section("Why they differ")
    section.paragraph(
        f"{scenario.fleet.divers} divers work {scenario.stock.areas} areas of very unequal "
        "productivity. They go most often to the richest, which therefore fall fastest and supply "
        "most of the records. A year effect follows the records, and so the rich areas. The "
        "space-time model follows each area through time, and adds them all up."
    )

    section = page.section("The logbook")
    section.paragraph(
        "The divers' catches were written to pcelr.csv, with a few faults planted, then read back "
        f"and groomed with the {RULES} rules."
    )
    names = {"rule": "Rule", "removed": "Removed", "remaining": "Remaining"}
    section.table(demo.logbook.grooming, "Records.", columns=names, file="grooming.csv")
    section.paragraph("To treat that file as you would your own, with full diagnostics:")
    section.code(
        f"cpue standardise pcelr.csv --rules {RULES} --model space-time --out standardised"
    )
    return page
