"""Time a project of four series on 30,000 synthetic records, with its reports and its document.

python benchmarks/project.py [--delta]

The default is a lognormal GLMM. With --delta, the catches have zeros and each series is a delta
model with a smooth of depth.
"""

import resource
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

PROJECT = """format_version = 2
files = ["tows.csv"]
[model]
family = "{prefix}lognormal"
formula = "catch ~ fishing_year + factor(month) + area + {depth} + log(effort) + (1|vessel)"
[series.all]
[series.core]
extra_rules = "core-fleet"
[series.gamma]
model.family = "{prefix}gamma"
[series.target]
keep = "target_species == 'SNA'"
[status]
reference_period = "2003-2007"
"""


def tows(zero_share: float, count: int = 30_000) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    dates = pd.Timestamp("2000-10-01") + pd.to_timedelta(rng.integers(7300, size=count), "D")
    vessel, area = rng.geometric(0.03, count).clip(max=120), rng.integers(12, size=count)
    effort, depth = rng.uniform(1, 6, count).round(1), rng.integers(20, 300, count)
    log_rate = rng.normal(3, 0.2, 20)[dates.year + (dates.month >= 10) - 2001] - (depth / 300) ** 2
    log_rate += rng.normal(0, 0.3, 121)[vessel] + rng.normal(0, 0.3, 12)[area]
    catch = effort * rng.lognormal(log_rate, 0.7) * (rng.random(count) >= zero_share)
    return pd.DataFrame(
        {
            "date": dates,
            "vessel": 4000 + vessel,
            "area": area + 1,
            "target_species": rng.choice(["SNA", "GUR"], count),
            "depth": depth,
            "effort": effort,
            "catch": catch.round(2),
        }
    )


def main(is_delta: bool) -> None:
    text = PROJECT.format(
        prefix="delta-" if is_delta else "", depth="s(depth)" if is_delta else "poly(depth, 2)"
    )
    with tempfile.TemporaryDirectory() as folder:
        tows(0.15 if is_delta else 0).to_csv(Path(folder, "tows.csv"), index=False)
        Path(folder, "project.toml").write_text(text)
        command, before = [sys.executable, "-m", "cpue", "run", "project.toml", "--out", "out"], 0.0
        for run in ("First run", "Second run, with nothing changed"):
            subprocess.run(command, cwd=folder, check=True, capture_output=True)
            used = resource.getrusage(resource.RUSAGE_CHILDREN)
            total = used.ru_utime + used.ru_stime
            print(f"{run}: {total - before:.1f} CPU-seconds", flush=True)
            before = total


if __name__ == "__main__":
    main("--delta" in sys.argv)
