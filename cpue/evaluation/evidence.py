"""What a rule is given, and the working that it leaves."""

from dataclasses import dataclass, field

import pandas as pd

from cpue.errors import InputError, Notice


@dataclass(frozen=True, eq=False)
class Evidence:
    """All that a manager knows at a review. Weights are in tonnes.

    Attributes:
        year: The fishing year whose quota is to be set.
        index: By fishing year, as a multiple of its geometric mean in the reference years.
        catch: The landings by fishing year. Like the index, they stop at the procedure's lag.
        quota: The quota now in force.
        starting_quota: The quota when the procedure took over.
        region: `all`, or the region whose quota is to be set. The rest are then the region's.
        share: The region's share of any tonnage that is stated for the whole stock.
    """

    year: int
    index: pd.Series
    catch: pd.Series
    quota: float
    starting_quota: float | None
    region: str = "all"
    share: float = 1.0

    def recent(self, years: int) -> pd.Series:
        """The index in its last `years` years, less any of them that have no value."""
        return self.index[self.index.index > self.index.index[-1] - years]

    def tonnes(self, stated: float | None) -> float:
        """A rule's own tonnage, or else the starting quota."""
        if stated is not None:
            return stated * self.share
        if self.starting_quota is None:
            raise InputError(
                "The rule has no `tonnes`, so it is scaled to the quota at which the procedure "
                "began. Set `starting_quota` at the top of the evaluation's settings."
            )
        return self.starting_quota


@dataclass
class Working:
    """Each step from the evidence to the quota, in words and as a number."""

    steps: list[tuple[str, float]] = field(default_factory=list)
    notices: list[Notice] = field(default_factory=list)

    def note(self, text: str, value: float) -> float:
        self.steps.append((text, float(value)))
        return float(value)


def span(years: pd.Index) -> str:
    return f"{years[0]}" if len(years) == 1 else f"{years[0]}–{years[-1]}"
