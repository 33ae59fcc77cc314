"""Compiled sweeps for a field that is AR(1) in time, taking the records a block at a time.

The field has covariance ρ^|t − t′| Σ between sites. Records come in date order with a site, a
`decay` ρ^gap from the record before, and a root weight s. Their covariance is F = I + sKs.

For one block, let a be each record's decay from the previous block's end, e its decay to this
block's end, g the decay across the block, and D the part of Σ that earlier records explain:

    LLᵀ = I + s (K − aaᵀ ∘ D[sites, sites]) s
    B = L⁻¹ s (e Σ[sites] − g a D[sites])        D ← g²D + BᵀB

This is the Kalman filter, exactly; blocks only turn its vector updates into matrix products.
"""

import numpy as np
from numba import njit

BLOCK = 16

compiled = njit(cache=True, fastmath={"contract", "reassoc"}, error_model="numpy")


@compiled
def factorise(
    site: np.ndarray, decay: np.ndarray, s: np.ndarray, sigma: np.ndarray, inverse: np.ndarray,
    gain: np.ndarray, explained: np.ndarray,
) -> float:  # fmt: skip
    """Fill `inverse` (L⁻¹) and `gain` (B) for each block, update D, and return ln|F|."""
    sites = len(sigma)
    upper, cross = np.zeros((BLOCK, BLOCK)), np.empty((BLOCK, sites))
    update, a, row = np.empty((sites, sites)), np.empty(BLOCK), np.empty(BLOCK)
    log_det = 0.0
    for block in range(len(gain)):
        at, g = block * BLOCK, 1.0
        for i in range(BLOCK):
            g *= decay[at + i]
            a[i] = g * s[at + i]
        for i in range(BLOCK):
            own, known = sigma[site[at + i]], explained[site[at + i]]
            e = s[at + i]
            for j in range(i, BLOCK):
                if j > i:
                    e *= decay[at + j]
                other = site[at + j]
                upper[i, j] = e * s[at + j] * own[other] - a[i] * a[j] * known[other]
            upper[i, i] += 1.0
            for j in range(sites):
                cross[i, j] = e * own[j] - g * a[i] * known[j]
        log_det += _invert_root(upper.reshape(-1), row, inverse[block])
        np.dot(inverse[block], cross, gain[block])
        np.dot(gain[block].T, gain[block], update)
        _decay_and_add(explained, g * g, update)
    return log_det


@compiled
def _invert_root(work: np.ndarray, row: np.ndarray, inverse: np.ndarray) -> float:
    """From the upper triangle of LLᵀ, flat in `work`, write L⁻¹ and return ln|LLᵀ|.

    Elimination stores L⁻¹ in the columns that it has cleared. It updates whole rows, needed or
    not, as loops of fixed length vectorise best.
    """
    log_det = 0.0
    for k in range(BLOCK):
        log_det += np.log(work[k * BLOCK + k])
        scale = 1 / np.sqrt(work[k * BLOCK + k])
        for j in range(BLOCK):
            row[j] = work[k * BLOCK + j] * scale
        row[k] = scale
        for j in range(BLOCK):
            inverse[k, j] = row[j] if j <= k else 0.0
        for i in range(k + 1, BLOCK):
            factor, target = row[i], work[i * BLOCK :]
            for j in range(BLOCK):
                target[j] = (0.0 if j == k else target[j]) - factor * row[j]
    return log_det


@compiled
def _decay_and_add(state: np.ndarray, decay: float, update: np.ndarray) -> None:
    flat, extra = state.reshape(-1), update.reshape(-1)
    for i in range(len(flat)):
        flat[i] = decay * flat[i] + extra[i]


@compiled
def whiten(
    site: np.ndarray, decay: np.ndarray, s: np.ndarray, inverse: np.ndarray, gain: np.ndarray,
    mean: np.ndarray, columns: np.ndarray,
) -> None:  # fmt: skip
    """Replace `columns` by the standardised innovations of s × `columns`, and update `mean`."""
    width = columns.shape[1]
    innovation, update = np.empty((BLOCK, width)), np.empty_like(mean)
    for block in range(len(gain)):
        at, g = block * BLOCK, 1.0
        rows = columns[at : at + BLOCK]
        for i in range(BLOCK):
            g *= decay[at + i]
            predicted, weight = mean[site[at + i]], s[at + i]
            for j in range(width):
                innovation[i, j] = weight * (rows[i, j] - g * predicted[j])
        np.dot(inverse[block], innovation, rows)
        np.dot(gain[block].T, rows, update)
        _decay_and_add(mean, g, update)


@compiled
def unwhiten(
    site: np.ndarray, decay: np.ndarray, s: np.ndarray, inverse: np.ndarray, gain: np.ndarray,
    columns: np.ndarray,
) -> None:  # fmt: skip
    """The transpose of `whiten`, run backwards. The two in turn multiply by sF⁻¹s."""
    width = columns.shape[1]
    later, work = np.zeros((gain.shape[2], width)), np.empty((BLOCK, width))
    for block in range(len(gain) - 1, -1, -1):
        at = block * BLOCK
        rows = columns[at : at + BLOCK]
        np.dot(gain[block], later, work)
        _decay_and_add(work, 1.0, rows)
        np.dot(inverse[block].T, work, rows)
        later *= decay[at : at + BLOCK].prod()
        a = 1.0
        for i in range(BLOCK):
            a *= decay[at + i]
            target, weight = later[site[at + i]], s[at + i]
            for j in range(width):
                rows[i, j] *= weight
                target[j] -= a * rows[i, j]


def inverse_diagonal(
    site: np.ndarray, decay: np.ndarray, s: np.ndarray, inverse: np.ndarray, gain: np.ndarray
) -> np.ndarray:
    """The diagonal of F⁻¹, by following the covariance of `unwhiten` under white noise."""
    identity = np.eye(gain.shape[2])
    later = np.zeros_like(identity)
    diagonal = np.empty((len(gain), BLOCK))
    decays = decay.reshape(-1, BLOCK).cumprod(axis=1)
    loads, sites = decays * s.reshape(-1, BLOCK), site.reshape(-1, BLOCK)
    for block in range(len(gain) - 1, -1, -1):
        root, g = inverse[block], decays[block, -1]
        carried = gain[block] @ later
        inner = carried @ gain[block].T + np.eye(BLOCK)
        diagonal[block] = (root * (inner @ root)).sum(axis=0)
        seen = (root * loads[block]) @ identity[sites[block]]
        half = seen.T @ (inner @ seen / 2 - g * carried)
        later = g * g * later + half + half.T
    return diagonal.ravel()


@compiled
def colour(decay: np.ndarray, own: float, common: float, noise: np.ndarray) -> np.ndarray:
    """Fields (draws, days, sites) from white noise whose extra last site is shared by all."""
    draws, days, sites = noise.shape[0], noise.shape[1], noise.shape[2] - 1
    fields = np.empty((draws, days, sites), noise.dtype)
    for draw in range(draws):
        state = np.zeros(sites)
        for day in range(days):
            keep, shocks, out = decay[day], noise[draw, day], fields[draw, day]
            fresh = np.sqrt(1 - keep * keep)
            shared, scale = fresh * common * shocks[sites], fresh * own
            for j in range(sites):
                out[j] = state[j] = keep * state[j] + scale * shocks[j] + shared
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
            keep, shocks = decay[day], noise[draw, day]
            fresh = np.sqrt(1 - keep * keep)
            for j in range(sites):
                shocks[j] += fresh * own * state[j]
                state[j] *= keep
            shocks[sites] += fresh * common * total
            total *= keep
