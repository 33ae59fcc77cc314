"""Pass each index to a biomass-dynamics assessment, and score the stock status that results."""

import threading
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from cpue.experiment.scores import FAILED, OK, Record, describe_failure
from cpue.experiment.settings import AssessmentLoop
from cpue.settings import validate
from cpue.simulator import Fishery, Scenario

if TYPE_CHECKING:
    from cpue.assessment.biomass.model import BiomassFit

TRUTH = {"model": "true biomass", "index_type": "base"}
RATIOS = ("end_ratio", "shelving_ratio", "unfished_ratio")
STATUS_SCORES = (*RATIOS, "end_error", "end_absolute_error", "covered", "wrong_side")
# A cached assessment model holds its data, so only one thread of a Dask worker may use it at a
# time.
_TURN = threading.Lock()


def check_assessment(loop: AssessmentLoop) -> None:
    from cpue.assessment.biomass.settings import BiomassAssessment

    values = {"biomass_dynamics": loop.biomass_dynamics or {}, "indices": {"cpue": loop.index}}
    validate(BiomassAssessment, values, "assessment")


def assess_indices(
    fishery: Fishery, fits: Sequence[Record], loop: AssessmentLoop
) -> Iterator[Record]:
    """An entry for the true biomass taken as an index, and then one for each of `fits`."""
    truth = fishery.biomass[["fishing_year", "biomass"]].rename(columns={"biomass": "index"})
    for fit in ({**TRUTH, "status": OK, "table": truth}, *fits):
        outcome = {"status": FAILED, "message": f"No index: {fit.get('message')}"}
        try:
            if fit["status"] == OK:
                index = pd.DataFrame(fit["table"])[["fishing_year", "index"]]
                outcome = _assess(fishery, index, loop)
        except MemoryError:
            raise
        except Exception as error:
            outcome["message"] = describe_failure(error)
        yield {"model": fit["model"], "index_type": fit["index_type"], **outcome}


def score_status(
    entry: Record, true_depletion: Sequence[float], scenario: Scenario, limit: float
) -> dict[str, float]:
    """Estimated depletion (biomass ÷ unfished) against the truth, at the end and after the cut."""
    estimated, truth, cut = entry["depletion"], true_depletion[-1], scenario.quota.cut_after
    has_cut = scenario.shelving_year is not None
    return {
        "estimated_depletion": estimated[-1],
        "end_ratio": estimated[-1] / truth,
        "shelving_ratio": estimated[cut] / true_depletion[cut] if has_cut else float("nan"),
        "unfished_ratio": entry["unfished"] / (1000 * scenario.stock.unfished_tonnes),
        "end_error": estimated[-1] - truth,
        "end_absolute_error": abs(estimated[-1] - truth),
        "covered": float(entry["lower"] <= truth <= entry["upper"]),
        "wrong_side": float((estimated[-1] < limit) != (truth < limit)),
    }


def fit_assessment(
    catch: pd.DataFrame, index: pd.DataFrame, model: Mapping[str, Any], series: Mapping[str, Any]
) -> "BiomassFit":
    from cpue.assessment.biomass.model import fit_biomass

    with _TURN:
        return fit_biomass(catch, index, model=model, series=series)


def _assess(fishery: Fishery, index: pd.DataFrame, loop: AssessmentLoop) -> Record:
    model = loop.biomass_dynamics or matching_model(fishery.scenario)
    if loop.process_error:
        model = {"process_error": True, **model}
    fit = fit_assessment(fishery.biomass[["fishing_year", "catch"]], index, model, loop.index)
    last = fit.trajectory.iloc[-1]
    return {
        "status": OK,
        "warnings": " ".join(sorted({notice.code for notice in fit.notices if notice.warning})),
        "depletion": fit.trajectory["stock_status"].tolist(),
        "lower": float(last["stock_status_lower"]),
        "upper": float(last["stock_status_upper"]),
        "unfished": fit.parameters["K"],
    }


def matching_model(scenario: Scenario) -> dict[str, Any]:
    """A single-area assessment with the simulated dynamics and M, and unknown productivity."""
    if scenario.dynamics == "surplus-production":
        return {
            "model": "schaefer",
            "r": {"prior": "lognormal", "median": 0.4, "sd": 1, "upper": 2},
        }
    return {
        "model": "delay-difference",
        "M": scenario.stock.natural_mortality,
        "growth_rate": {"prior": "lognormal", "median": 0.4, "sd": 1},
        "steepness": 1,
    }
