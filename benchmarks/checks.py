"""False alarms from the checks on a logbook, and the share of a run that they take.

python benchmarks/checks.py [--data FOLDER] [--fisheries N] [--no-timing]
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from itertools import cycle
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd

import cpue
from cpue.errors import Notice
from cpue.settings import read_toml

ROOT = Path(__file__).parents[1]
Run = tuple[str, Any, dict[str, Any]]

ANSWER_CODES = {"outlier", "competing-term", "code-as-number"}
ANSWER_CODES |= {"unused-column", "column-step", "fisher-step"}
# Everything that checks records, headers or the answer, where it is called.
CHECKS = (
    "cpue.logbook.read.check_consistency",
    "cpue.logbook.read.in_common_units",
    "cpue.logbook.read.year_doubts",
    "cpue.logbook.read.spelled_roles",
    "cpue.logbook.records.guess_roles",
    "cpue.logbook.records.candidate_notices",
    "cpue.logbook.grooming.apply.check_consistency",
    "cpue.logbook.logbook.add_losses",
    "cpue.logbook.logbook.loss_notices",
    "cpue.logbook.account.account_of",
    "cpue.diagnostics.suite.answer_notices",
    "cpue.diagnostics.suite.record_notices",
    "cpue.tables.layout.find_totals",
    "cpue.tables.layout.fill_down",
)


def samples(data: Path) -> Iterator[Run]:
    for file in sorted(data.glob("synthetic/*logbook.csv")):
        yield file.name, file, {}
    for name, rules in (("celr", "paua-2004"), ("pcelr", "paua-2004"), ("pcelr", "paua-2023")):
        yield f"{name}.csv, {rules}", data / f"synthetic/{name}.csv", {"rules": rules}
    extracts = [data / "synthetic/celr.csv", data / "synthetic/pcelr.csv"]
    for file in extracts:
        yield file.name, file, {}
        yield f"{file.name}, core-fleet", file, {"rules": "core-fleet"}
    yield "celr.csv and pcelr.csv, paua-2004", extracts, {"rules": "paua-2004"}
    trawl, cod = data / "public/trawl_shots.csv", data / "public/cod_survey_tows.csv"
    yield trawl.name, trawl, {}
    yield f"{trawl.name}, depth", trawl, {"formula": "catch ~ Year + Depth + Lat + log(Effort)"}
    yield cod.name, cod, {"formula": "density ~ year + depth + depth_scaled2", "family": "tweedie"}
    for rules in (None, "paua-2004"):
        file = ROOT / "data/paua-synthetic/spatial/pcelr.csv"
        yield f"data/paua-synthetic, {rules}", file, {"rules": rules}
    for name in ("ling-longline", "ling-trawl", "dive-logger", "timed-swims"):
        yield f"analyses/{name}.toml", None, {"config": ROOT / f"analyses/{name}.toml"}


def fisheries(count: int) -> Iterator[Run]:
    """Each case of the stress study in turn, so that fleets close ground, creep and turn over."""
    cases = read_toml(ROOT / "analyses/stress.toml")["cases"]
    for seed, name in zip(range(count), cycle(cases), strict=False):
        yield f"{name}, seed {seed}", cpue.simulate(cases[name], seed=seed).logbook, {}


def alarms(runs: Iterator[Run]) -> Counter[str]:
    """Print each warning about the reading or the answer, and count the runs and the warnings."""
    counts = Counter[str]()
    for name, source, options in runs:
        result = cpue.standardise(source, draws=100, **options)
        found: list[Notice] = [
            notice
            for notice in result.account.to_announce(result.notices)
            if notice.warning and (notice.topic or notice.code in ANSWER_CODES)
        ]
        for notice in found:
            print(f"  {name}: {notice.code}: {notice.message}")
        counts.update(runs=1, warnings=len(found))
    return counts


def share_of_run(file: Path, out: Path) -> str:
    """Time the checks in a command and in a Python call, with no report to dilute their share."""
    spent = []

    def timed(function: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any, **keywords: Any) -> Any:
            start = time.process_time()
            result = function(*arguments, **keywords)
            spent.append(time.process_time() - start)
            return result

        return call

    with ExitStack() as stack:
        for name in CHECKS:
            patcher = patch(name)
            stack.enter_context(patch(name, timed(patcher.get_original()[0])))
        start = time.process_time()
        cpue.standardise(file, out=out, report=False)
        whole = time.process_time() - start
    command = [sys.executable, "-m", "cpue", "standardise", file, "--no-report", "--out", out]
    before = sum(os.times()[2:4])
    subprocess.run(command, check=True, capture_output=True)
    wholes = {"command": sum(os.times()[2:4]) - before, "call": whole}
    shares = (
        f"{sum(spent) / each:.1%} of the {name}'s {each:.2f} s" for name, each in wholes.items()
    )
    return f"{sum(spent):.3f} s, {' and '.join(shares)}"


def generated(count: int, file: Path) -> Path:
    rng = np.random.default_rng(1)
    hours = rng.uniform(1, 9, count).round(2)
    records = {
        "date": pd.Timestamp("2000-10-01") + pd.to_timedelta(rng.integers(7300, size=count), "D"),
        "vessel": rng.integers(max(count // 500, 10), size=count),
        "area": rng.integers(1, 51, count),
        "effort": hours,
        "depth": rng.uniform(2, 20, count).round(1),
        "catch": (hours * rng.lognormal(4, 0.5, count)).round(1),
    }
    pd.DataFrame(records).to_csv(file, index=False)
    return file


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=ROOT.parent / "shared/data")
    parser.add_argument("--fisheries", type=int, default=50)
    parser.add_argument("--no-timing", action="store_true")
    options = parser.parse_args()
    groups = {"Samples": samples(options.data), "Simulated": fisheries(options.fisheries)}
    for title, runs in groups.items():
        counts = alarms(runs)
        print(f"{title}: {counts['warnings']} warnings in {counts['runs']} runs", flush=True)
    if options.no_timing:
        return
    with tempfile.TemporaryDirectory() as folder:
        files = [generated(n, Path(folder, f"{n}_records.csv")) for n in (500, 1_000_000)]
        for file in (files[0], options.data / "synthetic/coast_logbook.csv", files[1]):
            print(f"{file.name}: {share_of_run(file, Path(folder, file.stem))}")


if __name__ == "__main__":
    main()
