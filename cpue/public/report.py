"""Public reports. They are drawn from the vetted tables, and then filtered once more.

A figure that is not listed here is withheld.
"""

import re
from collections.abc import Callable, Collection
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from cpue.fitted import YEAR
from cpue.report import style
from cpue.report.page import Page, Section
from cpue.report.standardisation import checks, depletion, index, maps, model, terms, update
from cpue.report.standardisation.results import Results

# Each of these is drawn from the published tables alone.
_FIGURES = re.compile(
    r"index|index-types|regions|delta-parts|update|fleet|steps|retrospective|knots|health"
    r"|areas|area-years|map-(effect|effort|trend|squares)|unfished-share|centre-of-gravity"
    r"|area-occupied|area-depletion|well-fished|(influence|cdi|smooth|implied|residual-years)(-.*)?"
    r"|by-(year|area|month|method|target|form|depth)|zeros|map-catch|effort-measures|landings"
    r"|grooming|(indices|index-panels|lengths)(-.*)?|permutation-test|anisotropy",
    re.DOTALL,
)
_TEXT = ("heading", "answer", "paragraph", "code", "bullets", "facts", "notice")
_GROOMING = {"rule": "Rule", "removed": "Records removed", "remaining": "Records left"}
_MAPS = {"n_records": "Records", "effect": "Catch rate ÷ the mean", "trend": "Trend (% a year)"}


def public_page(
    page: Page, files: Collection[str], hide: Callable[[str], str], statement: str
) -> Page:
    """Drop the blocks that are not allowed, and hide the codes in the remaining text.

    `page` must have been drawn from the published tables, which are named in `files`.
    """

    def is_allowed(block: dict[str, Any]) -> bool:
        if block["kind"] == "figure":
            return bool(_FIGURES.fullmatch(block["name"]))
        return block["file"] in files if block["kind"] == "table" else block["kind"] in _TEXT

    def hidden(block: dict[str, Any]) -> dict[str, Any]:
        changes: dict[str, Any] = {k: hide(block[k]) for k in ("text", "caption") if k in block}
        if "lines" in block:
            changes["lines"] = list(map(hide, block["lines"]))
        if "facts" in block:
            changes["facts"] = {name: hide(text) for name, text in block["facts"].items()}
        return block | changes

    sections = [
        replace(section, blocks=[hidden(block) for block in section.blocks if is_allowed(block)])
        for section in page.sections
    ]
    about = Section("Confidentiality")
    about.paragraph(statement)
    return Page(hide(page.title), hide(page.subtitle), [about, *sections])


def vetted_page(results: Results) -> Page:
    """The report of a standardisation, with only the sections that vetted tables can fill."""
    page, tables = Page(results.title, results.subtitle), results.tables
    index.add(page.section("Index"), results)
    update.add(page.section("Since last year"), tables, results.notices)
    _data(page.section("Data"), results)
    model.add(page.section("Model"), results)
    section = page.section("Depletion")
    if "area_depletion" in tables:
        depletion.add_areas(section, results)
    if "well_fished" in tables:
        depletion.add_well_fished(section, tables["well_fished"])
    _places(page.section("Places"), results)
    terms.add(section := page.section("Influence"), results)
    if "distribution" in tables:
        section.paragraph("A missing bubble may have been withheld. The rest share out their year.")
    checks.add(section := page.section("Diagnostics"), results)
    if "residual_spread" in tables:
        _residuals(section, results)
    return page


def _data(section: Section, results: Results) -> None:
    facts = results.tables["account"].set_index("code")["statement"]
    section.facts({code.replace("-", " ").capitalize(): text for code, text in facts.items()})
    caption = "The grooming rules, in the order applied. The analyst's own rules are numbered."
    section.table(results.tables["grooming"], caption, columns=_GROOMING, file="grooming.csv")
    if (fleet := results.tables.get("fleet_overlap")) is not None:
        with section.figure("fleet", "How many fished in each year.", height=2.4) as figure:
            axes = figure.subplots()
            axes.bar(fleet[YEAR], fleet["active"], color=style.BLUE)
            axes.set_ylabel("Number fishing")
            axes.grid(axis="y")
            style.year_axis(axes)


def _places(section: Section, results: Results) -> None:
    tables, areas = dict(results.tables), results.fit.areas
    if "areas" in tables:
        section.paragraph(
            "A blank area is withheld to protect its fishers or others, or was not fished."
        )
        if areas is not None and areas.polygons is not None:  # a withheld area keeps its outline
            every = pd.Index(areas.names, name="area")
            tables["areas"] = tables["areas"].set_index("area").reindex(every).reset_index()
    if "squares" in tables:
        _squares(section, tables["squares"], results.diagnostics.has_local_trends)
    maps.add(section, replace(results, tables=tables))


def _squares(section: Section, table: pd.DataFrame, has_trends: bool) -> None:
    side, table = table["side_km"].iloc[0], table.assign(trend=100 * table["trend"])
    corners = side / 2 * np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]])
    squares = table[["x", "y"]].to_numpy()[:, None] + corners
    columns = [c for c in list(_MAPS)[: 2 + has_trends] if table[c].notna().any()]
    shape = float(np.clip((np.ptp(table["y"]) + side) / (np.ptp(table["x"]) + side), 0.4, 1.6))
    caption = (
        f"Records and predictions over all years, in squares of {side:g} km. A blank square is "
        "withheld, or was not fished."
    )
    with section.figure("map-squares", caption) as figure:
        panels = style.panels(figure, len(columns), height=5.8 / len(columns) * shape + 0.7)
        for axes, column in zip(panels, columns, strict=True):
            kind = "effort" if column == "n_records" else column
            marks = maps.cell_map(axes, squares, table[column], kind)
            figure.colorbar(marks, label=_MAPS[column], location="top", shrink=0.8)
        maps.kilometres(figure)


def _residuals(section: Section, results: Results) -> None:
    section.heading("Residuals")
    for ending, where, rows in results.by_part(results.tables["residual_spread"]):
        caption = (
            f"Quantile residuals by year{where}: their median, quartiles and 5% and 95% points. "
            "The dashed lines are where those should be if the model is right."
        )
        with section.figure(f"residual-years{ending}", caption, height=2.6) as figure:
            checks.residual_bands(axes := figure.subplots(), rows)
            style.year_axis(axes)
