"""What `cpue.demo` returns."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Self

import pandas as pd

from cpue.experiment import demo as plain
from cpue.report.experiment.demo import demo_page
from cpue.report.page import Page
from cpue.report.summary import Summary
from cpue.settings import validate
from cpue.simulator import Scenario, run_scenario
from cpue.workflows.output import ResultFolder
from cpue.workflows.results.base import Result
from cpue.workflows.results.grooming import stored_logbook
from cpue.workflows.results.stored import Stored


@dataclass(frozen=True, eq=False, repr=False)
class Demo(Result, plain.Demo):
    """Three indices of one synthetic fishery, beside the truth.

    Attributes:
        fishery: The fishery. A loaded result simulates it again from the stored settings.
        logbook: Its records, as read from the extract and groomed.
        indices: Each model's index by year, beside the truth.
        bias: Each model's scores.
        tables: Each table of the result folder, by name.
    """

    command = "demo"

    tables: Mapping[str, pd.DataFrame] = field(kw_only=True)

    @property
    def _headline(self) -> str:
        return f"{', '.join(self.bias['model'])} against the truth"

    def _summary(self) -> Summary:
        return Summary("Does the index follow the stock?", {}, {"Scores": self.bias}, self.notices)

    def _pages(self) -> Iterator[Callable[[], Page]]:
        yield partial(demo_page, self)

    def _write_tables(self, folder: ResultFolder) -> None:
        folder.refuse_foreign("pcelr.csv")
        super()._write_tables(folder)

    @classmethod
    def _read(cls, stored: Stored) -> Self:
        scenario = validate(Scenario, stored.record["settings"]["scenario"], stored.path)
        return cls(
            run_scenario(scenario),
            stored_logbook(stored),
            stored.table("index"),
            stored.table("bias"),
            stored.notices,
            tables=stored.tables(),
        )
