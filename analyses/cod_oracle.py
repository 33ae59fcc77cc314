"""The Pacific cod index from the Matérn model with no knots, three ways.

python -m analyses.cod_oracle [--data FOLDER]    # rewrites reports/cod-oracle; a few minutes

`total` is the mean of the Laplace posterior's total, as cpue defines it. `epsilon` is what TMB's
bias correction would give, which is that to first order. `sampled` needs no normal approximation.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import linalg, special

from analyses.matern_oracle import Oracle

CELL_AREA = 4.0
CHAINS, WARMUP, KEPT, LEAPS, STEP = 40, 30, 120, 12, 0.13


def sample_tows(oracle: Oracle, rng: np.random.Generator) -> np.ndarray:
    """Draw η at the tows by Hamiltonian Monte Carlo, whitened by the Laplace posterior."""
    weight = oracle.terms(oracle.mode)[2]
    root = linalg.cholesky(linalg.inv(linalg.inv(oracle.prior) + np.diag(weight)), lower=True)
    centre, pull = (each[None] for each in oracle.terms(oracle.mode)[:2])

    def energy(z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The negative log posterior of the whitened values, and its gradient."""
        move = z @ root.T
        fit, score, *_ = oracle.terms(oracle.mode + move)
        beyond = fit - centre - pull * move + weight * move**2 / 2
        return (z**2 / 2 - beyond).sum(axis=1), z - (score - pull + weight * move) @ root

    z, kept = rng.standard_normal((CHAINS, len(weight))) / 2, []
    for sweep in range(WARMUP + KEPT):
        trial, momentum = z, rng.standard_normal(z.shape)
        before, slope = energy(z)
        before += (momentum**2).sum(axis=1) / 2
        for _ in range(LEAPS):
            momentum = momentum - STEP * slope / 2
            trial = trial + STEP * momentum
            after, slope = energy(trial)
            momentum = momentum - STEP * slope / 2
        gain = before - after - (momentum**2).sum(axis=1) / 2
        is_taken = (np.log(rng.random(CHAINS)) < gain) | (sweep < WARMUP // 3)
        z = np.where(is_taken[:, None], trial, z)
        kept.append(oracle.mode + z @ root.T)
    return np.stack(kept[WARMUP:], axis=1)


def sampled_totals(oracle: Oracle, cells: np.ndarray) -> np.ndarray:
    """Totals by year and chain. Given η at the tows, each cell is normal with a known mean."""
    etas = sample_tows(oracle, np.random.default_rng(1))[:, ::2]
    lower = linalg.cholesky(oracle.prior, lower=True)
    white = linalg.solve_triangular(lower, etas.reshape(-1, len(lower)).T, lower=True)
    totals = []
    for cross, own in oracle.cross_covariances(cells):
        half = linalg.solve_triangular(lower, cross.T, lower=True)
        means = np.exp(white.T @ half + (own - (half**2).sum(axis=0)) / 2)
        totals.append(means.sum(axis=1).reshape(CHAINS, -1).mean(axis=1))
    return np.array(totals)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=Path("../shared/data"))
    folder = parser.parse_args().data / "public"
    names = {"X": "x", "Y": "y", "density": "catch"}
    tows = pd.read_csv(folder / "cod_survey_tows.csv").rename(columns=names)
    cells = pd.read_csv(folder / "cod_survey_grid.csv")[["X", "Y"]].to_numpy(float)
    oracle = Oracle(tows, "tweedie").fit(np.array([0.6, 0.2, 3.0, 2.2, 0.0]))
    mode, skew, variance = np.stack(list(oracle.at_cells(cells)), axis=1)
    chains = CELL_AREA * sampled_totals(oracle, cells)
    table = {
        "year": oracle.years,
        "total": CELL_AREA * np.exp(mode + skew + variance / 2).sum(axis=1),
        "epsilon": CELL_AREA * (np.exp(mode) * (1 + skew + variance / 2)).sum(axis=1),
        "plug_in": CELL_AREA * np.exp(mode).sum(axis=1),
        "sampled": chains.mean(axis=1),
        "sampled_error": chains.std(axis=1, ddof=1) / np.sqrt(CHAINS),
    }
    estimates = pd.Series(
        [*np.exp(oracle.theta[:4]), 1 + special.expit(oracle.theta[4])],
        ["spatial sd", "yearly field sd", "field range (km)", "dispersion", "power"],
        name="estimate",
    )
    out = Path(__file__).parents[1] / "reports" / "cod-oracle"
    out.mkdir(exist_ok=True)
    pd.DataFrame(table).round().astype(int).to_csv(out / "totals.csv", index=False)
    estimates.round(4).to_csv(out / "estimates.csv", index_label="name")


if __name__ == "__main__":
    main()
