"""Reduce a report to what may be published. A figure or table that is not listed is withheld."""

import re
from collections.abc import Callable, Collection
from dataclasses import replace
from typing import Any

from cpue.report.page import Page, Section

# Each of these is drawn from the published tables alone.
_FIGURES = re.compile(
    r"index|index-types|regions|delta-parts|update|fleet|steps|retrospective|knots|health"
    r"|areas|area-years|map-(effect|effort|trend|squares)|unfished-share|centre-of-gravity"
    r"|area-occupied|area-depletion|well-fished|(influence|cdi|smooth|implied|residual-years)(-.*)?"
    r"|(indices|index-panels|lengths)(-.*)?|permutation-test|anisotropy",
    re.DOTALL,
)
_TEXT = ("heading", "answer", "paragraph", "code", "bullets", "facts", "notice")


def public_page(
    page: Page, files: Collection[str], hide: Callable[[str], str], statement: str
) -> Page:
    """`page` must have been drawn from published tables, which are in `files`."""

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
