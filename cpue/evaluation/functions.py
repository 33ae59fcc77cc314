"""A user's own rules and standardisers. Settings only name them: they never bring in code."""

import runpy
from collections.abc import Callable, Mapping
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

from cpue.errors import InputError
from cpue.evaluation.procedure import BUILT_IN
from cpue.evaluation.rules import Functions
from cpue.experiment.outcomes import describe_failure

FunctionSource: TypeAlias = Functions | str | PathLike[str] | None


def read_functions(source: FunctionSource) -> tuple[dict[str, Callable[..., Any]], list[Path]]:
    """By name; and the Python file that was run to get them, if there was one."""
    if source is None:
        return {}, []
    if isinstance(source, str | PathLike):
        path = Path(source).expanduser()
        if not path.is_file():
            raise InputError(f"{path} is not a file. Give --functions a Python file.")
        try:
            defined = runpy.run_path(str(path))
        except Exception as error:
            raise InputError(f"{path} cannot be run: {describe_failure(error)}. Fix it.") from error
        return {name: value for name, value in defined.items() if callable(value)}, [path]
    if not isinstance(source, Mapping) or not all(map(callable, source.values())):
        raise InputError("`functions` holds something else. Give {name: function}, or a file.")
    if taken := [name for name in source if name in BUILT_IN]:
        raise InputError(f"An index is called {taken[0]!r} already. Rename your function.")
    return dict(source), []


def name_functions(values: dict[str, Any], functions: dict[str, Callable[..., Any]]) -> None:
    """Move each function that was given as a `rule` or an `index` to `functions`, in place."""
    procedures = values.get("procedures")
    tables = [values.get("shared"), *(procedures.values() if isinstance(procedures, dict) else ())]
    for table in (each for each in tables if isinstance(each, dict)):
        for key in ("rule", "index"):
            if callable(function := table.get(key)):
                name = getattr(function, "__name__", key)
                while name in BUILT_IN or functions.setdefault(name, function) is not function:
                    name += "_"
                table[key] = {"kind": "function", "name": name} if key == "rule" else name
