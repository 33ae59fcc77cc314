"""Sample the length model, check that it converged, and summarise its draws."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from cpue.chains import UNUSABLE, Verdict
from cpue.engine.sampling import Chains, Progress, convergence, sample_model
from cpue.errors import FitError, Notice
from cpue.models.lengths.compositions import Compositions
from cpue.models.lengths.model import Layout, build_model, cosines
from cpue.models.lengths.samples import Samples
from cpue.models.lengths.settings import LengthFrequencySettings
from cpue.models.lengths.summary import summarise_compositions

_REMEDY = "Raise `draws` and `tune`; for divergences, raise `target_accept`."


@dataclass(frozen=True)
class LengthFit:
    compositions: Compositions
    effects: pd.DataFrame  # name, estimate, lower, upper, r_hat, ess_bulk, ess_tail
    sampler: dict[str, float]
    notices: tuple[Notice, ...]


def fit_lengths(
    samples: Samples, settings: LengthFrequencySettings, progress: Progress | None = None
) -> LengthFit:
    layout = Layout.of(samples.labels)
    kept = ["cells", "sd", "smoothness", "concentration"]
    chains = sample_model(
        build_model(samples, layout, settings.effect_scale),
        var_names=kept + ["areas", "area_variance"] * ("area" in layout.effects),
        progress=progress,
        **settings.model_dump(include={"chains", "tune", "draws", "seed", "target_accept"}),
    )
    effects = _effects(chains, layout)
    waves = cosines(len(samples.edges))[1:]
    checks = pd.concat(
        [effects, convergence(chains.draws["cells"] @ waves).assign(name="compositions")]
    )
    sampler = {
        "draws": len(chains.pooled("sd")),
        "largest_r_hat": float(checks["r_hat"].max(skipna=False)),
        "smallest_ess": float(checks["ess_bulk"].min()),
        "divergences": chains.divergences,
    }
    notices = _judge(
        Verdict(
            checks.assign(parameter=checks["name"]), chains.divergences, len(chains.pooled("sd"))
        )
    )
    return LengthFit(
        summarise_compositions(chains, samples, layout, settings.seed), effects, sampler, notices
    )


def _effects(chains: Chains, layout: Layout) -> pd.DataFrame:
    names = [f"{kind}[{effect}]" for kind in ("sd", "smoothness") for effect in layout.effects]
    kinds = ("sd", "smoothness", "concentration")
    draws = np.concatenate([np.atleast_3d(chains.draws[kind]) for kind in kinds], axis=2)
    estimate, lower, upper = np.quantile(draws, [0.5, 0.025, 0.975], axis=(0, 1))
    table = {"name": [*names, "concentration"], "estimate": estimate}
    return pd.DataFrame(table | {"lower": lower, "upper": upper}).join(convergence(draws))


def _judge(verdict: Verdict) -> tuple[Notice, ...]:
    if faults := verdict.faults(UNUSABLE):
        raise FitError(
            f"The length model did not converge: {'; '.join(faults.values())}. {_REMEDY}"
        )
    return (verdict.notice(_REMEDY),)
