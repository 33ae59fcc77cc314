"""Attributes of results that programs written for release 1 use."""

from collections.abc import Mapping
from typing import Any, Self

import pandas as pd


class SummaryTable(pd.DataFrame):
    """An experiment's table of means. Call it for the summary that every result has."""

    _metadata = ["_text"]  # noqa: RUF012
    _text: Any

    def __call__(self) -> Any:
        return self._text


class Tables(dict[str, pd.DataFrame]):
    """An experiment's tables, by name. In release 1, `tables` was a method."""

    def __call__(self) -> Self:
        return self


def with_retired_diagnostics(diagnostics: Mapping[str, Any]) -> dict[str, Any]:
    """Release 1's sampler counted the draws that it turned back at the cap on exploitation."""
    return {**diagnostics, "turned_back_at_cap": 0} if "draws" in diagnostics else {**diagnostics}
