"""Equilibrium yield at length, with the same exploitation rate in every region.

Numbers per recruit take a linear solve, so they are found at a few rates and interpolated.
"""

import numpy as np
from numpy.polynomial import chebyshev

from cpue.assessment.length.recursion import Drivers
from cpue.assessment.population.model import Equilibrium, YieldCurve
from cpue.assessment.population.recruitment import equilibrium_recruitment

_NODES = chebyshev.chebpts2(12)
_OFFSET = 0.1  # about M; log(rate + this) is the scale on which the curves are smoothest


def per_recruit_curves(drivers: Drivers, cap: float) -> np.ndarray:
    """Chebyshev coefficient × kind × region, under the last year's selectivity.

    The kinds are the logs of mid-season spawning biomass and of vulnerable biomass before fishing.
    """
    rates = _OFFSET * (1 + cap / _OFFSET) ** ((_NODES + 1) / 2) - _OFFSET
    selectivity, bins = drivers.selectivity[:, -1], len(drivers.entry)
    caught = rates[:, None, None] * selectivity
    staying = np.eye(bins) - drivers.transition.swapaxes(1, 2) * (1 - caught)[:, :, None]
    entry = np.broadcast_to(drivers.entry[:, None], (*caught.shape, 1))
    numbers = np.linalg.solve(staying, entry)[..., 0]
    weights = [(1 - caught / 2) * drivers.mature_weight, selectivity * drivers.weight]
    logs = np.log(np.stack([(numbers * weight).sum(axis=2) for weight in weights], axis=1))
    vandermonde = chebyshev.chebvander(_NODES, len(_NODES) - 1)
    return np.linalg.solve(vandermonde, logs.reshape(len(_NODES), -1)).reshape(logs.shape)


def yield_curve(
    curves: np.ndarray, r0: np.ndarray, steepness: np.ndarray, cap: float
) -> YieldCurve:
    """`curves` has a first axis of draws; `r0` is draw × region, and `steepness` by draw."""
    coefficients = curves.transpose(1, 2, 0, 3)
    unfished = np.exp(chebyshev.chebval(-1, coefficients[:, 0]))

    def fished(effort: np.ndarray) -> Equilibrium:
        rate = effort * cap
        along = 2 * np.log1p(rate / _OFFSET) / np.log1p(cap / _OFFSET) - 1
        spawning, vulnerable = np.exp(chebyshev.chebval(along[:, None], coefficients, tensor=False))
        recruits = r0 * equilibrium_recruitment(spawning / unfished, steepness[:, None])
        catch = rate * (recruits * vulnerable).sum(axis=1)
        return Equilibrium(catch, (recruits * spawning).sum(axis=1), rate)

    return fished
