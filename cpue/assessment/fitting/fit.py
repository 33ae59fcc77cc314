"""A stock's model, and the checks that a mode must pass."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from scipy.optimize import minimize

from cpue.assessment.fitting.mode import Mode, climb, find_held_mode, find_mode
from cpue.assessment.population.model import StockModel, Values
from cpue.engine.tape.density import Density
from cpue.errors import FitError, InputError, Notice, listing
from cpue.options import spell

# Takes the parameter vector, and whether to include the Jacobian of the unconstrained scale.
LogDensityFunction = Callable[..., tuple[float, np.ndarray]]

_STEP = 0.1  # on the unconstrained scale: wide, as a Laplace approximation is a little rough
_LEAST_CURVATURE = 0.25


def laplace_correction(mode: Mode) -> float:
    """Return the term that Laplace's method adds to a mode's log density to give a log integral."""
    return float(np.linalg.slogdet(mode.root.T @ mode.root)[1] / 2)


def find_marginal_mode(
    density: LogDensityFunction, start: np.ndarray, bounded: np.ndarray, held: np.ndarray
) -> Mode:
    """Estimate the `held` elements with all others integrated out, then find the others' mode."""
    latest = np.where(bounded, start.clip(-6, 6), start)

    def given(spreads: np.ndarray) -> Mode:
        nonlocal latest
        point = latest.copy()
        point[held] = spreads
        mode = find_held_mode(partial(density, jacobian=True), point, np.zeros_like(held), held)
        latest = mode.x if mode.converged else latest
        return mode

    def cost(spreads: np.ndarray) -> float:
        mode = given(spreads)
        return (
            -mode.log_density - laplace_correction(mode) if np.isfinite(mode.log_density) else 1e300
        )

    simplex = latest[held] - np.eye(held.sum() + 1, held.sum(), -1) / 2
    options = {"initial_simplex": simplex, "xatol": 0.005, "fatol": 1e-3}
    search = minimize(cost, latest[held], method="Nelder-Mead", options=options)
    mode = find_held_mode(density, given(search.x).x, bounded, held)

    # Add the uncertainty in the SDs to the other parameters' errors, by the delta method.
    steps = _STEP * np.eye(held.sum())
    curvature = [
        [
            sum(a * b * cost(search.x + a * one + b * other) for a in (1, -1) for b in (1, -1))
            for other in steps
        ]
        for one in steps
    ]
    values, axes = np.linalg.eigh(np.array(curvature) / (2 * _STEP) ** 2)
    moves = np.transpose([given(search.x + step).x - given(search.x - step).x for step in steps])
    extra = moves / (2 * _STEP) @ axes / np.sqrt(np.maximum(values, _LEAST_CURVATURE))
    root = np.hstack([mode.root, extra * ~mode.at_bound[:, None]])
    return replace(mode, root=root, converged=mode.converged and bool(search.success))


_MOST_EXCESS = 0.05  # a penalty leaves a little of the catch untaken, but no more than this


