"""What `cpue.evaluate` and `cpue.quota` return."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, Self

import pandas as pd

from cpue.errors import Notice
from cpue.evaluation.settings import EvaluationSettings
from cpue.report.evaluation import tables as shown
from cpue.report.page import Page
from cpue.report.summary import Summary
from cpue.settings import validate
from cpue.storage import RUN_FILE
from cpue.workflows.results.base import Result
from cpue.workflows.results.stored import Stored


@dataclass(frozen=True, eq=False, repr=False)
class Evaluation(Result):
    """Management procedures, tested on simulated fisheries.

    Attributes:
        settings: The validated settings.
        tables: `performance` has a row for each procedure and run. `summary`, `decisions` and
            `differences` have means with Monte Carlo errors.
    """

    settings: EvaluationSettings
    tables: dict[str, pd.DataFrame]
    notices: tuple[Notice, ...]

    command = "evaluate"
    _digits = 6

    @property
    def performance(self) -> pd.DataFrame:
        """The scores of each procedure in each run."""
        return self.tables["performance"]

    @property
    def tuned(self) -> dict[str, float]:
        """The value that was found for each tuned procedure."""
        return dict(self.run.details["tuned"])

    @property
    def cpu_seconds(self) -> float:
        """Over all runs, whenever they were done."""
        return float(self.run.details["cpu_seconds"])

    @property
    def _headline(self) -> str:
        count, runs = len(self.settings.procedures), len(self.tables["runs"])
        return f"{count} procedure{'s' * (count > 1)} in {runs:,} run{'s' * (runs > 1)}"

    def _summary(self) -> Summary:
        facts = {"Tested": self._headline, "Years managed": self.settings.years}
        return Summary(self.settings.title, facts, self.main_tables(), self.notices)

    def main_tables(self) -> dict[str, pd.DataFrame]:
        """The tables that the command prints, by caption: means ± Monte Carlo errors, as text."""
        return shown.main_tables(self.tables, self.settings)

    def _pages(self) -> Iterator[Callable[[], Page]]:
        from cpue.report.evaluation.page import evaluation_page

        yield partial(evaluation_page, self.settings, self.tables, self.notices)

    @classmethod
    def _read(cls, stored: Stored) -> Self:
        for needed in ("performance", "summary", "decisions", "runs"):
            stored.table(needed)
        return cls(recorded_settings(stored.record, stored.path), stored.tables(), stored.notices)


@dataclass(frozen=True, eq=False, repr=False)
class Quota(Result):
    """The quota that a procedure gives the real stock.

    Attributes:
        tables: `quota` by region, with the whole stock last; and each step of the `working`.
    """

    tables: dict[str, pd.DataFrame]
    notices: tuple[Notice, ...]

    command = "quota"

    @property
    def tonnes(self) -> float:
        """The whole stock's quota."""
        return float(self.tables["quota"]["quota"].iloc[-1])

    @property
    def year(self) -> int:
        """The fishing year in which it takes effect."""
        return int(self.tables["quota"]["fishing_year"].iloc[-1])

    @property
    def answer(self) -> str:
        """The quota, in a sentence."""
        current = self.tables["quota"]["current"].iloc[-1]
        change = f"{self.tonnes / current - 1:+.1%} on" if current else "up from"
        change = "unchanged from" if self.tonnes == current else change
        return (
            f"Quota for {self.year}: {self.tonnes:,.2f} t, {change} the current {current:,.2f} t."
        )

    @property
    def _headline(self) -> str:
        return f"{self.tonnes:,.2f} t for {self.year}"

    def main_tables(self) -> dict[str, pd.DataFrame]:
        """The tables that the command prints, by caption."""
        return shown.quota_tables(self.tables, self.run.settings)

    def _summary(self) -> Summary:
        return Summary(self.answer, {}, self.main_tables(), self.notices)

    def _pages(self) -> Iterator[Callable[[], Page]]:
        yield self._page

    def _page(self) -> Page:
        page = Page(f"Quota for {self.year}")
        section = page.section("Result")
        section.answer(self.answer)
        section.notices(self.notices)
        for caption, table in self.main_tables().items():
            section.table(table, f"{caption}.")
        return page

    @classmethod
    def _read(cls, stored: Stored) -> Self:
        return cls({name: stored.table(name) for name in ("quota", "working")}, stored.notices)


def recorded_settings(record: Mapping[str, Any], folder: Path) -> EvaluationSettings:
    """The settings in an evaluation's run.json."""
    values = {key: value for key, value in record["settings"].items() if key != "fingerprints"}
    return validate(EvaluationSettings, values, folder / RUN_FILE)
