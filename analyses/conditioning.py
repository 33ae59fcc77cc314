"""Check that conditioning recovers a synthetic fishery's scale, with reliable limits.

Run as `python analyses/conditioning.py`. It writes reports/management/conditioning_check.csv.
"""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import cpue
from cpue.storage import write_table

SEEDS, DRAWS = range(101, 113), 20
# The operating model does not include these mechanisms.
TRUTHS = {
    "as modelled": {},
    "hidden reefs and larvae": {"reefs_per_area": 3, "steepness": 0.6, "size_sd": 0.5},
}
SETTINGS = {"years": 1, "procedures": {"constant": {"rule": "constant"}}}


def check(truth: str, seed: int) -> dict[str, object]:
    scenario = {
        "stock": {"areas": 12, "unfished_tonnes": 360},
        "fleet": {"divers": 4},
        "quota": {"level": np.random.default_rng(seed).uniform(1.2, 2.2), "cut_to": 0.5},
        "mechanisms": {"shared_recruitment_sd": 0.3} | TRUTHS[truth],
    }
    fishery = cpue.simulate(scenario, seed=seed)
    landings = fishery.biomass[["fishing_year", "catch"]].rename(columns={"catch": "catch_kg"})
    fit = cpue.standardise(fishery.logbook, model="depletion", starts_unfished=True)
    options = {"condition_on": fit, "catch_history": landings, "runs": DRAWS, "workers": 1}
    result = cpue.evaluate(SETTINGS | {"seed": seed}, **options)
    runs, warned = result.table("runs"), any(notice.warning for notice in result.notices)
    row: dict[str, object] = {"truth": truth, "seed": seed}
    known = {
        "unfished_tonnes": 360,
        "msy_tonnes": fishery.areas["msy"].sum() / 1000,
        "starting_depletion": fishery.biomass["depletion"].iloc[-1],
    }
    for name, true in known.items():
        # Weibull plotting positions give a range that contains a new draw 90% of the time.
        low, middle, high = np.quantile(runs[name] / true, [0.05, 0.5, 0.95], method="weibull")
        row |= {f"{name}_ratio": middle, f"{name}_lower": low, f"{name}_upper": high}
        row[f"{name}_covered"] = bool(low <= 1 <= high)
    return row | {"index_error": runs["index_error"].median(), "warned": warned}


def main() -> None:
    warnings.simplefilter("ignore", cpue.CpueWarning)
    table = pd.DataFrame(check(truth, seed) for truth in TRUTHS for seed in SEEDS)
    write_table(table, Path(__file__).parents[1] / "reports/management/conditioning_check.csv", 3)
    print(table.drop(columns="seed").groupby("truth").agg(["median", "mean"]).T.round(3))


if __name__ == "__main__":
    main()
