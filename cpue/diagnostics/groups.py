"""The columns that diagnostics group records by."""

import numpy as np
import pandas as pd

from cpue.diagnostics.settings import DiagnosticSettings
from cpue.errors import InputError
from cpue.logbook import Logbook
from cpue.models import Fit
from cpue.models.formula import YEAR
from cpue.models.syntax import Name
from cpue.models.variables import Factor

_FISHERS = ("vessel", "diver", "client")
_TARGETS = ("target_species", "target")


def check_columns(logbook: Logbook, settings: DiagnosticSettings) -> None:
    """Find a misspelt column before the fit, not after it."""
    for name in filter(None, (settings.fleet, *(settings.implied_by or ()))):
        if not logbook.has(logbook.resolve(name)):
            raise InputError(f"The column {name!r} is empty. Name another in [diagnostics].")


def fleet_column(fit: Fit, settings: DiagnosticSettings) -> str | None:
    """Who fished: a role in the model, or any such role, or else the largest random factor."""
    if settings.fleet:
        return fit.logbook.resolve(settings.fleet)
    roles = [role for role in _FISHERS if fit.logbook.has(role)]
    if roles:
        return next((role for role in roles if role in fit.formula.columns), roles[0])
    unmapped = [column for column in _random_factors(fit) if column not in fit.logbook.roles]
    return max(unmapped, key=lambda column: fit.frame[column].nunique(), default=None)


def implied_columns(fit: Fit, settings: DiagnosticSettings) -> list[str]:
    if settings.implied_by is not None:
        return list(dict.fromkeys(fit.logbook.resolve(name) for name in settings.implied_by))
    places: list[str | None] = ["region", "area"]
    if not fit.logbook.has("area"):
        places += [fit.logbook.find("zone"), *_random_factors(fit)]
    columns = [*places, fleet_column(fit, settings), *map(fit.logbook.find, _TARGETS)]
    return [
        column
        for column in dict.fromkeys(columns)
        if column is not None and column in fit.frame and fit.frame[column].nunique() > 1
    ]


def levels_of(frame: pd.DataFrame, column: str) -> tuple[np.ndarray, pd.Index]:
    """Each record's level, or −1 where the column is empty, and the levels' names in order."""
    factor = Factor(Name(column), frame[[column]].dropna())
    return factor.codes(frame), factor.labels


def year_positions(fit: Fit, frame: pd.DataFrame) -> np.ndarray:
    """Each record's position among the fit's years."""
    return np.searchsorted(fit.years, frame[YEAR].to_numpy(float))


def _random_factors(fit: Fit) -> list[str]:
    terms = fit.formula.of_kind("random")
    return [t.columns[0] for t in terms if len(t.columns) == 1 and t.columns[0] != YEAR]
