"""Sample a fit's posterior, and refuse chains that have not converged."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from cpue.assessment.fitting.fit import Fit
from cpue.assessment.fitting.mode import Mode, find_mode
from cpue.assessment.settings import SamplerSettings
from cpue.chains import Verdict
from cpue.engine.sampling import Progress, convergence, sample_density
from cpue.errors import FitError, Notice

_CAUTIOUS_ACCEPT = 0.98
_MOST_AT_CAP = 0.15
_WIDEST_SD = 3.0  # on the unconstrained scale, where the curvature at a mode may be nearly nil


@dataclass(frozen=True)
class Sample:
    draws: np.ndarray  # draw × element, on the unconstrained scale
    table: pd.DataFrame  # parameter, r_hat, ess_bulk, ess_tail
    divergences: int
    at_cap: int  # paths that ran into the exploitation cap; not among the divergences

    def notices(self) -> list[Notice]:
        notices, of_all = [], f"of {len(self.draws)} draws"
        if self.divergences:
            message = f"{self.divergences} {of_all} diverged, so a tail may be missed."
            notices.append(Notice("divergences", message, "Raise sampler.target_accept to check."))
        if self.at_cap:
            message = (
                f"In {self.at_cap} {of_all}, the sampler was turned back by a stock too small to "
                "supply the catches. The exploitation cap helps to set the lower limits."
            )
            notices.append(Notice("turned-back", message, "Try other caps.", warning=False))
        return notices


class NotConvergedError(FitError):
    """Carries the diagnostics, which are all that may be shown of such a run."""

    def __init__(self, message: str, table: pd.DataFrame | None = None) -> None:
        super().__init__(message)
        self.table = table


def sample_posterior(fit: Fit, mode: Mode, progress: Progress | None = None) -> Sample:
    options: SamplerSettings = fit.settings.sampler
    centre, covariance = _approximation(fit, mode)
    accept, length = options.target_accept, 1
    for attempt in range(options.retries + 1):
        chains = sample_density(
            fit.sampler_density,
            centre,
            covariance,
            draws=options.draws * length,
            tune=options.tune * length,
            chains=options.chains,
            seed=fit.settings.seed + attempt,
            target_accept=accept,
            threads=True,
            keep_ends=True,
            progress=progress,
        )
        table = convergence(chains.draws["x"])
        table.insert(0, "parameter", fit.labels)
        at_cap = _beyond_cap(fit, mode, chains.divergent_ends)
        sample = Sample(chains.pooled("x"), table, chains.divergences - at_cap, at_cap)
        found = Verdict(table, sample.divergences, len(sample.draws)).faults(options.rule)
        unmixed = [found[check] for check in ("r_hat", "ess_bulk") if check in found]
        divergent = _divergence_faults(sample, options)
        if not (faults := unmixed + divergent):
            return sample
        if unmixed or not attempt:
            length *= 2
        if divergent:
            accept = _CAUTIOUS_ACCEPT if accept < _CAUTIOUS_ACCEPT else 1 - (1 - accept) / 4
        centre = np.median(sample.draws, axis=0)
        covariance = 0.9 * np.cov(sample.draws.T) + 0.1 * covariance
    raise NotConvergedError(
        f"The chains did not converge, so there is no result: {'; '.join(faults)}. Raise "
        "sampler.draws or sampler.target_accept, or give weakly determined parameters firmer "
        "priors. --mpd shows the mode.",
        table,
    )


def _divergence_faults(sample: Sample, options: SamplerSettings) -> list[str]:
    faults = []
    if sample.divergences > options.max_divergent * len(sample.draws):
        faults.append(f"{sample.divergences} of {len(sample.draws)} draws diverged")
    if sample.at_cap > _MOST_AT_CAP * len(sample.draws):
        faults.append(f"{sample.at_cap} of {len(sample.draws)} draws ran into the exploitation cap")
    return faults


def _beyond_cap(fit: Fit, mode: Mode, ends: np.ndarray) -> int:
    """The cap's penalty is a wall. NUTS rejects a path that crosses it, but calls it divergent."""
    usual, *met = (float(fit.density.outputs(x).get("penalty", 0)) for x in (mode.x, *ends))
    return sum(penalty > usual + 1 for penalty in met)


def _approximation(fit: Fit, mode: Mode) -> tuple[np.ndarray, np.ndarray]:
    """A normal at the peak of the sampler's own density, which is never on a bound."""
    bounded = fit.density.bounded
    start = np.where(bounded, mode.x.clip(-6, 6), mode.x)
    peak = find_mode(fit.sampler_density, start, np.zeros_like(bounded))
    vectors, sds, _ = np.linalg.svd(peak.root)
    root = vectors * np.minimum(sds, _WIDEST_SD)
    return peak.x, root @ root.T
