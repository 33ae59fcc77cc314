"""The demonstration: how well three models recover a patchy stock's biomass from its logbook."""

from collections.abc import Callable
from dataclasses import dataclass

import pandas as pd

from cpue.errors import Notice
from cpue.experiment.scores import beside_truth, score, yearly_bias
from cpue.experiment.standardisers import coastline, estimates_of
from cpue.indices import compute_indices
from cpue.logbook import Logbook
from cpue.models import ModelSpec, fit_model
from cpue.simulator import Fishery
from cpue.simulator.fishery import area_code

SCENARIO = {"stock": {"productivity_sd": 1.3}, "quota": {"level": 2.4}}
RULES = "paua-2004"
MODELS = ("glm", "glmm", "space-time")
_DRAWS = 200


@dataclass(frozen=True, eq=False, repr=False)
class Demo:
    fishery: Fishery
    logbook: Logbook  # as read from the extract, and groomed
    indices: pd.DataFrame  # each model's index by year, beside the truth
    bias: pd.DataFrame  # each model's scores
    notices: tuple[Notice, ...]

    def __repr__(self) -> str:
        return str(self.bias)


def compare_with_truth(fishery: Fishery, logbook: Logbook, progress: Callable[..., None]) -> Demo:
    yearly, scores, notices = [], [], list(logbook.notices)
    for model in MODELS:
        progress(f"Fitting {model}")
        spec = ModelSpec.model_validate({"model": model, "formula": formula_of(model)})
        fit = fit_model(logbook, spec, areas=coastline(fishery.scenario.stock.areas, area_code))
        index = compute_indices(fit, draws=_DRAWS)[0]
        table = yearly_bias(beside_truth(estimates_of(index), fishery))
        yearly.append(index.table.merge(table.drop(columns=["index", "se_log"])))
        labels = {"model": model, "index_type": index.index_type}
        scores.append(labels | score(table, fishery.scenario))
        notices += [*fit.notices, *index.notices]
    indices = pd.concat(yearly, ignore_index=True)
    return Demo(fishery, logbook, indices, pd.DataFrame(scores), tuple(dict.fromkeys(notices)))


def formula_of(model: str) -> str:
    """The grooming rules combine divers into crews, so the model uses vessel in place of diver."""
    return "catch ~ factor(vessel)" if model == "glm" else "catch ~ (1|vessel)"
