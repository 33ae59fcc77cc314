"""Rebuild reports/process-error: python analyses/process_error.py"""

from pathlib import Path

import pandas as pd
from report_tables import write_report

import cpue
from cpue.settings import read_toml
from cpue.simulator import Scenario

ROOT = Path(__file__).resolve().parents[1]
VAGUE = {"prior": "lognormal", "median": 0.4, "sd": 1}
# As in the experiment: the simulated dynamics as one pool, with M known.
MODELS = {
    "surplus-production": {"model": "schaefer", "r": VAGUE | {"upper": 2}},
    "delay-difference": {
        "model": "delay-difference",
        "M": Scenario().stock.natural_mortality,
        "growth_rate": VAGUE,
        "steepness": 1,
    },
}
OPENING = """# Coverage of stock status, with and without process error

Each row is 100 synthetic coasts from the simulator, with the settings of
`analyses/assessment-bias.toml`. The assessment is given the true catches, and the true biomass as
its index with a CV of 0.05. It treats the coast as one pool and is fitted at the mode. `covered` is
the share of coasts whose true final status lies within the 95% limits, and `status_ratio` the mean
of estimated ÷ true final status. Rebuild with `python analyses/process_error.py`."""


def coverage(dynamics, process_error):
    settings = read_toml(ROOT / "analyses" / "assessment-bias.toml")
    settings |= {"runs": 100, "models": [], "sweep": {"dynamics": [dynamics]}}
    settings["assessment"]["biomass_dynamics"] = MODELS[dynamics] | {"process_error": process_error}
    out = ROOT / "out" / f"process-error-{dynamics}-{process_error}"
    cpue.run_experiment(settings, out=out, workers=1, report=False)
    found = pd.read_csv(out / "depletion_summary.csv").iloc[0]
    row = {"dynamics": dynamics, "process_error": "estimated" if process_error else "none"}
    return row | dict(found[["runs", "failed", "covered"]], status_ratio=found["end_ratio"])


if __name__ == "__main__":
    table = pd.DataFrame(coverage(name, used) for name in MODELS for used in (False, True))
    write_report(ROOT / "reports" / "process-error", OPENING, {"coverage": ("Coverage", table)})
