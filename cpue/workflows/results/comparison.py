"""What `cpue.compare` returns."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Self

import pandas as pd

from cpue.diagnostics import comparison as plain
from cpue.logbook.files import GROOMING_TABLES
from cpue.report.page import Page
from cpue.report.summary import Summary
from cpue.workflows.results.base import Result
from cpue.workflows.results.stored import Stored

TABLES = ("scores", "permutation_tests", "permutations", "index", "cross_validation")


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Result, plain.Comparison):
    """Several models of the same records.

    Attributes:
        scores: A row for every model, failed ones too.
        permutation_tests: Each model against the best.
        permutations: A histogram of the test of the two best.
        index: Every model's indices.
        cross_validation: The scores of held-out records, if asked for.
        account: How the logbook was read.
    """

    command = "compare"

    _grooming: Mapping[str, pd.DataFrame] = field(kw_only=True)

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """Each table of the result folder, by name."""
        own = {name: table for name, table in self._table_fields().items() if len(table)}
        return own | dict(self._grooming)

    @property
    def _headline(self) -> str:
        return f"{len(self.scores)} models, of which {self.best} predicts best"

    def _summary(self) -> Summary:
        from cpue.report.comparison import score_table, verdict

        facts = {"Verdict": verdict(self), **(self.account.headlines() if self.account else {})}
        tables = {"Scores": score_table(self), "Each against the best": self.permutation_tests}
        return Summary("Model comparison", facts, tables, self._announced)

    def _pages(self) -> Iterator[Callable[[], Page]]:
        from cpue.report.comparison import comparison_page

        year = self.run.settings["index"]["reference_year"]
        yield partial(comparison_page, self, self._grooming["grooming"], year)

    @classmethod
    def _read(cls, stored: Stored) -> Self:
        found = stored.tables() | {name: stored.table(name) for name in ("scores", "grooming")}
        empty = {"permutation_tests": pd.DataFrame(columns=plain.TEST_COLUMNS)}
        tables: dict[str, Any] = {name: pd.DataFrame() for name in TABLES} | empty
        tables |= {name: found[name] for name in TABLES if name in found}
        grooming = {name: found[name] for name in GROOMING_TABLES if name in found}
        return cls(**tables, notices=stored.notices, account=stored.account, _grooming=grooming)