class Fit:
    """A stock's model, ready to fit.

    Its weights and last year of data can change without a rebuild.

    `reuse` is an earlier fit whose model differs only in `Builder.data`. Its graph is
    taken over, so it must not be used afterwards.
    """

    def __init__(self, stock: StockModel, *, reuse: "Fit | None" = None, freed: str = "") -> None:
        self.stock, self.settings = stock, stock.settings
        self.builder = builder = stock.built(freed)
        if reuse is None:
            self.density = Density(builder.model, builder.outputs, builder.log_jacobian)
        else:
            self.density = reuse.density
            for data in builder.model.data_vars:
                self.density.set_data(data.name, data.get_value())
        self.weights = {name: self.settings.weights.get(name, 1.0) for name in builder.weights}
        self.last_year = int(stock.years[-1])
        self.labels = np.array(
            [
                label
                for name, shape in self.density.shapes.items()
                for label in builder.labels.get(name)
                or [f"{name}{list(cell) or ''}" for cell in np.ndindex(shape)]
            ]
        )
        # With process error, the SDs have no joint mode: one would fall to 0 as another grew.
        self.held = np.isin(self.labels, builder.spreads) & builder.has_process_error

    def set_weights(self, weights: Mapping[str, float]) -> None:
        self.weights |= weights
        for name, weight in weights.items():
            self.density.set_data(self.builder.weights[name].name, float(weight))

    def set_last_year(self, year: int) -> None:
        """Ignore the data of later years."""
        self.last_year = year
        self.density.set_data(self.builder.last_year.name, float(year))
        for inputs, make in self.builder.by_last_year:
            for data, values in zip(inputs, make(year), strict=True):
                self.density.set_data(data.name, values)

    @contextmanager
    def switched(self, name: str, value: float) -> Iterator[None]:
        """Set one of the model's `Builder.switch` factors to another value inside the block."""
        self.density.set_data(name, value)
        try:
            yield
        finally:
            self.density.set_data(name, 1.0)

    def find_mode(self, start: np.ndarray | None = None) -> Mode:
        """Find the posterior mode, without checking it.

        By default, try each of the settings' starts.
        """
        density = self.density
        start = self._search() if start is None else start
        if self.held.any():
            return find_marginal_mode(density.log_density, start, density.bounded, self.held)
        return find_mode(density.log_density, start, density.bounded)

    def sampler_density(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        return self.density.log_density(x, jacobian=True)

    def check(self, mode: Mode) -> list[Notice]:
        """Raise an error if `mode` is not a usable result.

        Otherwise return any warnings about it.
        """
        notices = self.check_catches(mode)
        if mode.flat.any():
            raise FitError(
                f"The fit did not converge: the data and priors do not determine "
                f"{listing(self.labels[mode.flat], 6)}. They may be known only in "
                "combination: fix some, or give them informative priors."
            )
        if not mode.converged:
            slopes = np.abs(self.density.log_density(mode.x)[1]) * np.linalg.norm(mode.root, axis=1)
            raise FitError(
                "The search for the mode did not converge; it was still moving in "
                f"{listing(self.labels[np.argsort(-slopes)[:3]])}. Give these a `start` or firmer "
                "priors, or raise `starts`."
            )
        if mode.at_bound.any():
            message = (
                f"At the mode, {listing(self.labels[mode.at_bound])} lies on a bound. It is held "
                "there, so the other errors are too small."
            )
            remedy = (
                "Widen the bound or use an informative prior; or sample, without "
                f"{spell('mpd', True)}."
            )
            notices.append(Notice("at-bound", message, remedy))
        return notices

    def check_catches(self, mode: Mode) -> list[Notice]:
        if not np.isfinite(mode.log_density):
            raise FitError(
                "The model cannot be evaluated at its starting values. Check the fixed values "
                "and units, and give the priors a plausible `start`."
            )
        excess = self.density.outputs(mode.x).get("excess", np.zeros((1, 1)))
        if not excess.any():
            return []
        row = int(excess.max(axis=1).argmax())
        catch = " ".join(["the catch", self.builder.limited[row]]).strip()
        if excess.max() > _MOST_EXCESS:
            years = self.stock.years[excess[row] > _MOST_EXCESS]
            raise InputError(
                f"The stock cannot supply {catch} in {listing(years, 6)}: within the exploitation "
                f"cap, the best fit takes as little as {np.exp(-excess.max()):.0%} of it. Check "
                "that catches are in tonnes; then allow a larger stock (its fixed size or upper "
                "bound), or raise the cap or `catch_penalty`."
            )
        years = self.stock.years[excess[row] > 0]
        message = (
            f"The stock can only just supply {catch} in {listing(years)}: "
            "the exploitation cap, more than the data, sets its size."
        )
        return [Notice("at-cap", message, "Treat the biomass as a minimum, and try other caps.")]

    def residual_summary(self, values: Values) -> pd.DataFrame:
        """Each data set's weight, likelihood and SD of normalised residuals, at one point."""
        rows = []
        for name, data in self.builder.data_sets.items():
            residuals = values[f"residual:{name}"]
            counted = np.abs(residuals) >= data.ignore_below
            if "fishing_year" in data.rows:
                counted &= ~(data.rows["fishing_year"] > self.last_year).to_numpy()
            rows.append(
                (
                    name,
                    int(counted.sum()),
                    self.weights.get(name, np.nan),
                    np.std(residuals[counted], ddof=1) if counted.sum() > 1 else np.nan,
                    -float(values[f"log_likelihood:{name}"]),
                )
            )
        return pd.DataFrame(rows, columns=["data_set", "n", "weight", "sdnr", "neg_log_likelihood"])

    def _search(self) -> np.ndarray:
        """Maximise the sampler's density from each start.

        Its Jacobian keeps early steps away from the bounds.
        """
        start, rng = self.density.start, np.random.default_rng(self.settings.seed)
        scatter = rng.standard_normal((self.settings.starts, len(start)))
        scatter[0] = 0
        scatter[:, self.held] = 0

        def density(x: np.ndarray) -> tuple[float, np.ndarray]:
            value, gradient = self.sampler_density(x)
            return value, np.where(self.held, 0, gradient)

        ends = [climb(density, start + shift, 1e-6) for shift in scatter]
        heights = np.nan_to_num([self.sampler_density(x)[0] for x in ends], nan=-np.inf)
        return ends[int(heights.argmax())]
