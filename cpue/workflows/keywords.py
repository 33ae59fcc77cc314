"""The types of the workflows' keywords, and how keywords become settings."""

from collections.abc import Callable, Mapping, Sequence
from os import PathLike
from typing import Any, Literal, TypeAlias

FilePath: TypeAlias = str | PathLike[str]
Names: TypeAlias = str | Sequence[str]
Section: TypeAlias = Mapping[str, Any]  # a table of the TOML file, as nested dicts
Progress: TypeAlias = Callable[..., None]
Years: TypeAlias = str | int | Sequence[int]
DateOrder: TypeAlias = Literal["day-first", "month-first", "year-first"]
Scheme: TypeAlias = Literal["folds", "space", "future"]


class _AsSet:
    def __repr__(self) -> str:
        return "<as set>"


# The default of a keyword for which None means "remove this setting".
AS_SET: Any = _AsSet()


def given_keywords(
    arguments: Mapping[str, Any], *others: str, default: Any = None
) -> dict[str, Any]:
    """Those of a function's `locals()` that were given, besides the `others` that it handles."""
    return {
        name: value
        for name, value in arguments.items()
        if value is not default and name not in others
    }
