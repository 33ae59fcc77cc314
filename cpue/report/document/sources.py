"""What a project's document is made from, and which of the reports' figures it shows.

The document draws nothing. Its figures and most of its tables come from the stored reports of the
project's parts, so a public document can hold only what the public reports hold.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from cpue.errors import Notice
from cpue.logbook.grooming.rules import Rule
from cpue.report.page import Block, Page

# Patterns for the names of figures. Every series has the first set, and the main series has both.
_OF_EVERY_SERIES = (
    r"index|delta-parts|update|survey-correction|core-fleet.*|steps|influence(-.*)?"
    r"|(residuals|residual-years)(-presence|-positive)?"
)
_OF_THE_MAIN_SERIES = (
    r"fleet|fleet-overlap|regions|totals|standard-errors|retrospective|area-depletion"
    r"|map-(effect|trend|cells|squares)|(cdi|smooth|implied|residuals?)-.*"
)
_OF_THE_STEPS = {
    "audit": "range|bias|scenarios",
    "assessment": "status|history|projections|indices",
}


def figures_of(part: str, main: str) -> str:
    """A pattern for the figures of a part, such as `series/core`, that the document shows."""
    if part.startswith("series/"):
        is_main = part == f"series/{main}"
        return f"{_OF_EVERY_SERIES}|{_OF_THE_MAIN_SERIES}" if is_main else _OF_EVERY_SERIES
    return _OF_THE_STEPS.get(part, ".*")


@dataclass(frozen=True)
class Source:
    """One result folder: the project's own, or that of a series or a step."""

    part: str  # such as "core" or "audit", and empty for the project itself
    title: str
    folder: Path
    page: Page  # as it was stored beside report.html
    figures: str  # a pattern for the names of those to show
    tables: Mapping[str, pd.DataFrame]
    settings: Mapping[str, Any]
    details: Mapping[str, Any]
    inputs: Sequence[Mapping[str, str]]
    notices: Sequence[Notice]
    facts: Mapping[str, str]  # those of its summary

    def blocks(self, sections: str = ".*", kinds: str = ".*", names: str = ".*") -> list[Block]:
        """Copies of the report's blocks that match all three patterns.

        A figure is named as its file is, and a table by the file that holds the whole of it.
        """
        found = []
        for section in self.page.sections:
            for block in section.blocks if re.fullmatch(sections, section.title) else ():
                name = Path(block.get("file") or "").stem
                if not (re.fullmatch(kinds, block["kind"]) and re.fullmatch(names, name)):
                    continue
                if block["kind"] != "figure":
                    found.append(dict(block))
                elif "vector" in block and re.fullmatch(self.figures, name):
                    files = {key: self.folder / block[key] for key in ("file", "vector")}
                    found.append(block | files | {"part": self.part})
        return found


@dataclass(frozen=True)
class Sources:
    """A project, with its fitted series (the main one first) and its other steps, by name."""

    project: Source
    series: Mapping[str, Source]
    steps: Mapping[str, Source]
    version: str

    def titled(self, text: str) -> str:
        """The report's sentences on status name its series, but a paper uses the title."""
        name = self.project.details.get("status", {}).get("series")
        return text.replace(f"“{name}”", f"“{self.series[name].title}”") if name else text

    def rules(self, series: Source) -> list[Rule]:
        """A series' grooming rules. A public project records none."""
        recorded = self.project.details.get("rules", {}).get(series.part, ())
        return [Rule.model_validate(rule) for rule in recorded]

    @property
    def main(self) -> Source:
        return self.series[self.project.details["main_series"]]
