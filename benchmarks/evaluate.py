"""CPU time of `cpue evaluate`: 20 yearly reviews with `glmm`, on the default coast of 50 areas.

Run as `python benchmarks/evaluate.py [REPLICATES]`. The peer is the loop that a user would write,
which reads and fits the whole logbook afresh each year.
"""

import sys
import tempfile
import time
from pathlib import Path

from measure import command

from cpue.indices import compute_indices
from cpue.logbook import read_logbook
from cpue.models import ModelSpec, fit_model
from cpue.simulator import Scenario, Simulator

SETTINGS = """
history_years = 10
years = 20
[procedures.glmm]
rule = { kind = "plateau", tonnes = 90, closure = 0.1, left = 0.5 }
"""


def plain_loop(seed: int) -> float:
    start, simulator = time.process_time(), Simulator(Scenario(years=30, seed=seed))
    for _ in range(10):
        simulator.advance()
    for year in range(2012, 2032):
        records = simulator.fishery().logbook.query(f"fishing_year <= {year - 2}")
        fit = fit_model(read_logbook(records), ModelSpec(model="glmm"))
        index = compute_indices(fit)[0].table["index"]
        level = index.iloc[-1] / index[:3].prod() ** (1 / 3)
        simulator.advance(90_000 * min(max((level - 0.1) / 0.4, 0), 1))
    return time.process_time() - start


def main() -> None:
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 100
    plain = min(plain_loop(1) for _ in range(2))
    with tempfile.TemporaryDirectory() as folder:
        (file := Path(folder, "glmm.toml")).write_text(SETTINGS, encoding="utf-8")
        cost = command("evaluate", file, "--runs", count, "--workers", 1, "--out", f"{folder}/out")
    print(f"{count} replicates, the whole command: {cost.seconds:.0f} s, {cost.gigabytes:.2f} GB")
    print(f"The plain loop: {plain:.1f} s a replicate, or {count * plain / cost.seconds:.1f} times")


if __name__ == "__main__":
    main()
