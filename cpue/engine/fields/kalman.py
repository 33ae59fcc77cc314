"""The Kalman filter and smoother for a field that is AR(1) in time, compiled with Numba.

The field has covariance ρ^|t − t′| Σ between sites. Records come in date order. Each has a site,
a `decay` ρ^gap from the record before, and s, the square root of its weight. If K is the field's
covariance at the records, the records multiplied by s have covariance F = I + sKs.

The records are processed in blocks of `BLOCK`. For one block, let a be each record's decay from the
previous block's end, e its decay to this block's end, g the decay across the block, and D the part
of Σ that earlier records explain:

    LLᵀ = I + s (K − aaᵀ ∘ D[sites, sites]) s
    B = L⁻¹ s (e Σ[sites] − g a D[sites])        D ← g²D + BᵀB

The blocks involve no approximation. They turn the filter's vector updates into matrix products,
which are faster.

Numba refreshes a function's cached code only when the function's own file changes. Keep everything
that these functions call in this file, or an edit to it will have no effect.
"""

import numpy as np
from numba import njit

compiled = njit(cache=True, nogil=True, fastmath={"contract", "reassoc"}, error_model="numpy")

BLOCK = 16


@compiled
def multiply(a: np.ndarray, b: np.ndarray, c: np.ndarray, keep: float) -> None:
    """c ← `keep` c + ab. With `keep` = 0, c is not read.

    Even at these small sizes, BLAS is up to twice as fast as compiled loops.
    """
    if keep == 0:
        np.dot(a, b, c)
        return
    product, target = np.dot(a, b).reshape(-1), c.reshape(-1)
    for i in range(len(target)):
        target[i] = keep * target[i] + product[i]


@compiled
def factorise(
    site: np.ndarray, decay: np.ndarray, s: np.ndarray, inverse: np.ndarray, gain: np.ndarray,
    sigma: np.ndarray, explained: np.ndarray,
) -> float:  # fmt: skip
    """Fill `inverse` (L⁻¹) and `gain` (B) for each block, update D, and return ln|F|."""
    sites = len(sigma)
    upper, cross = np.zeros((BLOCK, BLOCK)), np.empty((BLOCK, sites))
    a, row = np.empty(BLOCK), np.empty(BLOCK)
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
        multiply(inverse[block], cross, gain[block], 0.0)
        multiply(gain[block].T, gain[block], explained, g * g)
    return log_det


