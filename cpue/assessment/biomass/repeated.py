"""Fit a biomass-dynamics model at its mode many times, as in an experiment.

Each process builds the model once for each set of options.
"""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from cpue.assessment.biomass.model import BiomassDynamics
from cpue.assessment.biomass.settings import BiomassAssessment
from cpue.assessment.fitting.estimates import Estimates, trajectory_table
from cpue.assessment.fitting.fit import Fit
from cpue.assessment.inputs.catches import read_catches
from cpue.assessment.inputs.series import MAIN_SERIES
from cpue.assessment.inputs.sources import Sources
from cpue.assessment.settings import AssessmentSettings
from cpue.errors import InputError, Notice
from cpue.settings import validate

_BUILT: dict[str, Fit] = {}


@dataclass(frozen=True)
class BiomassFit:
    trajectory: pd.DataFrame  # as trajectory.csv
    parameters: dict[str, float]
    notices: tuple[Notice, ...]


def fit_biomass(
    catch: pd.DataFrame,
    index: pd.DataFrame,
    *,
    model: Mapping[str, Any] | None = None,
    series: Mapping[str, Any] | None = None,
) -> BiomassFit:
    """Fit one catch history and index.

    `model` and `series` hold the settings of `[biomass_dynamics]` and `[indices.cpue]`. A doubtful
    mode raises `FitError` or `InputError`. This function is not thread-safe.
    """
    values = {"biomass_dynamics": model or {}, "indices": {MAIN_SERIES: series or {}}}
    settings = validate(BiomassAssessment, values)
    if settings.biomass_dynamics.K is not None or settings.indices[MAIN_SERIES].q is not None:
        raise InputError("Repeated fits scale K and q to each catch history. Leave both unset.")
    # In units of the largest catch, the prior on K is the same for every fishery.
    catches = read_catches(AssessmentSettings(), Sources(catch=catch))
    unit = catches.total.max()
    scaled = pd.DataFrame({"fishing_year": catches.years, "catch": catches.total / unit})
    stock = BiomassDynamics(settings, Sources(catch=scaled, index=index))
    deviations = len(stock.years) if settings.biomass_dynamics.process_error != 0 else 0
    key = json.dumps([settings.model_dump_json(), str(stock.series[0].process_error), deviations])
    fit = _BUILT[key] = Fit(stock, reuse=_BUILT.get(key))
    mode = fit.find_mode()
    notices = fit.check(mode)
    estimates = Estimates(fit, mode)
    trajectory = trajectory_table(stock, estimates.values, fit.builder.columns, estimates.summarise)
    trajectory[[name for name in trajectory if "biomass" in name or name == "catch"]] *= unit
    parameters = {
        name: float(np.squeeze(estimates.at_mode[f"parameter:{name}"]))
        for name, declared in fit.builder.parameters.items()
        if not name.startswith("q[") and declared.role != "deviation"
    }
    parameters["K"] *= float(unit)
    return BiomassFit(trajectory, parameters, tuple(notices))
