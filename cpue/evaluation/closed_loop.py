"""The closed loop: fish a history, then let each procedure manage a copy of the fishery."""

import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, ClassVar

from pydantic import ValidationError
from threadpoolctl import threadpool_limits

from cpue.compat.defaults import with_defaults
from cpue.errors import InputError, listing
from cpue.evaluation.conditioning import RealFishery, conditioned_history
from cpue.evaluation.procedure import BUILT_IN, Procedure
from cpue.evaluation.review import Manager, yearly_record
from cpue.evaluation.rules import Functions, HockeyStick
from cpue.evaluation.settings import EvaluationSettings
from cpue.experiment.scores import Record
from cpue.experiment.settings import AssessmentLoop, Run, comparable_design
from cpue.experiment.standardisers import check_candidate
from cpue.experiment.stock_status import check_assessment
from cpue.experiment.store import fingerprint
from cpue.options import spell
from cpue.simulator import Scenario, Simulator, Year
from cpue.version import __version__

# These settings change only the tables and the report, which are always rebuilt.
_PRESENTATION = {"title", "benchmark", "target"}
_LIMITS = {"soft_limit", "hard_limit"}  # as do these, unless a rule is tuned to them


@dataclass(frozen=True)
class Trials:
    """The procedures of an evaluation. Calling it on a run returns the run's record."""

    settings: EvaluationSettings
    procedures: Mapping[str, Procedure]  # as they are run: tuned, or at each value to be tried
    functions: Functions
    fishery: RealFishery | None = None
    functions_file: str = ""  # the hash of the file that they came from

    command: ClassVar[str] = "evaluate"
    noun: ClassVar[str] = "evaluation"

    def __call__(self, run: Run) -> Record:
        start = time.thread_time()
        # Sums can round differently when BLAS splits them among threads.
        with threadpool_limits(1):
            simulator, history, fit = self._history(run.scenario)
            outcomes = {
                name: Manager(procedure, simulator, history, self.settings, self.functions).run()
                for name, procedure in self.procedures.items()
            }
        areas = simulator.areas
        return {
            "run": run.number,
            "package_version": __version__,
            "unfished_tonnes": simulator.scenario.stock.unfished_tonnes,
            "msy_tonnes": float(areas["msy"].sum()) / 1000,
            "history": yearly_record(history, areas["unfished_biomass"].to_numpy()),
            "conditioning": fit,
            "procedures": outcomes,
            "cpu_seconds": time.thread_time() - start,
        }

    def check(self) -> None:
        for name, procedure in self.procedures.items():
            try:
                check_procedure(procedure, self.functions)
            except InputError as error:
                raise InputError(f"Procedure {name!r}: {error}") from error

    def recorded(self) -> dict[str, Any]:
        used = {name for each in self.settings.procedures.values() for name in each.function_names}
        sources = {name: fingerprint(self.functions[name]) for name in sorted(used)}
        if used and self.functions_file:
            sources["the file of functions"] = self.functions_file
        if self.fishery:
            sources["the real fishery"] = self.fishery.fingerprint
        settings = self.settings.model_dump(mode="json")
        if self.fishery:
            settings["conditioning"] |= self.fishery.source_names
        return settings | {"fingerprints": sources}

    def comparable(self, settings: Mapping[str, Any]) -> dict[str, Any]:
        kept = {name: value for name, value in settings.items() if name != "fingerprints"}
        # A setting added since the folder was written takes its default, and is no change.
        with suppress(ValidationError):
            kept = EvaluationSettings.model_validate(with_defaults("evaluate", kept)).model_dump(
                mode="json"
            )
        is_tuned = any(procedure.tune for procedure in self.settings.procedures.values())
        ignored = _PRESENTATION if is_tuned else _PRESENTATION | _LIMITS
        kept = {name: value for name, value in kept.items() if name not in ignored}
        return comparable_design(kept | {"fingerprint of": settings.get("fingerprints", {})})

    def _history(self, scenario: Scenario) -> tuple[Simulator, list[Year], Record | None]:
        if self.fishery and self.settings.conditioning:
            return conditioned_history(self.fishery, scenario, self.settings.conditioning)
        simulator, history = Simulator(scenario), []
        for _ in range(self.settings.history_years):
            simulator.advance()
            history.append(simulator.last_year())
        return simulator, history, None


def check_procedure(procedure: Procedure, functions: Functions) -> None:
    for name in procedure.function_names:
        if name not in functions:
            ours = f"Use one of {listing(BUILT_IN, 40)}, or s" if name == procedure.index else "S"
            raise InputError(
                f"Nothing is called {name!r}. {ours}upply a function of that name with "
                f"{spell('functions')}."
            )
    for value in procedure.tune.values if procedure.tune else ():
        procedure.tuned_to(value)
    if procedure.needs_index and (candidate := procedure.candidate):
        check_candidate(candidate)
    if isinstance(rule := procedure.rule, HockeyStick):
        values = {"biomass_dynamics": rule.biomass_dynamics, "index": rule.index}
        check_assessment(AssessmentLoop.model_validate(values))


def check_plan(settings: EvaluationSettings, runs: Sequence[Run]) -> None:
    """Refuse a procedure that does not suit the coast or the history of some run."""
    faults = dict.fromkeys(
        f"  procedures.{name}.{fault}"
        for scenario in (run.scenario for run in runs)
        for name, procedure in settings.procedures.items()
        for fault in _faults(procedure, scenario, settings.history_years)
    )
    if faults:
        raise InputError("\n".join(["Correct these settings.", *list(faults)[:12]]))


def _faults(procedure: Procedure, scenario: Scenario, history_years: int) -> Iterator[str]:
    yield from (f"spatial.{fault}" for fault in procedure.spatial.faults(scenario.stock.areas))
    first = scenario.first_year + scenario.mechanisms.logbook_after * procedure.needs_index
    last = scenario.first_year + history_years - 1 - procedure.lag
    if last - first + 1 < (3 if procedure.needs_index else 1):
        yield (
            f"lag: the first review has {max(last - first + 1, 0)} years of records, and an index "
            "needs 3; lengthen the history, or shorten the lag"
        )
    elif (years := procedure.reference_years) and not first <= years[0] <= years[1] <= last:
        yield f"reference_years: the first review has records for {first} to {last}; use those"
