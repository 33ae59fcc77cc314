"""Rebuild reports/paua: `python analyses/paua.py`. `--reuse` keeps the finished runs in out/."""

import shutil
import sys
from pathlib import Path

import numpy as np
import pandas as pd

import cpue
from cpue.storage import read_run, write_table

ROOT = Path(__file__).resolve().parents[1]
DATA, OUT, REPORTS = ROOT / "data", ROOT / "out", ROOT / "reports" / "paua"
SPATIAL = DATA / "paua-synthetic" / "spatial"
LIMITS = ["estimate", "lower", "upper"]
FIGURES = {
    "pau4": ["history", "indices"],
    "pau4-posterior": ["history"],
    "paua-spatial": ["regions", "projections", "sensitivities"],
}


def run(name, workflow, source=None, **options):
    if "--reuse" not in sys.argv or not (OUT / name / "run.json").exists():
        print(f"Running {name}", flush=True)
        workflow(source or ROOT / "analyses" / f"{name}.toml", out=OUT / name, **options)


def read(name, table):
    return pd.read_csv(OUT / name / f"{table}.csv")


def beside_published(name, columns):
    """Quantities and 2007 indicators, beside the report's. A probability has no limits."""
    quantities = read(name, "quantities").set_index("name")[LIMITS]
    mean_catch_kg = 1000 * pd.read_csv(DATA / "pau4" / "catch.csv")["catch"].mean()
    quantities.loc["ln_R0"] = np.log(quantities.loc["R0"] / mean_catch_kg)
    risk = read(name, "risk").query("current_biomass == 'all'").set_index("indicator")
    risk["estimate"] = risk["median"].fillna(risk["mean"])
    published = pd.read_csv(DATA / "pau4" / "published.csv", index_col=["name", "report_name"])
    published = published[columns].dropna(how="all").add_prefix("published_").reset_index()
    return published.join(pd.concat([quantities, risk[LIMITS]]), on="name").dropna(
        subset="estimate"
    )


def beside_truth(name, folder):
    """Parameters, then B0 and final stock status by region and in all."""
    truth = pd.read_csv(folder / "true_parameters.csv", index_col="name")["value"]
    last = pd.read_csv(folder / "true_trajectory.csv").groupby("region").last()
    parts = {f"[{region}]": row for region, row in last.iterrows()} | {"": last.sum()}
    for label, row in parts.items():
        truth[f"B0{label}"] = row["unfished_spawning_biomass"]
        truth[f"B_current/B0{label}"] = row["spawning_biomass"] / truth[f"B0{label}"]
    table = truth.rename("true").reset_index().merge(read(name, "quantities")[["name", *LIMITS]])
    return table.assign(covered=table["true"].between(table["lower"], table["upper"]))


def main():
    run("pau4", cpue.assess, mpd=True)
    run("pau4-posterior", cpue.assess)
    run("paua-single", cpue.assess)
    run("paua-index", cpue.standardise, SPATIAL / "pcelr.csv", model="glmm-region")
    run("paua-lengths", cpue.standardise_lengths, SPATIAL / "lengths.csv")
    run("paua-spatial", cpue.assess, index=OUT / "paua-index")

    sampled = ["pau4-posterior", "paua-single", "paua-spatial"]
    trials = ["sensitivity", "B0", "B_current/B0", "V_current", "U_current", "M", "D_a"]
    tables = {
        "pau4-mode": beside_published("pau4", ["mode"]),
        "pau4-sensitivities": read("pau4", "sensitivities").filter(regex="^sens|^[BUVr]"),
        "pau4-posterior": beside_published("pau4-posterior", ["median", "lower", "upper"]),
        "recovery-single": beside_truth("paua-single", SPATIAL.with_name("single")),
        "recovery-spatial": beside_truth("paua-spatial", SPATIAL),
        "spatial-comparison": read("paua-spatial", "sensitivities")[trials],
        "sampling": pd.DataFrame(
            {"run": name, **read_run(OUT / name)["diagnostics"]} for name in sampled
        ),
    }
    for name, table in tables.items():
        write_table(table, REPORTS / f"{name}.csv", digits=4)
    for name, figures in FIGURES.items():
        for figure in figures:
            shutil.copy(OUT / name / "figures" / f"{figure}.png", REPORTS / f"{name}-{figure}.png")


if __name__ == "__main__":
    main()
