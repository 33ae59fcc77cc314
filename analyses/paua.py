"""Rebuild reports/paua: `python analyses/paua.py`. `--reuse` keeps the finished runs in out/."""

import runpy
import shutil
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from recovery import COLUMNS, DATA_SETS, NO_TRIALS, recovery
from report_tables import verdicts, write_report

import cpue
from cpue.storage import read_run, write_table

ROOT = Path(__file__).resolve().parents[1]
DATA, OUT, REPORTS = ROOT / "data", ROOT / "out", ROOT / "reports" / "paua"
ANALYSES = ROOT / "analyses"
SPATIAL = DATA / "paua-synthetic" / "spatial"
LIMITS = ["estimate", "lower", "upper"]
FIGURES = {
    "pau4": ["history", "indices"],
    "pau4-posterior": ["history", "profile-b0"],
    "paua-spatial": ["regions", "projections", "sensitivities"],
}
FIXED = ["ln_R0", "M", "shape[cpue]"]
OPENING = """# Pāua: PAU 4 beside FAR 2004/55, and synthetic stocks beside their truth

PAU 4's length and tag data were not published, so every PAU 4 run here takes growth, selectivity
and the error scale from the report. Limits for PAU 4 are 90%.
[The manual](../../docs/length-based.md#results) discusses these tables. Rebuild them with
`python analyses/paua.py`."""
PAU4_MODE = """PAU 4: the mode

`estimate` has R0, M and the CPUE shape fixed at the published values, so its agreement in biomass
is not evidence. `freed` is the mode with those three estimated."""
PAU4_POSTERIOR = """PAU 4: the posterior, with R0, M and the CPUE shape free

These are all the rows that we can compare. {messages}

![Likelihood profile of B0](pau4-posterior-profile-b0.png)

The profile rises on the right only because R0 has reached its upper bound."""
SPATIAL_RECOVERY = f"""Four regions: {DATA_SETS} synthetic data sets, at the mode

Each index is standardised from its own logbook. Lengths are fitted as raw counts with TA1.8
weights, not through `cpue lengths`. The growth prior comes from the model that made the true
growth, and the prior on M is centred on the truth."""


def run(name, workflow, source=None, **options):
    if "--reuse" not in sys.argv or not (OUT / name / "run.json").exists():
        print(f"Running {name}", flush=True)
        workflow(source or ANALYSES / f"{name}.toml", out=OUT / name, **options)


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
    return published.join(pd.concat([quantities, risk[LIMITS]]), on="name")


def true_values(tables):
    """Parameters, then B0 and final stock status by region and in all."""
    truth = tables["true_parameters"].set_index("name")["value"]
    last = tables["true_trajectory"].groupby("region").last()
    parts = {f"[{region}]": row for region, row in last.iterrows() if region != "all"}
    for label, row in (parts | {"": last.sum()}).items():
        truth[f"B0{label}"] = row["unfished_spawning_biomass"]
        truth[f"B_current/B0{label}"] = row["spawning_biomass"] / truth[f"B0{label}"]
    return truth


def beside_truth(name, folder):
    truth = true_values({path.stem: pd.read_csv(path) for path in folder.glob("true_*.csv")})
    table = truth.rename("true").reset_index().merge(read(name, "quantities")[["name", *LIMITS]])
    return table.assign(covered=table["true"].between(table["lower"], table["upper"]))


def recover(kind, make):
    """The spatial fits take each landing's raw counts, as standardising them takes minutes."""

    def simulate(seed):
        try:
            tables = make(np.random.default_rng(seed))
        except ValueError:
            return None
        return tables, true_values(tables)

    def assess(data):
        options = {"tables": {f"../data/paua-synthetic/{kind}/{x}.csv": data[x] for x in data}}
        if kind == "spatial":
            options["tables"]["../out/paua-lengths"] = data["lengths"]
            options["index"] = cpue.standardise(data["pcelr"], model="glmm-region").index()
            options["reweighting"] = {"method": "francis", "max_weight": 1}
        return cpue.assess(ANALYSES / f"paua-{kind}.toml", mpd=True, **NO_TRIALS, **options)

    path = OUT / f"paua-recovery-{kind}.csv"
    if "--reuse" not in sys.argv or not path.exists():
        write_table(recovery(simulate, assess), path)
    return pd.read_csv(path)


def main():
    make = runpy.run_path(str(DATA / "paua-synthetic" / "make.py"))
    run("pau4", cpue.assess, mpd=True)
    run("pau4-free", cpue.assess, ANALYSES / "pau4-posterior.toml", mpd=True)
    run("pau4-posterior", cpue.assess)
    run("paua-single", cpue.assess)
    run("paua-index", cpue.standardise, SPATIAL / "pcelr.csv", model="glmm-region")
    run("paua-lengths", cpue.standardise_lengths, SPATIAL / "lengths.csv")
    run("paua-spatial", cpue.assess, index=OUT / "paua-index", mpd=True)

    modes = beside_published("pau4", ["mode"])
    modes["fixed_at_published"] = np.where(modes["name"].isin(FIXED), "yes", "")
    modes["freed"] = beside_published("pau4-free", ["mode"])["estimate"]
    sampled = ["pau4-posterior", "paua-single"]
    trials = ["sensitivity", "B0", "B_current/B0", "V_current", "U_current", "M"]
    sampling = pd.DataFrame(
        {"run": name, **read_run(OUT / name)["diagnostics"]} for name in sampled
    )
    tables = {
        "pau4-mode": (PAU4_MODE, modes),
        "pau4-sensitivities": (
            "PAU 4: sensitivities of the mode with those three fixed",
            read("pau4", "sensitivities")[[*trials[:-1], "recruited_current"]],
        ),
        "pau4-posterior": (
            PAU4_POSTERIOR.format(messages=verdicts(cpue.load(OUT / "pau4-posterior"))),
            beside_published("pau4-posterior", ["median", "lower", "upper"]),
        ),
        "pau4-bound": (
            "PAU 4: posterior medians under two upper bounds on R0",
            read("pau4-posterior", "sensitivities")[[*trials, "recruited_current"]],
        ),
        "recovery-single": (
            f"One area: {DATA_SETS} synthetic data sets, at the mode\n\n{COLUMNS} Limits are 95%.",
            recover("single", make["single_area"]),
        ),
        "recovery-spatial": (SPATIAL_RECOVERY, recover("spatial", make["four_regions"])),
        "posterior-single": (
            "One area: the shipped data set, sampled",
            beside_truth("paua-single", SPATIAL.with_name("single")),
        ),
        "mode-spatial": (
            "Four regions: the shipped data set, at the mode",
            beside_truth("paua-spatial", SPATIAL),
        ),
        "spatial-comparison": (
            "Four regions: sensitivities of that mode",
            read("paua-spatial", "sensitivities")[[*trials, "D_a"]],
        ),
        "sampling": ("Sampling", sampling.filter(regex="^(run|param|draws|diverg|m)")),
    }
    write_report(REPORTS, OPENING, tables)
    for name, figures in FIGURES.items():
        for figure in figures:
            shutil.copy(OUT / name / "figures" / f"{figure}.png", REPORTS / f"{name}-{figure}.png")


if __name__ == "__main__":
    main()
