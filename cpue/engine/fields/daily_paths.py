"""Draw a daily field from its prior, or multiply by its covariance, on every day at every site."""

from functools import cache
from typing import NamedTuple

import numpy as np
from numba import njit
from scipy.special import ndtri

compiled = njit(cache=True, nogil=True, fastmath={"contract", "reassoc"}, error_model="numpy")


class Loadings(NamedTuple):
    decay: np.ndarray  # from each day's predecessor
    own: float  # the SD of a site's own part
    common: float  # and of the part that all share


@compiled
def colour(decay: np.ndarray, own: float, common: float, noise: np.ndarray) -> np.ndarray:
    """Turn white noise into fields (draws, days, sites). All sites share the noise's last
    column.
    """
    draws, days, sites = noise.shape[0], noise.shape[1], noise.shape[2] - 1
    fields = np.empty((draws, days, sites), noise.dtype)
    for draw in range(draws):
        state = np.zeros(sites)
        for day in range(days):
            keep = decay[day]
            fresh = np.sqrt(1 - keep * keep)
            shared, scale = fresh * common * noise[draw, day, sites], fresh * own
            for j in range(sites):
                state[j] = keep * state[j] + scale * noise[draw, day, j] + shared
                fields[draw, day, j] = state[j]
    return fields


@compiled
def add_transposed_colour(
    decay: np.ndarray, own: float, common: float, day_of: np.ndarray, site: np.ndarray,
    values: np.ndarray, noise: np.ndarray,
) -> None:  # fmt: skip
    """Add to `noise` the transpose of `colour`, applied to `values` (draws, records by date)."""
    draws, days, sites = noise.shape[0], noise.shape[1], noise.shape[2] - 1
    for draw in range(draws):
        state, total, record = np.zeros(sites), 0.0, len(day_of) - 1
        for day in range(days - 1, -1, -1):
            while record >= 0 and day_of[record] == day:
                state[site[record]] += values[draw, record]
                total += values[draw, record]
                record -= 1
            keep = decay[day]
            fresh = np.sqrt(1 - keep * keep)
            for j in range(sites):
                noise[draw, day, j] += fresh * own * state[j]
                state[j] *= keep
            noise[draw, day, sites] += fresh * common * total
            total *= keep


def times_covariance(
    loadings: Loadings, day_of: np.ndarray, site: np.ndarray, values: np.ndarray, sites: int
) -> np.ndarray:
    """K `values` as (days, sites), for values at some days and sites, in date order."""
    noise = np.zeros((1, len(loadings.decay), sites + 1))
    add_transposed_colour(*loadings, day_of, site, np.ascontiguousarray(values[None]), noise)
    return colour(*loadings, noise)[0]


def white_noise(shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    """Draw standard normals from a table of 65,536 quantiles, which is several times quicker."""
    noise = np.empty(shape, np.float32)
    for each in noise.reshape(shape[0], -1):
        picks = rng.bit_generator.random_raw(-(-len(each) // 4)).view(np.uint16)
        _pick(_quantiles(), picks, each)
    return noise


@compiled
def _pick(table: np.ndarray, picks: np.ndarray, out: np.ndarray) -> None:
    for i in range(len(out)):
        out[i] = table[picks[i]]


@cache
def _quantiles() -> np.ndarray:
    quantiles = ndtri((np.arange(2**16) + 0.5) / 2**16)
    return (quantiles / quantiles.std()).astype(np.float32)
