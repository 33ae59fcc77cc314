"""Fit every named model to many varied synthetic fisheries, and list each fit that fails.

Run `make sweep`, or `python -m analyses.sweep 17 42` to repeat the fisheries with those seeds.
"""

import argparse
import sys
import time
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import connected_components
from threadpoolctl import threadpool_limits

from cpue.errors import InputError
from cpue.experiment.runner import execute
from cpue.experiment.scores import Record, describe_failure
from cpue.experiment.settings import Run
from cpue.experiment.standardisers import REPORTED, coastline
from cpue.indices import compute_indices
from cpue.logbook import AreaMap, Logbook, read_logbook
from cpue.models import ModelSpec, fit_model
from cpue.models.registry import MODELS
from cpue.simulator import Scenario, run_scenario

FISHERIES = 200
_CHANCE_OF_A_MECHANISM = 0.4
_CHANCE_OF_GAMMA = 0.15
_DRAWS = 40


def draw_scenario(seed: int) -> Scenario:
    """Each mechanism is on or off independently of the others, so that they are crossed."""
    rng = np.random.default_rng(seed)

    def between(lowest: float, highest: float) -> float:
        return float(np.exp(rng.uniform(np.log(lowest), np.log(highest))))

    areas, years, divers = (round(between(*ends)) for ends in ((3, 30), (4, 20), (2, 12)))
    some_year = int(rng.integers(1, years))
    mechanisms: list[dict[str, Any]] = [
        {"closed_share": rng.uniform(0.1, 0.6), "closed_after": some_year},
        {"expansion_years": int(rng.integers(2, years)), "initial_reach": rng.uniform(0.1, 0.5)},
        {"adult_movement": between(0.1, 5)},
        {"catchability_creep": rng.uniform(0.01, 0.05)},
        {"handling_time": between(0.3, 2)},
        {"information_sharing": rng.uniform(0.1, 0.9)},
        {"turnover": rng.uniform(0.05, 0.4), "newcomer_skill": between(0.7, 1.5)},
        {"size_sd": rng.uniform(0.2, 0.8)},
        {"reefs_per_area": int(rng.integers(2, 5))},
        {"steepness": rng.uniform(0.4, 0.9)},
        {"shared_recruitment_sd": rng.uniform(0.2, 1)},
        {"reaggregation": rng.uniform(0.2, 0.7)},
        {"unreported_share": rng.uniform(0.2, 0.95)},
        {"logbook_after": int(rng.integers(1, years // 2 + 1))},
    ]
    chosen = [each for each in mechanisms if rng.random() < _CHANCE_OF_A_MECHANISM]
    return Scenario.model_validate(
        {
            "seed": seed,
            "years": years,
            "dynamics": str(rng.choice(["delay-difference", "surplus-production"])),
            "stock": {
                "areas": areas,
                "unfished_tonnes": divers * between(50, 200),
                "productivity_sd": between(0.1, 1),
                "recruitment_sd": between(0.1, 0.6),
            },
            "fleet": {"divers": divers, "observation_sd": between(0.05, 0.6)},
            "quota": {"level": between(1, 4), "cut_after": int(rng.integers(2, years + 1))},
            "mechanisms": {name: value for each in chosen for name, value in each.items()},
        }
    )


def simulated_records(scenario: Scenario) -> pd.DataFrame:
    """The logbook, with three regions, and a position in km for each area on a winding coast."""
    records = run_scenario(scenario).logbook[REPORTED]
    # A simulated reef can yield 1e-50 kg, which no fisher would write down.
    records = records.round({"catch": 1}).query("catch > 0")
    area = records["area"]
    region = (area - 1) * 3 // scenario.stock.areas + 1
    return records.assign(region=region, x=10.0 * area, y=15 * np.sin(area / 2))


def cause_in_data(records: pd.DataFrame, model: str) -> str | None:
    """Find a reason in the records why the model cannot be fitted, ignoring the error itself."""
    if model == "depletion" and records["fishing_year"].nunique() < 3:
        return "there are records in fewer than three years"
    if model == "geostatistical" and records["area"].nunique() < 5:
        return "fewer than five places were fished"
    if model == "glm" and not all(years_are_linked(records, term) for term in ("diver", "area")):
        return "one group of years shares no diver, or no area, with the rest"
    return None


def years_are_linked(records: pd.DataFrame, term: str) -> bool:
    is_seen = pd.crosstab(records["fishing_year"], records[term]).to_numpy() > 0
    return connected_components(is_seen @ is_seen.T)[0] == 1


def fit_and_index(logbook: Logbook, spec: ModelSpec, areas: AreaMap) -> None:
    fit = fit_model(logbook, spec, areas)
    table = compute_indices(fit, draws=_DRAWS, rough_errors=True)[0].table
    fished = table[table["fishing_year"].isin(logbook.records["fishing_year"])]
    if fished.empty or not np.isfinite(fished[["index", "se_log"]]).all(axis=None):
        raise ArithmeticError("The index or its standard error is not finite in a fished year.")


def fit_models(models: Sequence[str], run: Run) -> Record:
    seed, start = run.scenario.seed, time.process_time()
    is_gamma = np.random.default_rng([seed, 1]).random() < _CHANCE_OF_GAMMA
    family = "gamma" if is_gamma else "lognormal"
    records, failures = simulated_records(run.scenario), []
    logbook, areas = read_logbook(records), coastline(run.scenario.stock.areas)
    for model in models:
        try:
            with threadpool_limits(1):
                fit_and_index(logbook, ModelSpec(model=model, family=family), areas)
        except Exception as error:
            # Only a deliberate refusal can be explained by the data. A crash or a failed
            # optimisation always counts as a failure.
            cause = cause_in_data(records, model) if isinstance(error, InputError) else None
            fit = {"seed": seed, "model": model, "family": family}
            failures.append(fit | {"message": describe_failure(error), "cause": cause})
    return {"failures": failures, "cpu_seconds": time.process_time() - start}


def sweep(seeds: Sequence[int], models: Sequence[str], workers: int | None = 1) -> int:
    """Print each failure as it is found. Return the number that have no cause in the data."""
    runs = [Run(seed, 1, "sweep", draw_scenario(seed)) for seed in seeds]
    task, failures, seconds = partial(fit_models, models), [], 0.0
    for record in execute(task, runs, workers=workers, scheduler=None, waiting=print):
        seconds += record["cpu_seconds"]
        failures += record["failures"]
        for each in record["failures"]:
            verdict = f"Expected, because {each['cause']}" if each["cause"] else "FAILED"
            fit = "seed {seed}, {model}, {family}: {message}".format(**each)
            print(f"{verdict}: {fit}", flush=True)
    unexplained = sum(each["cause"] is None for each in failures)
    print(
        f"{len(runs) * len(models):,} fits to {len(runs)} synthetic fisheries took {seconds:.0f} "
        f"CPU seconds. {len(failures)} failed, {unexplained} of them with no cause in the data."
    )
    return unexplained


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("seeds", nargs="*", type=int, help=f"Default: 1 to {FISHERIES}.")
    parser.add_argument("--workers", type=int, help="Default: one for each core.")
    parser.add_argument("--model", action="append", choices=MODELS, help="Default: all of them.")
    options = parser.parse_args(arguments)
    seeds, models = options.seeds or range(1, FISHERIES + 1), options.model or list(MODELS)
    return 1 if sweep(seeds, models, options.workers) else 0


if __name__ == "__main__":
    sys.exit(main())
