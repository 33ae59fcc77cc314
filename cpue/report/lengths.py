"""The report of `cpue lengths`."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from cpue.errors import Notice
from cpue.report import style
from cpue.report.page import Page, Section


def lengths_page(
    tables: Mapping[str, pd.DataFrame], details: Mapping[str, Any], notices: Sequence[Notice]
) -> Page:
    """`details` has the `sampler`'s checks and the `counts` of the data, as in run.json."""
    table, sampler = tables["compositions"], details["sampler"]
    years, counts = table["fishing_year"], Counter(details.get("counts", {}))
    page = Page("Standardised length frequencies", f"Fishing years {years.min()} to {years.max()}")
    result = page.section("Result")
    result.answer(
        f"{counts['animals']:,} animals in {counts['samples']:,} samples give a length "
        "composition, with its uncertainty, for each region and year."
    )
    result.notices(notices)
    result.table(
        tables["effects"],
        "Sources of variation, with 95% limits. An SD is on the log-ratio scale, averaged over "
        "bins. The concentration is the largest effective sample size that one sample can have.",
        columns={"name": "Name", "estimate": "Median", "lower": "Lower", "upper": "Upper"},
        file="effects.csv",
    )
    regions = page.section("Compositions")
    for region, rows in table.groupby("region", sort=False):
        _region(regions, str(region), rows)
    data = page.section("Data and sampling")
    data.facts(
        {
            "Rows used": counts["rows"],
            "Rows left out": len(tables["rejected"]),
            "Length bins": f"{table['length'].nunique()}, open-ended at the first and last",
        }
    )
    checks = {
        "Draws": sampler["draws"],
        "Largest R-hat": f"{sampler['largest_r_hat']:.3f}",
        "Smallest effective sample size": round(sampler["smallest_ess"]),
        "Divergences": sampler["divergences"],
    }
    with data.folded_if_converged(notices):
        data.facts(checks)
    return page


def _region(section: Section, region: str, table: pd.DataFrame) -> None:
    name = "The whole stock" if region == "all" else f"Region {region}"
    caption = (
        f"{name}: standardised and raw proportions. The numbers of samples and of animals "
        "measured are in brackets."
    )
    with section.figure(f"lengths-{region}", caption) as figure:
        years = table.groupby("fishing_year")
        panels = style.panels(figure, years.ngroups, columns=4, height=1.1)
        for axes, (year, rows) in zip(panels, years, strict=True):
            length, first = rows["length"], rows.iloc[0]
            axes.fill_between(length, rows["lower"], rows["upper"], alpha=0.3, label="95% limits")
            axes.plot(length, rows["proportion"], linewidth=1.2, label="Standardised")
            axes.plot(length, rows["raw_proportion"], ".", color=style.BLACK, ms=3, label="Raw")
            axes.set_title(f"{year} ({first['n_samples']}; {first['n_measured']:,})", fontsize=9)
        style.legend_above(figure, panels[0])
        figure.supxlabel("Length (lower edge of the bin, in the units of the data)")
        figure.supylabel("Proportion")
