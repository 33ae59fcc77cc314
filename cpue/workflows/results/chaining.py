"""What one result gives to the next step, where that is not its folder."""

from typing import Any

import pandas as pd

from cpue.errors import InputError
from cpue.tables.frames import as_pandas
from cpue.workflows.results.base import Result

_KG_IN_A_TONNE = 1000


def records_of(source: Any) -> Any:
    """The logbook of a simulation or of a grooming. Any other source is returned as it is."""
    if isinstance(source, list | tuple):
        return [records_of(each) for each in source]
    if not isinstance(source, Result):
        return source
    if not hasattr(source, "logbook"):
        raise InputError(
            f"The result of `cpue {source.command}` is not a logbook. Give a file, a table, or the "
            "result of `cpue groom` or `cpue simulate`."
        )
    if source.run.details.get("public"):
        raise InputError("A public result holds no records. Give one made without --public.")
    return source.logbook


def catches_of(source: Any) -> Any:
    """A simulation's true catches in tonnes, or another source as pandas would hold it."""
    if isinstance(source, Result) and source.command == "simulate":
        truth = source.tables["biomass"]
        tonnes = truth["catch"] / _KG_IN_A_TONNE
        return pd.DataFrame({"fishing_year": truth["fishing_year"], "catch": tonnes})
    return as_pandas(source)
