"""Time a fit or a command in a process of its own. Needs Linux, and R for the peers."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import astuple, dataclass
from pathlib import Path
from statistics import median
from typing import Any

HERE = Path(__file__).resolve().parents[1]
ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}


@dataclass(frozen=True)
class Cost:
    seconds: float  # of CPU
    gigabytes: float  # the process's peak
    wall: float = 0.0  # the seconds that a user waits for the whole process


def ours(file: Path, spec: dict[str, Any], columns: dict[str, str] | None = None) -> Cost:
    """The first fit in a fresh process, from records in memory to estimates and their errors."""
    job = json.dumps({"file": str(file), "spec": spec, "columns": columns or {}})
    return _run([sys.executable, __file__, job], timed_inside=True)


def peer(package: str, prepare: str, fit: str) -> Cost:
    """The same in R: `prepare` makes the data frame and only `fit` is timed."""
    text = f"library({package}); {prepare}; t <- system.time({fit}); cat('', sum(t[1:2]))"
    return _run(["Rscript", "-e", text], timed_inside=True)


def command(*arguments: object) -> Cost:
    """A whole `cpue` command, with start-up, reading and writing, on one thread."""
    return _run([sys.executable, "-m", "cpue", *map(str, arguments)], timed_inside=False)


def as_typed(*arguments: object, checkout: Path = HERE) -> Cost:
    """The same as a user runs it: on every core, and with bytecode kept, as pip installs it."""
    program = [sys.executable, "-P", "-m", "cpue", *map(str, arguments)]
    return _run(program, timed_inside=False, env=_usual() | {"PYTHONPATH": str(checkout.resolve())})


def script(text: str) -> Cost:
    """A whole R script, which is free to use every core too."""
    return _run(["Rscript", "-e", text], timed_inside=False, env=_usual())


def in_turns(repeats: int, *runs: Callable[[], Cost]) -> list[Cost]:
    """The median cost of each. They are run alternately, so that all meet the same machine load."""
    turns = [[astuple(run()) for run in runs] for _ in range(repeats)]
    return [Cost(*map(median, zip(*own, strict=True))) for own in zip(*turns, strict=True)]


def _usual() -> dict[str, str]:
    unset = {*ONE_THREAD, "PYTHONDONTWRITEBYTECODE"}
    return {name: value for name, value in os.environ.items() if name not in unset}


def _run(arguments: list[str], timed_inside: bool, env: dict[str, str] | None = None) -> Cost:
    start, pipes = time.perf_counter(), {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    process = subprocess.Popen(arguments, env=env or os.environ | ONE_THREAD, text=True, **pipes)
    assert process.stdout is not None
    output = process.stdout.read()
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"This failed: {arguments}\n{output}")
    seconds = float(output.split()[-1]) if timed_inside else usage.ru_utime + usage.ru_stime
    return Cost(seconds, usage.ru_maxrss * 1024 / 1e9, time.perf_counter() - start)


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
