"""One run of an experiment: simulate a fishery, and fit every model to its logbook.

A run's record holds plain numbers and text: estimates beside the truth, and no scores. Tables and
figures can then be rebuilt without fitting again.
"""

import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from pydantic import ValidationError
from threadpoolctl import threadpool_limits

from cpue.compat.defaults import with_defaults
from cpue.errors import InputError
from cpue.experiment.scores import FAILED, OK, Record, beside_truth, describe_failure
from cpue.experiment.settings import ExperimentSettings, Run, comparable_design
from cpue.experiment.standardisers import Fitter, Standardiser, call_plug_in, check_candidate
from cpue.experiment.stock_status import assess_indices, check_assessment
from cpue.experiment.store import fingerprint
from cpue.simulator import Fishery, run_scenario
from cpue.version import __version__


def yearly_use(fishery: Fishery) -> pd.DataFrame:
    """The fishery's yearly totals, with two measures of how unevenly it was fished.

    `days_sd` is the SD of diver days among areas. `fished_share` is the share of the biomass that
    lies in areas fished that year.
    """
    days, biomass = fishery.fishing_days, fishery.area_biomass
    return fishery.biomass.assign(
        days_sd=days.std(axis=1).to_numpy(),
        fished_share=(biomass.where(days > 0).sum(axis=1) / biomass.sum(axis=1)).to_numpy(),
    )


def predictors(
    use: pd.DataFrame, productivity_sd: float, cut_after: int
) -> list[dict[str, object]]:
    """Summaries of the fishery that may explain each bias, with one row per bias.

    Mean bias uses all years, shelving bias the years before the quota cut, and end bias the years
    after it.
    """
    windows = {"mean_bias": use, "shelving_bias": use[:cut_after], "end_bias": use[cut_after:]}
    return [
        {
            "bias": bias,
            "productivity_sd": productivity_sd,
            "biomass_slope": _slope(years["biomass"]),
            "days_sd": years["days_sd"].mean(),
            "days_sd_slope": _slope(years["days_sd"]),
            "fished_share": years["fished_share"].mean(),
            "fished_share_slope": _slope(years["fished_share"]),
        }
        for bias, years in windows.items()
    ]


def _slope(values: pd.Series) -> float:
    """The least-squares slope per year."""
    return np.polyfit(np.arange(len(values)), values, 1)[0] if len(values) > 1 else np.nan


# These change only the tables and the page, which are always rebuilt.
_PRESENTATION = {"title", "subsets", "hypotheses", "published"}


@dataclass(frozen=True)
class Work:
    """The settings and models of an experiment. Calling it on a run returns the run's record."""

    settings: ExperimentSettings
    plug_ins: Mapping[str, Standardiser]

    command: ClassVar[str] = "experiment"
    noun: ClassVar[str] = "experiment"

    def check(self) -> None:
        if not self.settings.models and not self.plug_ins:
            raise InputError("`models` is empty, so there is nothing to score. Name a model.")
        for name, plug_in in self.plug_ins.items():
            if not isinstance(name, str) or not callable(plug_in):
                raise InputError(
                    f"Standardiser {name!r} is not a named function. Give {{name: function}}."
                )
            if name in (candidate.title for candidate in self.settings.models):
                raise InputError(f"A model is called {name!r} already. Rename your standardiser.")
        for candidate in self.settings.models:
            check_candidate(candidate, self.settings.index_types(candidate))
        if self.settings.assessment:
            check_assessment(self.settings.assessment)

    def recorded(self) -> dict[str, Any]:
        """The settings as run.json holds them, with a fingerprint of each plug-in."""
        settings = self.settings.model_dump(mode="json")
        if self.settings.published:
            settings["published"] = Path(self.settings.published).name
        plug_ins = {name: fingerprint(function) for name, function in self.plug_ins.items()}
        return settings | {"standardisers": plug_ins}

    def comparable(self, settings: Mapping[str, Any]) -> dict[str, Any]:
        kept = {name: value for name, value in settings.items() if name not in _PRESENTATION}
        plug_ins = kept.pop("standardisers", {})
        # A setting added since the folder was written takes its default, and is no change.
        with suppress(ValidationError):
            kept = ExperimentSettings.model_validate(with_defaults("experiment", kept)).model_dump(
                mode="json"
            )
        kept["standardisers"] = plug_ins
        kept["models"] = {
            str(place + 1): model for place, model in enumerate(kept.get("models", []))
        }
        return comparable_design(kept)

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
        fitter = Fitter(fishery, self.settings)
        for candidate in self.settings.models:
            if candidate.cases and case not in candidate.cases:
                continue
            standardise = partial(fitter, candidate)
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
