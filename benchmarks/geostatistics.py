"""Whole geostatistical commands with no report, optionally beside another checkout.

python benchmarks/geostatistics.py [CASE...] [--earlier CHECKOUT] [--data FOLDER] [--repeats N]
"""

import argparse
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

from measure import HERE, as_typed, in_turns

TOWS = {"5k": 5000, "20k": 20_000, "100k": 100_000, "million": 1_000_000}
# In a process of its own, since a child's peak memory is never less than its parent's.
WRITE = """
import sys
from analyses.synthetic_surveys import Survey
tows, grid, _ = Survey(tows=int(sys.argv[1]), years=20, cells_across=60).draw()
tows.round(4).to_csv(sys.argv[2], index=False)
grid.to_csv(sys.argv[3], index=False)
"""


def inputs(case: str, data: Path, scratch: Path) -> list[object]:
    if case == "cod":
        tows, grid = (data / "public" / f"cod_survey_{name}.csv" for name in ("tows", "grid"))
        return [tows, "--grid", grid, "--formula", "density ~ year"]
    tows, grid = scratch / "tows.csv", scratch / "grid.csv"
    subprocess.run([sys.executable, "-c", WRITE, str(TOWS[case]), tows, grid], cwd=HERE, check=True)
    return [tows, "--grid", grid]


def row(case: str, checkouts: list[Path], data: Path, repeats: int) -> str:
    with tempfile.TemporaryDirectory() as scratch:
        arguments = ["standardise", *inputs(case, data, Path(scratch)), "--no-report"]
        arguments += ["--model", "geostatistical", "--family", "tweedie"]
        runs = [
            partial(as_typed, *arguments, "--out", Path(scratch, str(number)), checkout=checkout)
            for number, checkout in enumerate(checkouts)
        ]
        ours, *earlier = costs = in_turns(repeats, *runs)
    cells = [f"{cost.wall:.1f} | {cost.seconds:.1f} | {cost.gigabytes:.2f}" for cost in costs]
    return " | ".join([*cells, *(f"{cost.wall / ours.wall:.2f}" for cost in earlier)])


def main() -> None:
    known = ["cod", *TOWS]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(known))
    parser.add_argument("--earlier", type=Path, help="a checkout to compare a change with")
    parser.add_argument("--data", type=Path, default=Path("../shared/data"))
    parser.add_argument("--repeats", type=int, default=3)
    given = parser.parse_args()
    cases = given.cases or known
    if not set(cases) <= set(known):
        parser.error(f"the cases are {', '.join(known)}")
    if "cod" in cases and not given.data.is_dir():
        parser.error("give the folder that has the cod survey with --data")
    checkouts = [HERE, *filter(None, [given.earlier])]
    print(
        "| Case | s | CPU s | GB |"
        + " Earlier: s | CPU s | GB | Earlier ÷ ours |" * bool(given.earlier)
    )
    print("|---|" + "--:|" * (4 * len(checkouts) - 1))
    for case in cases:
        print(
            f"| `{case}` | {row(case, checkouts, given.data.resolve(), given.repeats)} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
