"""One run: simulate a fishery, and put it through every standardiser.

A run's record holds plain numbers and text: estimates beside the truth, and no scores. Tables and
figures can then be rebuilt without fitting again.
"""

import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import pandas as pd
from threadpoolctl import threadpool_limits

from cpue.errors import InputError
from cpue.experiment.depletion import assess_indices
from cpue.experiment.design import Run
from cpue.experiment.outcomes import FAILED, OK, Record, describe_failure
from cpue.experiment.predictors import yearly_use
from cpue.experiment.scores import beside_truth
from cpue.experiment.settings import ExperimentSettings
from cpue.experiment.standardisers import Standardiser, call_plug_in, fit_candidate
from cpue.simulator import Fishery, run_scenario
from cpue.version import __version__


@dataclass(frozen=True)
class Work:
    """What is done to every run. Calling it on a run gives that run's record."""

    settings: ExperimentSettings
    plug_ins: Mapping[str, Standardiser]

    def __call__(self, run: Run) -> Record:
        start = time.thread_time()
        # Sums can round differently when BLAS splits them among threads.
        with threadpool_limits(1):
            fishery = run_scenario(run.scenario)
            fits = list(self._fits(fishery, run.named_case))
            loop = self.settings.assessment
            assessments = list(assess_indices(fishery, fits, loop)) if loop else []
        total = fishery.daily_biomass.sum(axis=1)
        return {
            "run": run.number,
            "package_version": __version__,
            "productivity_sd": float(fishery.areas["productivity"].std()),
            "n_records": len(fishery.logbook),
            "years": yearly_use(fishery).to_dict("list"),
            "monthly_biomass": total[total.index.day == 1].round().tolist(),
            "fits": fits,
            "assessments": assessments,
            "cpu_seconds": time.thread_time() - start,
        }

    def _fits(self, fishery: Fishery, case: str) -> Iterator[Record]:
        for candidate in self.settings.models:
            if candidate.cases and case not in candidate.cases:
                continue
            standardise = partial(fit_candidate, fishery, candidate, self.settings)
            types = self.settings.index_types(candidate)
            yield from _attempt(fishery, candidate.title, types, standardise)
        for name, plug_in in self.plug_ins.items():
            yield from _attempt(fishery, name, ["base"], partial(_plug_in, fishery, plug_in))


def _plug_in(fishery: Fishery, plug_in: Standardiser) -> tuple[dict[str, pd.DataFrame], list[str]]:
    return {"base": call_plug_in(fishery, plug_in)}, []


def _attempt(
    fishery: Fishery,
    model: str,
    index_types: Sequence[str],
    standardise: Callable[[], tuple[dict[str, pd.DataFrame], list[str]]],
) -> list[Record]:
    """An entry for each index type, whether or not the fit succeeds."""
    labels = [{"model": model, "index_type": kind} for kind in index_types]
    try:
        if fishery.all_days.empty:
            raise InputError("Nobody fished. Raise the quota, or the chance of a fishable day.")
        if fishery.logbook.empty:
            raise InputError("No fishing was recorded. Lower unreported_share or logbook_after.")
        estimates, warnings = standardise()
        tables = [beside_truth(estimates[kind], fishery) for kind in index_types]
    except MemoryError:
        raise  # a fault of the machine: the run stays unfinished, to be tried again
    except Exception as error:
        return [{**label, "status": FAILED, "message": describe_failure(error)} for label in labels]
    return [
        {**label, "status": OK, "warnings": " ".join(warnings), "table": table.to_dict("list")}
        for label, table in zip(labels, tables, strict=True)
    ]
