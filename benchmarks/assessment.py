"""CPU time of whole `cpue assess` commands, including compilation.

    python benchmarks/assessment.py

It needs the folders out/paua-index and out/paua-lengths of docs/tutorial-assessment.md.
"""

import os
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

from measure import ONE_THREAD

ROOT = Path(__file__).resolve().parents[1]
# Use very few draws, so that only the start-up time is measured. They need not converge.
BRIEFLY = "\n[sampler]\nchains = 2\ntune = 50\ndraws = 50\nretries = 0\n"
CASES = {
    "Age model, to its first 200 iterations": ("hoki-synthetic", BRIEFLY, []),
    "Spatial model, --mpd with its trials": (
        "paua-spatial",
        "",
        ["--mpd", "--index", "out/paua-index"],
    ),
}


def seconds(settings: str, arguments: list[str]) -> float:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for linked in ("data", "out"):
            (folder / linked).symlink_to(ROOT / linked)
        (folder / "analyses").mkdir()
        (folder / "analyses" / "stock.toml").write_text(settings, encoding="utf-8")
        caches = {
            "NUMBA_CACHE_DIR": f"{name}/numba",
            "PYTENSOR_FLAGS": f"base_compiledir={name}/pytensor",
        }
        before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        run = subprocess.run(
            [
                sys.executable,
                "-m",
                "cpue",
                "assess",
                "analyses/stock.toml",
                "--out",
                "result",
                *arguments,
            ],
            cwd=folder,
            env=os.environ | ONE_THREAD | caches | {"PYTHONPATH": str(ROOT)},
            capture_output=True,
            text=True,
        )
    if run.returncode and "The chains did not converge" not in run.stderr:
        raise SystemExit(run.stderr)
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before


if __name__ == "__main__":
    print("| Command | CPU s |\n|---|--:|")
    for title, (analysis, extra, arguments) in CASES.items():
        settings = (ROOT / "analyses" / f"{analysis}.toml").read_text(encoding="utf-8") + extra
        print(f"| {title} | {seconds(settings, arguments):.0f} |", flush=True)
