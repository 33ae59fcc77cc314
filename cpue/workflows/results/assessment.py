"""What `cpue.assess` returns."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Self

import pandas as pd

from cpue.assessment import result as plain
from cpue.calling import in_python
from cpue.errors import InputError
from cpue.report.page import Page
from cpue.report.summary import Summary
from cpue.workflows.output import ResultFolder
from cpue.workflows.results.base import CannotDraw, Result
from cpue.workflows.results.stored import Stored

UNCONVERGED_FILE = "unconverged.csv"


@dataclass(frozen=True, eq=False, repr=False)
class Assessment(Result, plain.Assessment):
    """A population model that converged.

    Attributes:
        kind: `"biomass_dynamics"`, `"length_based"` or `"age_structured"`.
        description: The model, in words.
        settings: The validated settings.
        method: `"mpd"` for the posterior mode, or `"nuts"`.
        current_year: The year of the stock's status.
        tables: Each table of the result folder, by name.
        diagnostics: The likelihood, and the sampler's checks.
    """

    command = "assess"
    _notice_form = str

    @in_python
    def residuals(self) -> pd.DataFrame:
        """Each observation of each `data_set`, its prediction and its normalised `residual`."""
        if "fits" not in self.tables:
            raise InputError("No data were fitted, so there are no residuals. Give an index.")
        return self.table("fits")

    @property
    def _headline(self) -> str:
        return f"{self.description}, to {self.current_year}, by {self.method.upper()}"

    def _summary(self) -> Summary:
        method = "posterior mode" if self.method == "mpd" else "posterior median"
        shown = self.quantities[self.quantities["role"] != "fixed"]
        chance = "approximate probability" if self.method == "mpd" else "probability"
        tables = {
            f"The {method} and {100 * self.settings.interval:g}% limits": shown[
                ["name", "estimate", "lower", "upper"]
            ],
            f"Status in {self.current_year}: {chance} of being below each share of B0": (
                self.tables.get("status")
            ),
            "Fit to the data": self.tables.get("data_sets"),
        }
        years = self.trajectory["fishing_year"]
        facts = {"Model": self.description, "Fishing years": f"{years.min()}–{years.max()}"}
        return Summary(self.settings.title, facts, tables, self.notices)

    def _pages(self) -> Iterator[Callable[[], Page]]:
        yield partial(_page, self)

    def _write_tables(self, folder: ResultFolder) -> None:
        folder.write(self.tables)
        folder.retire(UNCONVERGED_FILE, "this run converged")

    @classmethod
    def _read(cls, stored: Stored) -> Self:
        from cpue.assessment.kinds import kind_of, parse_settings

        record, tables = stored.record, stored.tables()
        values = record["settings"]
        for needed in ("trajectory", "quantities"):
            stored.table(needed)
        kind = kind_of(values)
        last_year = int(tables["trajectory"]["fishing_year"].max())
        return cls(
            kind,
            record.get("description", kind.replace("_", " ").capitalize()),
            parse_settings(values, stored.path / "run.json"),
            record["method"],
            record.get("current_year") or values.get("current_year") or last_year,
            tables,
            record["diagnostics"],
            stored.notices,
        )


def _page(result: Assessment) -> Page:
    from cpue.report.assessment.page import assessment_page

    try:
        return assessment_page(result)
    except (KeyError, InputError) as error:
        if result._stored is None:
            raise
        raise CannotDraw(f"The folder lacks what its figures need ({error}).") from error
