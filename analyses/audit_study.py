"""Test the audit where the truth is known, and run it on two real logbooks.

python -m analyses.audit_study [stress] [coasts] [real] [--data FOLDER]    # about ten minutes

Each part rewrites its own tables in reports/audit. The README there is written from them by hand.
"""

import argparse
import resource
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import pandas as pd

import cpue
from analyses.report_tables import markdown
from cpue.auditing.flexible import BY_AREA, fit_flexible
from cpue.auditing.ground import Ground
from cpue.auditing.scenarios import Stocks, allowed_range, plan_scenarios
from cpue.auditing.settings import AuditSettings
from cpue.compat.defaults import with_defaults
from cpue.experiment.settings import ExperimentSettings, plan_runs
from cpue.experiment.standardisers import REPORTED, coastline
from cpue.logbook import AreaMap, read_logbook
from cpue.models import ModelSpec
from cpue.models.saving import Request
from cpue.report.audit import findings, index_and_range
from cpue.settings import read_settings
from cpue.simulator import run_scenario
from cpue.storage import write_table

ROOT = Path(__file__).resolve().parents[1]
OUT = ROOT / "reports" / "audit"
SEED, RUNS = 3141, 6  # neither the stress study nor the design of the audit used this seed
CASES = ["baseline", "shared information", "movement and larvae", "closed areas"]
CASES += ["expanding fishery", "uneven rebuilding", "unequal areas", "hidden reefs"]

TRAWL = ["--column", "fishing_year=Year", "--column", "area=Zone", "--column", "catch=catch_kg"]
TRAWL += ["--models", "glmm,geostatistical", "--smooths", "penalised", "--formula"]
TRAWL += ["catch ~ factor(month) + DayNight + s(Depth) + (1|vessel) + offset(log(effort))"]


def against_truth(allowed: pd.DataFrame, biomass: pd.DataFrame) -> dict[str, float]:
    """The first year is left out, since there the range and the truth are both 1 by definition."""
    table = allowed.merge(biomass[["fishing_year", "biomass"]])
    truth = table["biomass"] / table["biomass"].iloc[0]
    lower, upper = (table[name].iloc[1:] / truth.iloc[1:] for name in ("lower", "upper"))
    return {
        "held": ((lower <= 1) & (upper >= 1)).mean(),
        "end_lower": lower.iloc[-1],
        "end_upper": upper.iloc[-1],
        "span": upper.iloc[-1] / lower.iloc[-1],
        "worst_miss": max(lower.max(), 1 / upper.min(), 1),
    }


def range_alone(records: pd.DataFrame, areas: AreaMap | None = None) -> pd.DataFrame:
    """The range that a default audit gives, without its refits."""
    request = Request(read_logbook(records), ModelSpec(model=BY_AREA), areas)
    fit, scenarios = fit_flexible(request, lambda *_: None), plan_scenarios(AuditSettings(), 0)
    stocks = Stocks.draw(fit, Ground.of(fit, True), scenarios[:4], None, lambda *_: None)
    return allowed_range(stocks.table())


def stress(_: Path) -> Iterator[dict[str, object]]:
    values = read_settings(ROOT / "analyses" / "stress.toml")[0]
    values |= {"seed": SEED, "runs": RUNS, "runs_by_case": {}}
    for run in plan_runs(ExperimentSettings.model_validate(with_defaults("experiment", values))):
        if run.case not in CASES:
            continue
        fishery = run_scenario(run.scenario)
        maps: dict[str, AreaMap | None] = {run.case: None}
        if run.case == "unequal areas":
            sizes = fishery.areas["size"].to_numpy()
            maps[f"{run.case}, with weights"] = replace(coastline(len(sizes)), weights=sizes)
        for case, areas in maps.items():
            scores = against_truth(range_alone(fishery.logbook[REPORTED], areas), fishery.biomass)
            yield {"case": case, "replicate": run.replicate, **scores}


def run_command(name: str, *arguments: object) -> tuple[cpue.Audit, dict[str, object]]:
    """Audit a file in one process, and measure the CPU time and the greatest memory so far."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    with tempfile.TemporaryDirectory() as folder:
        command = ["audit", *map(str, arguments), "--workers", "1", "--out", folder]
        subprocess.run([sys.executable, "-m", "cpue", *command], check=True)
        shutil.copy(Path(folder, "figures", "range.png"), OUT / f"{name}.png")
        result = cpue.load(folder, cpue.Audit)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return result, {
        "logbook": name,
        "records": len(result.tables["groomed"]),
        "cpu_seconds": after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime,
        "gigabytes": after.ru_maxrss * 1024 / 1e9,
    }


def coasts(data: Path) -> Iterator[dict[str, object]]:
    for name in ("coast", "closed_coast", "expanding_coast"):
        result, row = run_command(name, data / "synthetic" / f"{name}_logbook.csv")
        biomass = pd.read_csv(data / "synthetic" / f"{name}_biomass.csv")
        own = against_truth(index_and_range(result), biomass)
        yield row | against_truth(result.range, biomass) | {"held_by_glmm": own["held"]}


def real(data: Path) -> Iterator[dict[str, object]]:
    urchin = ["--config", ROOT / "analyses" / "urchin.toml"]
    logbooks = {"urchin": ("urchin_dive_landings", urchin), "trawl": ("trawl_shots", TRAWL)}
    for name, (file, flags) in logbooks.items():
        result, row = run_command(name, data / "public" / f"{file}.csv", *flags)
        for table in ("ranking", "thresholds"):
            write_table(result.tables[table], OUT / f"{name}_{table}.csv", digits=4)
        yield row | findings(result)


def main() -> None:
    parts = {"stress": stress, "coasts": coasts, "real": real}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"Any of: {', '.join(parts)}.")
    parser.add_argument("--data", type=Path, default=ROOT.parent / "shared" / "data")
    options = parser.parse_args()
    OUT.mkdir(exist_ok=True)
    for name in options.parts or parts:
        table = pd.DataFrame(parts[name](options.data))
        write_table(table, OUT / f"{name}.csv", digits=4)
        if name == "stress":
            table = table.groupby("case", as_index=False).mean().drop(columns="replicate")
        print(markdown(table))


if __name__ == "__main__":
    main()
