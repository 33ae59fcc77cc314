"""CPU time of each kind of fit with its index, as a ratio to an earlier release's.

python benchmarks/earlier_release.py CHECKOUT [--data FOLDER] [--repeats N]

Each release keeps one process, and they take turns, so that both meet the same load.
"""

import argparse
import os
import subprocess
import sys
import time
from pathlib import Path

from measure import ONE_THREAD

COAST, COD = "synthetic/coast_logbook.csv", "public/cod_survey_tows.csv"
TRAWL, URCHIN = "public/trawl_shots.csv", "public/urchin_dive_landings.csv"
COLUMNS = {
    COAST: {},
    COD: {"fishing_year": "year", "x": "X", "y": "Y"},
    TRAWL: {"fishing_year": "Year"},
    URCHIN: {"fishing_year": "ANO_ARR"},
}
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
    """Time each case that is named on standard input."""
    from cpue.indices import compute_indices
    from cpue.logbook import read_logbook
    from cpue.models import ModelSpec, fit_model

    logbooks = {file: read_logbook(data / file, columns=roles) for file, roles in COLUMNS.items()}
    for line in sys.stdin:
        file, spec = CASES[line.strip()]
        start = time.process_time()
        compute_indices(fit_model(logbooks[file], ModelSpec(**spec)))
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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("checkout", help="a folder that holds the earlier release's `cpue`")
    parser.add_argument("--data", type=Path, default=Path("../shared/data"))
    parser.add_argument("--repeats", type=int, default=3, help="the fastest counts")
    arguments = parser.parse_args()
    if arguments.checkout == "serve":
        serve(arguments.data)
        return
    here, earlier = Path(__file__).parents[1], Path(arguments.checkout)
    if not (earlier / "cpue").is_dir() or not arguments.data.is_dir():
        parser.error("give a checkout of cpue, and the data folder with --data")
    print("| Case | Now (s) | Earlier (s) | Ratio |\n|---|--:|--:|--:|")
    with start_worker(here, arguments.data) as new, start_worker(earlier, arguments.data) as old:
        for case in CASES:
            turns: list[tuple[float, float]] = []
            while len(turns) < arguments.repeats or sum(map(sum, turns)) < 3:  # more, if short
                turns.append((seconds(new, case), seconds(old, case)))
            now, before = map(min, zip(*turns, strict=True))
            print(f"| {case} | {now:.3f} | {before:.3f} | {now / before:.2f} |", flush=True)


if __name__ == "__main__":
    main()
