"""Run the No-U-Turn Sampler (NUTS) with nutpie.

This is the only file that uses nutpie, including its undocumented `from_pyfunc`.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cpue.caches import quiet_libraries
from cpue.errors import FitError
from cpue.parallel import core_count

LogDensity = Callable[[np.ndarray], tuple[float, np.ndarray]]
Progress = Callable[..., None]


@dataclass(frozen=True)
class Chains:
    """Draws by variable, each chain × draw × the variable's own shape."""

    draws: dict[str, np.ndarray]
    divergences: int
    gradient_evaluations: int
    divergent_ends: np.ndarray  # divergence × element; empty unless `keep_ends` was asked for

    def pooled(self, name: str) -> np.ndarray:
        values = self.draws[name]
        return values.reshape(-1, *values.shape[2:])


def sample_model(
    model: Any,
    *,
    draws: int = 1000,
    tune: int = 1000,
    chains: int = 4,
    seed: int = 0,
    target_accept: float = 0.9,
    var_names: Sequence[str] | None = None,
    initial_points: Mapping[str, Any] | None = None,
    progress: Progress | None = None,
) -> Chains:
    """Compile a PyMC model with numba and sample it, with a diagonal mass matrix.

    Compiling takes about a minute. It suits a model with large arrays, such as that of length
    frequencies, which the tape would evaluate too slowly.
    """
    with quiet_libraries():
        import nutpie

        compiled = nutpie.compile_pymc_model(
            model, var_names=var_names, initial_points=initial_points
        )
    return _run(compiled, draws, tune, chains, core_count(), seed, target_accept, progress)


def sample_density(
    log_density: LogDensity,
    centre: np.ndarray,
    covariance: np.ndarray,
    *,
    draws: int = 1000,
    tune: int = 1000,
    chains: int = 4,
    seed: int = 0,
    target_accept: float = 0.9,
    threads: bool = False,
    keep_ends: bool = False,
    progress: Progress | None = None,
) -> Chains:
    """Sample a function that gives a log density and its gradient. The draws are named `x`.

    `centre` and `covariance` give a normal approximation, which serves as a dense mass matrix and
    supplies the starting values. Ask for `threads` only if the function is thread-safe.
    `keep_ends` records where divergent paths ended, which takes several times the draws' memory.
    """
    with quiet_libraries():
        from nutpie.compiled_pyfunc import from_pyfunc

    root, size = np.linalg.cholesky(covariance), len(centre)

    def whitened(z: np.ndarray) -> tuple[float, np.ndarray]:
        with np.errstate(all="ignore"):
            value, gradient = log_density(centre + root @ z)
            return float(value), gradient @ root

    def start(chain_seed: int) -> np.ndarray:
        """Draw from the approximation, and shrink the draw until its density is plausible."""
        z = np.random.default_rng(chain_seed).standard_normal(size)
        floor = whitened(np.zeros(size))[0] - 10 - 2 * size
        for _ in range(30):
            if whitened(z)[0] > floor:
                break
            z *= 0.7
        return z

    compiled = from_pyfunc(
        size,
        lambda: whitened,
        lambda *_: lambda z: {"x": centre + root @ z},
        [np.dtype("float64")],
        [(size,)],
        ["x"],
        make_initial_point_fn=start,
    )
    cores = core_count() if threads else 1
    found = _run(compiled, draws, tune, chains, cores, seed, target_accept, progress, keep_ends)
    return replace(found, divergent_ends=centre + found.divergent_ends.reshape(-1, size) @ root.T)


def _run(
    compiled: Any,
    draws: int,
    tune: int,
    chains: int,
    cores: int,
    seed: int,
    target_accept: float,
    progress: Progress | None,
    keep_ends: bool = False,
) -> Chains:
    import nutpie

    sampler = nutpie.sample(
        compiled,
        draws=draws,
        tune=tune,
        chains=chains,
        cores=min(cores, chains),
        seed=seed,
        target_accept=target_accept,
        save_warmup=False,
        store_divergences=keep_ends,
        progress_bar=False,
        blocking=False,
    )
    try:
        trace = _wait(sampler, f"Sampling {chains} chains of {tune} + {draws}", progress)
    except KeyboardInterrupt:  # nutpie's own handling would hand back the part that was drawn
        sampler.cancel()
        raise
    except RuntimeError as error:
        raise FitError(f"The sampler stopped: {error}. Check the priors and starts.") from error
    posterior, statistics = trace["posterior"], trace["sample_stats"]
    return Chains(
        {str(name): np.asarray(posterior[name]) for name in posterior.data_vars},
        int(np.sum(statistics["diverging"].values)),
        int(np.sum(statistics["n_steps"].values)),
        _divergent_ends(statistics),
    )


def _divergent_ends(statistics: Any) -> np.ndarray:
    """Return where divergent transitions ended, except those whose density was not finite."""
    diverging = statistics["diverging"].values.astype(bool)
    if not diverging.any() or "divergence_end" not in statistics:
        return np.zeros(0)
    ends = statistics["divergence_end"].values[diverging]
    return ends[np.isfinite(ends).all(axis=1)]


def _wait(sampler: Any, message: str, progress: Progress | None) -> Any:
    while True:
        if progress:
            progress(message)
        try:
            return sampler.wait(timeout=5)
        except TimeoutError:
            continue