@compiled
def _invert_root(work: np.ndarray, row: np.ndarray, inverse: np.ndarray) -> float:
    """Write the inverse Cholesky factor L⁻¹ into `inverse`, and return ln|LLᵀ|.

    `work` holds the upper triangle of LLᵀ, flattened. Gaussian elimination overwrites it, storing
    L⁻¹ in the columns that have been eliminated. Whole rows are updated, including entries that are
    not needed, because loops of fixed length vectorise best.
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
def _scale(state: np.ndarray, decay: float) -> None:
    flat = state.reshape(-1)
    for i in range(len(flat)):
        flat[i] *= decay


@compiled
def whiten(
    site: np.ndarray, decay: np.ndarray, s: np.ndarray, inverse: np.ndarray, gain: np.ndarray,
    mean: np.ndarray, columns: np.ndarray,
) -> None:  # fmt: skip
    """Replace `columns` by the standardised innovations of s × `columns`, and update `mean`."""
    width = columns.shape[1]
    innovation = np.empty((BLOCK, width))
    for block in range(len(gain)):
        at, g = block * BLOCK, 1.0
        rows = columns[at : at + BLOCK]
        for i in range(BLOCK):
            g *= decay[at + i]
            predicted, weight = mean[site[at + i]], s[at + i]
            for j in range(width):
                innovation[i, j] = weight * (rows[i, j] - g * predicted[j])
        multiply(inverse[block], innovation, rows, 0.0)
        multiply(gain[block].T, rows, mean, g)


@compiled
def unwhiten(
    site: np.ndarray, decay: np.ndarray, s: np.ndarray, inverse: np.ndarray, gain: np.ndarray,
    columns: np.ndarray,
) -> None:  # fmt: skip
    """Apply the transpose of `whiten`, working from the last record to the first.

    Calling `whiten` and then this function multiplies `columns` by sF⁻¹s.
    """
    width = columns.shape[1]
    later, work = np.zeros((gain.shape[2], width)), np.empty((BLOCK, width))
    for block in range(len(gain) - 1, -1, -1):
        at = block * BLOCK
        rows = columns[at : at + BLOCK]
        multiply(gain[block], later, rows, 1.0)
        multiply(inverse[block].T, rows, work, 0.0)
        _scale(later, decay[at : at + BLOCK].prod())
        a = 1.0
        for i in range(BLOCK):
            a *= decay[at + i]
            target, weight = later[site[at + i]], s[at + i]
            for j in range(width):
                value = weight * work[i, j]
                rows[i, j] = value
                target[j] -= a * value


@compiled
def divide_vector(
    site: np.ndarray, decay: np.ndarray, s: np.ndarray, inverse: np.ndarray, gain: np.ndarray,
    values: np.ndarray,
) -> None:  # fmt: skip
    """Multiply one vector by sF⁻¹s in place, as `whiten` followed by `unwhiten` would.

    This uses plain loops, because one column's products are too small to gain from BLAS.
    """
    sites = gain.shape[2]
    state, work = np.zeros(sites), np.empty(BLOCK)
    for block in range(len(gain)):
        at, g = block * BLOCK, 1.0
        for i in range(BLOCK):
            g *= decay[at + i]
            work[i] = s[at + i] * (values[at + i] - g * state[site[at + i]])
        for j in range(sites):
            state[j] *= g
        for i in range(BLOCK):
            total = 0.0
            for j in range(BLOCK):
                total += inverse[block, i, j] * work[j]
            values[at + i] = total
            for j in range(sites):
                state[j] += total * gain[block, i, j]
    state = np.zeros(sites)
    for block in range(len(gain) - 1, -1, -1):
        at, g = block * BLOCK, 1.0
        for i in range(BLOCK):
            work[i] = 0.0
            g *= decay[at + i]
        for i in range(BLOCK):
            total = values[at + i]
            for j in range(sites):
                total += gain[block, i, j] * state[j]
            for j in range(BLOCK):
                work[j] += total * inverse[block, i, j]
        for j in range(sites):
            state[j] *= g
        a = 1.0
        for i in range(BLOCK):
            a *= decay[at + i]
            values[at + i] = s[at + i] * work[i]
            state[site[at + i]] -= a * values[at + i]


@compiled
def inverse_sums(
    site: np.ndarray, decay: np.ndarray, s: np.ndarray, inverse: np.ndarray, gain: np.ndarray,
    sums: np.ndarray,
) -> None:  # fmt: skip
    """Fill `sums` with the sums over F⁻¹ that the gradient of the marginal likelihood needs.

    Row 0 is the diagonal of F⁻¹. Row 1 is, for each record i, the sum of F⁻¹ᵢⱼ sᵢ sⱼ ρ^gap over the
    later records j at the same site. Row 2 is that sum over the later records at all sites. They
    are found by tracking the covariance that `unwhiten` would produce from white noise.
    """
    sites = gain.shape[2]
    later, a = np.zeros((sites, sites)), np.empty(BLOCK)
    spread, carried = np.empty((BLOCK, sites)), np.empty((BLOCK, sites))
    own, turned = np.empty((BLOCK, BLOCK)), np.empty((sites, BLOCK))
    for block in range(len(gain) - 1, -1, -1):
        at, g = block * BLOCK, 1.0
        multiply(inverse[block].T, gain[block], spread, 0.0)
        multiply(spread, later, carried, 0.0)
        multiply(inverse[block].T, inverse[block], own, 0.0)
        for i in range(BLOCK):
            for j in range(sites):
                turned[j, i] = spread[i, j]
        multiply(carried, turned, own, 1.0)
        for i in range(BLOCK):
            g *= decay[at + i]
            a[i] = g * s[at + i]
        _scale(later, g * g)
        for i in range(BLOCK):
            here, e, same, anywhere, beyond = site[at + i], s[at + i], 0.0, 0.0, 0.0
            for j in range(i + 1, BLOCK):
                e *= decay[at + j]
                anywhere += e * s[at + j] * own[i, j]
                same += e * s[at + j] * own[i, j] * (site[at + j] == here)
            for j in range(sites):
                beyond += carried[i, j]
                later[here, j] -= g * a[i] * carried[i, j]
            for j in range(sites):
                later[j, here] -= g * a[i] * carried[i, j]
            for j in range(BLOCK):
                later[here, site[at + j]] += a[i] * a[j] * own[i, j]
            sums[0, at + i] = own[i, i]
            sums[1, at + i] = same - e * carried[i, here]
            sums[2, at + i] = anywhere - e * beyond
        _symmetrise(later)


@compiled
def _symmetrise(matrix: np.ndarray) -> None:
    """Remove the asymmetry that rounding leaves in a covariance.

    The update in `inverse_sums` damps a symmetric error, but multiplies an asymmetric one at every
    block when the range is long. Over thousands of records that would swamp the gradient.
    """
    for i in range(len(matrix)):
        for j in range(i):
            matrix[i, j] = matrix[j, i] = (matrix[i, j] + matrix[j, i]) / 2


@compiled
def lagged_products(
    group: np.ndarray, groups: int, lag: np.ndarray, decay: np.ndarray, columns: np.ndarray
) -> tuple[float, float]:
    """Sum uᵢ·uⱼ ρ^gap over the pairs of rows u of `columns` that share a group.

    The second result is the same sum with each pair weighted by its gap in time. `lag` and `decay`
    are each row's gap and ρ^gap from the previous row in its group.
    """
    width = columns.shape[1]
    carried, lagged = np.zeros((groups, width)), np.zeros((groups, width))
    plain = weighted = 0.0
    for i in range(len(group)):
        at, gap, keep = group[i], lag[i], decay[i]
        for j in range(width):
            earlier = keep * carried[at, j]
            longer = keep * lagged[at, j] + gap * earlier
            plain += earlier * columns[i, j]
            weighted += longer * columns[i, j]
            carried[at, j], lagged[at, j] = earlier + columns[i, j], longer
    return plain, weighted
