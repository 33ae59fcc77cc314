"""Simulate, standardise and assess catch-per-unit-effort.

Every command is also a function here. They load on first use, so that `cpue --help` is quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from cpue.caches import ensure_caches
from cpue.errors import CpueError, CpueWarning, FitError, InputError, Notice
from cpue.version import __version__

if TYPE_CHECKING:  # for editors and type checkers, which cannot follow `__getattr__`
    from cpue.evaluation.rules import Evidence
    from cpue.indices.export import Export
    from cpue.logbook import Logbook
    from cpue.report.summary import Summary
    from cpue.results.result import Result, load
    from cpue.workflows.assess import Assessment, assess
    from cpue.workflows.audit import Audit, audit
    from cpue.workflows.characterise import Characterisation, characterise
    from cpue.workflows.compare import Comparison, compare
    from cpue.workflows.demo import Demo, demo
    from cpue.workflows.evaluate import Evaluation, Quota, evaluate
    from cpue.workflows.experiment import Experiment, run_experiment
    from cpue.workflows.export import export
    from cpue.workflows.groom import Grooming, groom, read_logbook
    from cpue.workflows.lengths import StandardisedLengths, standardise_lengths
    from cpue.workflows.project.init import ProjectFile, init
    from cpue.workflows.project.result import Project
    from cpue.workflows.project.run import run
    from cpue.workflows.quota import quota
    from cpue.workflows.simulate import Simulation, simulate
    from cpue.workflows.standardise.result import Standardisation
    from cpue.workflows.standardise.run import standardise

ensure_caches()

_HOMES = {
    "Assessment": "cpue.workflows.assess",
    "Audit": "cpue.workflows.audit",
    "Characterisation": "cpue.workflows.characterise",
    "Comparison": "cpue.workflows.compare",
    "Demo": "cpue.workflows.demo",
    "Evaluation": "cpue.workflows.evaluate",
    "Evidence": "cpue.evaluation.rules",
    "Experiment": "cpue.workflows.experiment",
    "Export": "cpue.indices.export",
    "Grooming": "cpue.workflows.groom",
    "Logbook": "cpue.logbook",
    "Project": "cpue.workflows.project.result",
    "ProjectFile": "cpue.workflows.project.init",
    "Quota": "cpue.workflows.evaluate",
    "Result": "cpue.results.result",
    "Simulation": "cpue.workflows.simulate",
    "Standardisation": "cpue.workflows.standardise.result",
    "StandardisedLengths": "cpue.workflows.lengths",
    "Summary": "cpue.report.summary",
    "assess": "cpue.workflows.assess",
    "audit": "cpue.workflows.audit",
    "characterise": "cpue.workflows.characterise",
    "compare": "cpue.workflows.compare",
    "demo": "cpue.workflows.demo",
    "evaluate": "cpue.workflows.evaluate",
    "export": "cpue.workflows.export",
    "groom": "cpue.workflows.groom",
    "init": "cpue.workflows.project.init",
    "load": "cpue.results.result",
    "quota": "cpue.workflows.quota",
    "read_logbook": "cpue.workflows.groom",
    "run": "cpue.workflows.project.run",
    "run_experiment": "cpue.workflows.experiment",
    "simulate": "cpue.workflows.simulate",
    "standardise": "cpue.workflows.standardise.run",
    "standardise_lengths": "cpue.workflows.lengths",
}

__all__ = [
    "Assessment",
    "Audit",
    "Characterisation",
    "Comparison",
    "CpueError",
    "CpueWarning",
    "Demo",
    "Evaluation",
    "Evidence",
    "Experiment",
    "Export",
    "FitError",
    "Grooming",
    "InputError",
    "Logbook",
    "Notice",
    "Project",
    "ProjectFile",
    "Quota",
    "Result",
    "Simulation",
    "Standardisation",
    "StandardisedLengths",
    "Summary",
    "__version__",
    "assess",
    "audit",
    "characterise",
    "compare",
    "demo",
    "evaluate",
    "export",
    "groom",
    "init",
    "load",
    "quota",
    "read_logbook",
    "run",
    "run_experiment",
    "simulate",
    "standardise",
    "standardise_lengths",
]

if not TYPE_CHECKING:  # so that a checker sees a misspelt name

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'cpue' has no attribute {name!r}")
        return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
