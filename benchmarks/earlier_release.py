"""Check a change for slowdowns, by timing fits, reports and a study against another checkout.

python benchmarks/earlier_release.py CHECKOUT [fits] [report] [study] [--data FOLDER] [--repeats N]

The two checkouts run alternately, so that both meet the same load on the machine.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
import tomllib
from functools import partial
from pathlib import Path

from measure import HERE, ONE_THREAD, as_typed, in_turns

COAST, COD = "synthetic/coast_logbook.csv", "public/cod_survey_tows.csv"
TRAWL, URCHIN = "public/trawl_shots.csv", "public/urchin_dive_landings.csv"
COLUMNS = {
    COAST: {},
    COD: {"fishing_year": "year", "x": "X", "y": "Y"},
    TRAWL: {"fishing_year": "Year"},
    URCHIN: {"fishing_year": "ANO_ARR"},
}
STUDY, STUDY_RUNS = HERE / "analyses/spatial-bias.toml", 480
BY_DEPTH = "density ~ fishing_year + poly(log(depth), 2)"
CASES = {
    "glm": (COAST, {"model": "glm"}),
    "glmm": (COAST, {"model": "glmm"}),
    "glmm-sp": (COAST, {"model": "glmm-sp"}),
    "space-time": (COAST, {"model": "space-time"}),
    "splines": (
        TRAWL,
        {"formula": "catch_kg ~ fishing_year + s(Depth) + s(Long)*s(Lat) + (1|Vessel)"},
    ),
    "gamma GLMM": (
        URCHIN,
        {
            "formula": "CAPTURA ~ fishing_year + log(ESFUERZO) + (1|EMBARC) + (1|PROCED)",
            "family": "gamma",
        },
    ),
    "Tweedie GLM": (COD, {"formula": BY_DEPTH, "family": "tweedie"}),
    "delta GLM": (COD, {"formula": BY_DEPTH, "family": "delta-gamma"}),
    "geostatistical": (
        COD,
        {"formula": BY_DEPTH, "family": "tweedie", "model": "geostatistical", "knots": 100},
    ),
}


def serve(data: Path) -> None:
    """Time each case that is named on standard input, or the study's run of that number."""
    from cpue.experiment import ExperimentSettings
    from cpue.experiment.execution import Work
    from cpue.experiment.settings import plan_runs
    from cpue.indices import compute_indices
    from cpue.logbook import read_logbook
    from cpue.models import ModelSpec, fit_model

    logbooks = {file: read_logbook(data / file, columns=roles) for file, roles in COLUMNS.items()}
    written = tomllib.loads(STUDY.read_text(encoding="utf-8"))
    settings = ExperimentSettings(**{k: v for k, v in written.items() if k != "format_version"})
    runs = plan_runs(settings)
    for case in map(str.strip, sys.stdin):
        start = time.process_time()
        if case in CASES:
            file, spec = CASES[case]
            compute_indices(fit_model(logbooks[file], ModelSpec(**spec)))
        else:
            record = Work(settings, {})(runs[int(case)])
            assert all(fit["status"] == "ok" for fit in record["fits"])
        print(time.process_time() - start, flush=True)


def start_worker(checkout: Path, data: Path) -> subprocess.Popen[str]:
    return subprocess.Popen(
        [sys.executable, __file__, "serve", "--data", str(data)],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
        env=os.environ | ONE_THREAD | {"PYTHONPATH": str(checkout.resolve())},
    )


def seconds(worker: subprocess.Popen[str], case: str) -> float:
    assert worker.stdin and worker.stdout
    print(case, file=worker.stdin, flush=True)
    return float(worker.stdout.readline())


def show(case: str, now: float, before: float) -> None:
    print(f"| {case} | {now:.3g} | {before:.3g} | {now / before:.2f} |", flush=True)


def fits(arguments: argparse.Namespace, scratch: Path) -> None:
    """Time each fit and its index in a warm process, keeping the fastest repeat."""
    data = arguments.data
    with start_worker(HERE, data) as new, start_worker(arguments.checkout, data) as old:
        for case in CASES:
            turns: list[tuple[float, float]] = []
            while len(turns) < arguments.repeats or sum(map(sum, turns)) < 3:  # more, if short
                turns.append((seconds(new, case), seconds(old, case)))
            show(f"{case} (CPU s)", *map(min, zip(*turns, strict=True)))


def report(arguments: argparse.Namespace, scratch: Path) -> None:
    """Time what the report adds to the command, including diagnostics that only it needs."""
    for model in ("glmm", "space-time"):
        start = ("standardise", arguments.data / COAST, "--model", model, "--out")
        runs = [
            partial(as_typed, *start, scratch / f"{number}-{len(flags)}", *flags, checkout=checkout)
            for number, checkout in enumerate((HERE, arguments.checkout))
            for flags in ([], ["--no-report"])
        ]
        in_turns(1, *runs[::2])  # fills the caches
        new, new_bare, old, old_bare = (cost.wall for cost in in_turns(arguments.repeats, *runs))
        show(f"{model}, with no report (s)", new_bare, old_bare)
        show(f"{model}, added by the report (s)", new - new_bare, old - old_bare)


def study(arguments: argparse.Namespace, scratch: Path) -> None:
    """Time the first few runs of the study's two cases, and scale up to the whole study."""
    data, count = arguments.data, 2 * arguments.runs
    with start_worker(HERE, data) as new, start_worker(arguments.checkout, data) as old:
        # The cases alternate. The first turn only loads the kernels, as a worker does once.
        turns = [(seconds(new, str(run)), seconds(old, str(run))) for run in (0, *range(count))]
    minutes = (sum(each) / count * STUDY_RUNS / 60 for each in zip(*turns[1:], strict=True))
    show(f"The study, scaled up from {count} runs (CPU-minutes)", *minutes)


PARTS = {part.__name__: part for part in (fits, report, study)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("checkout", type=Path, help="a folder that holds the other `cpue` package")
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    parser.add_argument("--data", type=Path, default=Path("../shared/data"))
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--runs", type=int, default=6, help="of each case of the study")
    arguments = parser.parse_args()
    if arguments.checkout == Path("serve"):
        serve(arguments.data)
        return
    if not set(arguments.parts) <= set(PARTS):
        parser.error(f"the parts are {', '.join(PARTS)}")
    if not (arguments.checkout / "cpue").is_dir() or not arguments.data.is_dir():
        parser.error("give a checkout of cpue, and the data folder with --data")
    print("| Case | Now | Earlier | Ratio |\n|---|--:|--:|--:|")
    with tempfile.TemporaryDirectory() as scratch:
        for name in arguments.parts or PARTS:
            PARTS[name](arguments, Path(scratch))


if __name__ == "__main__":
    main()
