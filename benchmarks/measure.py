"""Time a fit in a process of its own, on one thread. Needs Linux, and R for the peers."""

import json
import os
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}


@dataclass(frozen=True)
class Cost:
    seconds: float  # of CPU
    gigabytes: float  # the process's peak


def ours(file: Path, spec: dict[str, Any], columns: dict[str, str] | None = None) -> Cost:
    """The first fit in a fresh process, from records in memory to estimates and their errors."""
    job = json.dumps({"file": str(file), "spec": spec, "columns": columns or {}})
    return _run([sys.executable, __file__, job], timed_inside=True)


def peer(package: str, prepare: str, fit: str) -> Cost:
    """The same in R: `prepare` makes the data frame and only `fit` is timed."""
    script = f"suppressMessages(library({package})); {prepare}; cat(sum(system.time({fit})[1:2]))"
    return _run(["Rscript", "-e", script], timed_inside=True)


def command(*arguments: object) -> Cost:
    """A whole `cpue` command, with start-up, reading and writing."""
    return _run([sys.executable, "-m", "cpue", *map(str, arguments)], timed_inside=False)


def _run(arguments: list[str], timed_inside: bool) -> Cost:
    process = subprocess.Popen(arguments, stdout=subprocess.PIPE, env=os.environ | ONE_THREAD)
    assert process.stdout is not None
    output = process.stdout.read()
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"This failed: {arguments}")
    seconds = float(output.split()[-1]) if timed_inside else usage.ru_utime + usage.ru_stime
    return Cost(seconds, usage.ru_maxrss * 1024 / 1e9)


def _fit(job: dict[str, Any]) -> None:
    from cpue.logbook import read_logbook
    from cpue.models import ModelSpec, fit_model

    logbook = read_logbook(job["file"], columns=job["columns"])
    start = time.process_time()
    fit = fit_model(logbook, ModelSpec(**job["spec"]))
    fit.coefficients()
    print(time.process_time() - start)


if __name__ == "__main__":
    _fit(json.loads(sys.argv[1]))
