"""Open a result folder, whichever command wrote it."""

from dataclasses import replace
from importlib import import_module
from os import PathLike
from pathlib import Path
from typing import TypeVar, overload

from cpue.calling import in_python, warn
from cpue.errors import InputError, listing
from cpue.workflows.results.base import Result
from cpue.workflows.results.stored import Run, Stored

# The `command` of run.json, and the class that reads it. Each is imported only when needed.
RESULTS = {
    "compare": "cpue.workflows.compare:Comparison",
    "demo": "cpue.workflows.demo:Demo",
    "experiment": "cpue.workflows.experiment:Experiment",
    "groom": "cpue.workflows.groom:Grooming",
    "lengths": "cpue.workflows.lengths:StandardisedLengths",
    "simulate": "cpue.workflows.simulate:Simulation",
    "standardise": "cpue.workflows.standardise.result:Standardisation",
    "assess": "cpue.workflows.assess:Assessment",
    "evaluate": "cpue.workflows.evaluate:Evaluation",
    "quota": "cpue.workflows.evaluate:Quota",
}


Kind = TypeVar("Kind", bound=Result)


@overload
def load(folder: str | PathLike[str]) -> Result: ...
@overload
def load(folder: str | PathLike[str], kind: type[Kind]) -> Kind: ...
@in_python
def load(folder: str | PathLike[str], kind: type[Result] = Result) -> Result:
    """Open a result folder, from this release or an earlier one.

    Nothing in the folder is run as code. A file that has been edited or lost since the run is
    named in a warning.

    Args:
        folder: The `out` of a command or function, or where a result was saved.
        kind: The class to expect, such as `cpue.Standardisation`, for an editor's hints.

    Returns:
        The kind of result that wrote the folder, such as a `Standardisation`.

    Raises:
        InputError: If the folder is unfinished, damaged or from a later format.
    """
    if isinstance(folder, kind):
        return folder
    if not isinstance(folder, str | PathLike):
        raise InputError(f"Cannot load a {type(folder).__name__}. Give a result folder's path.")
    stored = Stored.read(Path(folder).expanduser(), getattr(kind, "command", None))
    command = str(stored.record.get("command"))
    if command not in RESULTS:
        raise InputError(
            f"{folder} was written by `cpue {command}`, and only the results of "
            f"{listing(RESULTS)} can be loaded. Read its tables as CSV."
        )
    module, name = RESULTS[command].split(":")
    try:
        result: Result = getattr(import_module(module), name)._read(stored)
        run = Run.from_record(stored.record)
    except (KeyError, IndexError, TypeError, ValueError, AttributeError) as error:
        edited = f" Changed since the run: {listing(stored.edited)}." * bool(stored.edited)
        raise InputError(
            f"{folder} is damaged: its files are not as `cpue {command}` writes them "
            f"({type(error).__name__}: {error}).{edited} Get a new copy, or run it again."
        ) from error
    warn(stored.doubts)
    checksum = stored.record.get("checksum", "")
    return replace(
        result, run=run, folder=stored.path.absolute(), _stored=stored, _checksum=checksum
    )
