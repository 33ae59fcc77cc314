"""Test which conclusions about the stock survive, and find the assumptions that reverse each."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cpue.auditing.ground import HISTORIES
from cpue.auditing.scenarios import Stocks
from cpue.auditing.settings import AuditSettings
from cpue.errors import InputError, listing
from cpue.inference import Z95
from cpue.options import spell

TREND, LEVEL, HALF_LEVEL = "recent trend", "level", "level against half"
LEAST_POWER, GREATEST_POWER = 0.3, 3.0  # the hyperstability that is searched

_USUAL_REFERENCE_YEARS = 5
_POWERS = np.geomspace(LEAST_POWER, GREATEST_POWER, 56)


@dataclass(frozen=True, eq=False)
class Conclusion:
    """Whether exp(`contrast` @ the log stock) is below or above `boundary`."""

    name: str
    years: np.ndarray  # those of the trend, or of the reference period
    contrast: np.ndarray
    boundary: float
    findings: tuple[str, str]


def plan_conclusions(
    years: np.ndarray, settings: AuditSettings, reference_year: int | None
) -> list[Conclusion]:
    """The recent trend, and the last year against the reference period and against half of it."""
    is_recent = np.arange(len(years)) >= len(years) - settings.recent_years
    times = np.where(is_recent, years - years[is_recent].mean(), 0)
    slope = times / (times @ times)
    usual = years[: min(_USUAL_REFERENCE_YEARS, len(years) // 2)]
    period = settings.reference_period or ([reference_year] if reference_year else usual)
    is_reference = np.isin(years, period)
    if not is_reference[:-1].any():
        option = spell("reference_period" if settings.reference_period else "reference_year")
        raise InputError(
            f"The last year is compared with {listing(period)}, which must include an earlier "
            f"year that has records. Choose {option} from {listing(years[:-1], 60)}."
        )
    level = (years == years[-1]) - is_reference / is_reference.sum()
    return [
        Conclusion(TREND, years[is_recent], slope, 1.0, ("falling", "rising")),
        Conclusion(LEVEL, years[is_reference], level, 1.0, ("below", "above")),
        Conclusion(HALF_LEVEL, years[is_reference], level, 0.5, ("below", "above")),
    ]


def threshold_table(stocks: Stocks, conclusions: list[Conclusion]) -> pd.DataFrame:
    """Each conclusion under each history, with the creep or hyperstability that reverses it."""
    ground = stocks.ground
    # How hyperstability would change each history's log stock, as (powers, histories, years).
    with np.errstate(over="ignore"):
        changes = np.array([ground.log_stock(stocks.typical, power) for power in _POWERS])
    changes -= ground.log_stock(stocks.typical)
    return pd.DataFrame(row for each in conclusions for row in _rows(stocks, each, changes))


def _rows(stocks: Stocks, conclusion: Conclusion, changes: np.ndarray) -> Iterator[dict]:
    contrast, span = conclusion.contrast, conclusion.contrast @ stocks.ground.years
    for at, scenario in enumerate(stocks.scenarios[: len(HISTORIES)]):
        values = stocks.draws[at] @ contrast
        centre, reach = values.mean(), Z95 * values.std(ddof=1)
        margin = centre - np.log(conclusion.boundary)
        yield {
            "conclusion": conclusion.name,
            "first_year": conclusion.years[0],
            "last_year": conclusion.years[-1],
            "scenario": scenario.name,
            "estimate": np.exp(centre),
            "lower": np.exp(centre - reach),
            "upper": np.exp(centre + reach),
            "finding": conclusion.findings[int(margin > 0)],
            "is_clear": abs(margin) > reach,
            "creep": (1 + scenario.creep) * np.exp(margin / span) - 1,
            "hyperstability": _crossing(margin + changes[:, at] @ contrast),
        }


def _crossing(margins: np.ndarray) -> float:
    """The power nearest to 1 at which the margin changes sign, or NaN if it never does."""
    (at,) = np.nonzero(margins[:-1] * margins[1:] < 0)
    if not len(at):
        return np.nan
    logs, share = np.log(_POWERS), margins[at] / (margins[at] - margins[at + 1])
    crossings = logs[at] + share * (logs[at + 1] - logs[at])
    return float(np.exp(crossings[np.abs(crossings).argmin()]))
