"""Simulate, standardise and assess catch-per-unit-effort.

Every command is also a function here. They load on first use, so that `cpue --help` is quick.
"""

from importlib import import_module
from typing import Any

from cpue.caches import ensure_caches
from cpue.errors import CpueError, CpueWarning, FitError, InputError
from cpue.version import __version__

ensure_caches()

_HOMES = {
    "Logbook": "cpue.logbook",
    "Result": "cpue.workflows.results.base",
    "assess": "cpue.workflows.assess",
    "compare": "cpue.workflows.compare",
    "demo": "cpue.workflows.demo",
    "evaluate": "cpue.workflows.evaluate",
    "export": "cpue.workflows.export",
    "groom": "cpue.workflows.groom",
    "load": "cpue.workflows.results.loading",
    "quota": "cpue.workflows.quota",
    "read_logbook": "cpue.logbook",
    "run_experiment": "cpue.workflows.experiment",
    "simulate": "cpue.workflows.simulate",
    "standardise": "cpue.workflows.standardise",
    "standardise_lengths": "cpue.workflows.lengths",
}

__all__ = ["CpueError", "CpueWarning", "FitError", "InputError", "__version__"]
__all__ += _HOMES


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'cpue' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
