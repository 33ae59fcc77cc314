"""What `cpue.standardise_lengths` returns."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Self

import pandas as pd

from cpue.errors import Notice
from cpue.logbook import Account
from cpue.report.page import Page
from cpue.report.summary import Summary
from cpue.workflows.results.base import Result
from cpue.workflows.results.stored import Stored


@dataclass(frozen=True, eq=False, repr=False)
class StandardisedLengths(Result):
    """A length composition for each region and year. A length-based assessment can take it.

    Attributes:
        compositions: Each bin's standardised and raw proportion, with 95% limits.
        clr_covariance: The covariance of each composition's centred log ratios.
        effects: The sources of variation, with the sampler's checks.
        rejected: Each row that was left out, and why.
        account: How the measurements were read.
    """

    command = "lengths"
    _notice_form = str

    compositions: pd.DataFrame
    clr_covariance: pd.DataFrame
    effects: pd.DataFrame
    rejected: pd.DataFrame
    notices: tuple[Notice, ...]
    account: Account

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """Each table of the result folder, by name."""
        return self._table_fields() | {"account": self.account.table()}

    def residuals(self) -> pd.DataFrame:
        """For each region, year and bin, the `residual` is the raw less the fitted proportion."""
        table = self.compositions.filter(["region", "fishing_year", "length"])
        raw, fitted = self.compositions["raw_proportion"], self.compositions["proportion"]
        return table.assign(observed=raw, fitted=fitted, residual=raw - fitted)

    @property
    def _headline(self) -> str:
        years, bins = self.compositions["fishing_year"], self.compositions["length"].nunique()
        return f"{bins} length bins, {years.min()}-{years.max()}"

    def _summary(self) -> Summary:
        sizes = self.compositions.filter(["region", "fishing_year", "n_samples", "n_measured"])
        tables = {
            "Sources of variation": self.effects.drop(columns="ess_tail", errors="ignore"),
            "Samples and animals": sizes.drop_duplicates(),
        }
        facts = {"Compositions": self._headline, **self.account.headlines()}
        return Summary("Standardised length frequencies", facts, tables, self._announced)

    def _pages(self) -> Iterator[Callable[[], Page]]:
        from cpue.report.lengths import lengths_page

        yield partial(lengths_page, self.tables, self.run.details, self.notices)

    @classmethod
    def _read(cls, stored: Stored) -> Self:
        names = ("compositions", "clr_covariance", "effects")
        compositions, covariance, effects = map(stored.table, names)
        rejected = pd.DataFrame() if stored.record.get("public") else stored.table("rejected")
        return cls(compositions, covariance, effects, rejected, stored.notices, stored.account)
