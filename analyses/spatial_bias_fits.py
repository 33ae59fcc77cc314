"""Further models for reports/spatial-bias: python analyses/spatial_bias_fits.py

Like FAR 2017/57, this fits them only to subsets of the runs, which the study's runs.csv lists.
It adds to further_fits.csv what that lacks. To fit a model afresh, name it as an argument.
"""

import argparse
from collections import defaultdict
from pathlib import Path
from typing import Any

import pandas as pd

from cpue.experiment import ExperimentSettings
from cpue.experiment.execution import Work
from cpue.experiment.results import score_tables
from cpue.experiment.runner import execute
from cpue.experiment.settings import plan_runs
from cpue.settings import load_settings
from cpue.storage import write_table

ROOT = Path(__file__).resolve().parents[1]
STUDY = ROOT / "analyses" / "spatial-bias.toml"
OUT = ROOT / "reports" / "spatial-bias"
FITS = OUT / "further_fits.csv"
# The report's tables, and the case and subset of each.
SUBSETS = {
    "C-1": ("delay-difference", "most_biased"),
    "C-2": ("delay-difference", "least_hyperdepleted"),
    "C-3": ("surplus-production", "most_biased"),
}
SHORT_RANGE = "catch ~ fishing_year + (1|diver) + besag(area) + ar1(date, area, range=10)"
# Each model's settings and tables. The first two are the study's own, repeated so that the
# others can be compared with them run by run.
MODELS: dict[str, tuple[dict[str, Any], list[str]]] = {
    "glmm": ({"model": "glmm", "indices": ["base"]}, ["C-1", "C-3"]),
    "glmm-sp-ar": ({"model": "glmm-sp-ar", "indices": ["base"]}, ["C-1", "C-3"]),
    "glmm-sp-ar-10": ({"formula": SHORT_RANGE}, [*SUBSETS]),
    "depletion": ({"model": "depletion", "indices": ["abundance"]}, ["C-1"]),
}


def members(tables: list[str]) -> set[int]:
    runs = pd.read_csv(OUT / "runs.csv")
    chosen = (runs[(runs["case"] == case) & runs[name]] for case, name in map(SUBSETS.get, tables))
    return {number for rows in chosen for number in rows["run"]}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("afresh", nargs="*", metavar="MODEL", help=", ".join(MODELS))
    afresh = parser.parse_args().afresh
    if unknown := set(afresh) - set(MODELS):
        parser.error(f"there is no model {', '.join(unknown)}; use {', '.join(MODELS)}")
    study = load_settings(ExperimentSettings, STUDY)
    scores = pd.read_csv(FITS) if FITS.exists() else pd.DataFrame({"run": [], "model": []})
    scores = scores[~scores["model"].isin(afresh)]
    wanted = {label: members(tables) for label, (_, tables) in MODELS.items()}
    plan, pending = plan_runs(study), defaultdict(list)
    for run in plan:
        done = set(scores["model"][scores["run"] == run.number])
        if labels := [name for name in MODELS if run.number in wanted[name] and name not in done]:
            pending[tuple(labels)].append(run)
    for labels, runs in pending.items():
        models = [MODELS[label][0] | {"label": label} for label in labels]
        work = Work(ExperimentSettings.model_validate(study.model_dump() | {"models": models}), {})
        for record in execute(work, runs, workers=None, scheduler=None, waiting=print):
            bias, _ = score_tables([(plan[record["run"] - 1], record)])
            scores = pd.concat([scores, bias]) if len(scores) else bias
            write_table(scores.sort_values("run", kind="stable"), FITS, digits=6)
            seconds = f"{record['cpu_seconds']:.1f} CPU-seconds"
            print(f"Run {record['run']}: {', '.join(labels)} ({seconds})", flush=True)


if __name__ == "__main__":
    main()
