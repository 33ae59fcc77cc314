"""Which diagnostics to make, and the columns by which they group the records."""

import numpy as np
import pandas as pd
from pydantic import Field

from cpue.errors import InputError
from cpue.fitted import Fit
from cpue.logbook import Logbook
from cpue.settings import Settings
from cpue.tables.table import given_order, level_codes

_FISHERS = ("vessel", "diver", "client")
_TARGETS = ("target_species", "target")


class DiagnosticSettings(Settings):
    """Diagnostics that refit the model are made only with the report."""

    fleet: str | None = None
    implied_by: tuple[str, ...] | None = None
    retrospective_years: int = Field(5, ge=0, le=50)
    all_refits: bool = False
    knot_check: bool = False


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
    unmapped = [column for column in fit.formula.groups if column not in fit.logbook.roles]
    return max(unmapped, key=lambda column: fit.frame[column].nunique(), default=None)


def implied_columns(fit: Fit, settings: DiagnosticSettings) -> list[str]:
    if settings.implied_by is not None:
        return list(dict.fromkeys(fit.logbook.resolve(name) for name in settings.implied_by))
    places: list[str | None] = ["region", "area"]
    if not fit.logbook.has("area"):
        places += [fit.logbook.find("zone"), *fit.formula.groups]
    columns = [*places, fleet_column(fit, settings), *map(fit.logbook.find, _TARGETS)]
    return [
        column
        for column in dict.fromkeys(columns)
        if column is not None and column in fit.frame and fit.frame[column].nunique() > 1
    ]


def levels_of(frame: pd.DataFrame, column: str) -> tuple[np.ndarray, pd.Index]:
    """Each record's level, or −1 where the column is empty, and the levels' names in order."""
    return level_codes(frame[column], given_order(frame, column))
