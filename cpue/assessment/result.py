"""What an assessment hands on: plain tables."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from cpue.assessment.settings import AssessmentSettings
from cpue.errors import InputError, Notice, listing


@dataclass(frozen=True)
class Assessment:
    """A converged fit. Each of `tables` is a file, NAME.csv, in the result folder."""

    kind: str
    description: str
    settings: AssessmentSettings = field(repr=False)
    method: str  # "mpd" or "nuts"
    current_year: int
    tables: dict[str, pd.DataFrame] = field(repr=False)
    diagnostics: dict[str, Any]
    notices: tuple[Notice, ...]

    @property
    def trajectory(self) -> pd.DataFrame:
        """Biomass (t, mid-season), stock status and exploitation rate by region and year."""
        return self.tables["trajectory"]

    @property
    def quantities(self) -> pd.DataFrame:
        """Derived quantities and parameters, with their limits."""
        return self.tables["quantities"]

    @property
    def status(self) -> pd.DataFrame:
        """The probability of being below the target, the soft limit and the hard limit."""
        return self.tables["status"]

    def estimate(self, name: str) -> float:
        """One of `quantities`, such as "B0" or "B_current/B0"."""
        estimates = self.quantities.set_index("name")["estimate"]
        if name not in estimates:
            raise InputError(
                f"No quantity is called {name!r}. Choose: {listing(estimates.index, 40)}."
            )
        return float(estimates[name])
