"""A section of the document while it is being written."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field

from cpue.report.page import Block, Section

# The reader of a paper does not have the result folder, so captions do not send them to its files.
_ABOUT_A_FILE = re.compile(r"(?<=\.) The (file|coefficients are in) .*?\.(?= [A-Z]|$)")


@dataclass
class Draft(Section):
    """A section that also has levels of headings, citations and places for the author to write."""

    _numbers: list[int] = field(default_factory=list)

    def heading(
        self, text: str, level: int = 2, *, numbered: bool = True, new_page: bool = False
    ) -> None:
        label = ""
        if numbered:
            self._numbers = [*self._numbers, 0][:level]
            self._numbers[-1] += 1
            label = ".".join(map(str, self._numbers)) + ("." if level == 1 else "")
        self._add("heading", text=text, level=level, label=label, new_page=new_page)

    def contents(self) -> None:
        self._add("contents")

    def prompt(self, text: str) -> None:
        """Mark a place where the author must write."""
        self._add("prompt", text=text)

    def cite(self, text: str, blocks: Iterable[Block]) -> None:
        """A paragraph that ends by naming figures and tables, wherever in the document they are."""
        self._add("paragraph", text=text, cites=[block for block in blocks if "caption" in block])

    def include(self, blocks: Iterable[Block], series: str = "") -> None:
        """Add blocks from a report. Each caption names any `series`, so that it stands alone."""
        for block in blocks:
            if "caption" in block:
                caption = _ABOUT_A_FILE.sub("", block["caption"]).strip()
                caption = caption.replace("as in the figure above", "to the main series")
                block["caption"] = f"Series “{series}”. {caption}" if series else caption
            self.blocks.append(block)

    def show(self, text: str, blocks: list[Block]) -> None:
        """Introduce figures and tables with a sentence, and add them. Without any, add nothing."""
        if blocks:
            self.cite(text, blocks)
            self.include(blocks)
