"""Rebuild reports/process-error: python analyses/process_error.py"""

from pathlib import Path

import pandas as pd
from report_tables import write_report

from cpue.experiment.execution import yearly_use
from cpue.experiment.settings import AssessmentLoop, ExperimentSettings, plan_runs
from cpue.experiment.stock_status import assess_indices, matching_model
from cpue.settings import read_toml
from cpue.simulator import run_scenario

ROOT = Path(__file__).resolve().parents[1]
OPENING = """# Coverage of stock status, with and without process error

Each row is 100 synthetic coasts from the simulator, with the settings of
`analyses/assessment-bias.toml`. The assessment is given the true catches, and the true biomass as
its index with a CV of 0.05. It treats the coast as one pool and is fitted at the mode. `covered`
counts the coasts whose true final status lies within the 95% limits; a failed fit counts as a miss.
`ratio` (estimated ÷ true final status) and `width` (upper ÷ lower limit) are medians.
Rebuild with `python analyses/process_error.py`."""


def scores(run):
    fishery = run_scenario(run.scenario)
    truth = yearly_use(fishery)["depletion"].iloc[-1]
    for used in (False, True):
        model = matching_model(run.scenario) | {"process_error": used}
        (fit,) = assess_indices(fishery, [], AssessmentLoop(biomass_dynamics=model))
        row = {"dynamics": run.scenario.dynamics, "process_error": "estimated" if used else "none"}
        if fit["status"] != "ok":
            yield row | {"failed": 1, "covered": 0}
            continue
        row |= {"failed": 0, "covered": int(fit["lower"] <= truth <= fit["upper"])}
        yield row | {"ratio": fit["depletion"][-1] / truth, "width": fit["upper"] / fit["lower"]}


if __name__ == "__main__":
    settings = read_toml(ROOT / "analyses" / "assessment-bias.toml") | {"runs": 100}
    runs = plan_runs(ExperimentSettings(**settings))
    rows = pd.DataFrame(row for run in runs for row in scores(run))
    summary = {"failed": "sum", "covered": "sum", "ratio": "median", "width": "median"}
    table = rows.groupby(["dynamics", "process_error"], sort=False).agg(summary).reset_index()
    write_report(ROOT / "reports" / "process-error", OPENING, {"coverage": ("Coverage", table)})
