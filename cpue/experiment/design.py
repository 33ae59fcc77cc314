"""From an experiment's settings to the scenario of each run."""

import itertools
import math
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from cpue.errors import InputError
from cpue.experiment.settings import Design, dotted
from cpue.settings import validate
from cpue.simulator import Scenario

_MOST_RUNS = 100_000


@dataclass(frozen=True)
class Run:
    number: int
    replicate: int
    case: str
    scenario: Scenario
    named_case: str = ""  # its name under `cases`, without the swept settings


def plan_runs(settings: Design) -> list[Run]:
    """Every case for replicate 1, then for replicate 2, and so on.

    A replicate has the same seed and draws in every case, so cases differ only by their settings.
    """
    count = (
        settings.runs * max(len(settings.cases), 1) * math.prod(map(len, settings.sweep.values()))
    )
    if count > _MOST_RUNS:
        raise InputError(
            f"There are {count:,} runs, over the limit of {_MOST_RUNS:,}. Ask for fewer "
            "replicates, or a smaller sweep."
        )
    cases, shared = _cases(settings), dict(dotted(settings.scenario.model_dump()))
    for end in (0, 1):
        limits = {name: bounds[end] for name, bounds in settings.ranges.items()}
        _scenario(shared | limits, "ranges")
    runs: list[Run] = []
    for replicate in range(1, settings.runs + 1):
        drawn = _draw(settings, shared, replicate)
        for case, (name, fixed) in cases.items():
            if replicate <= settings.runs_by_case.get(name, settings.runs):
                scenario = _scenario(shared | drawn | fixed, f"Case {case!r}")
                runs.append(Run(len(runs) + 1, replicate, case, scenario, name))
    return runs


def varied_settings(settings: Design) -> list[str]:
    """The names of the scenario settings that are not the same in every run."""
    in_cases = itertools.chain.from_iterable(settings.cases.values())
    return list(dict.fromkeys([*settings.sweep, *in_cases, *settings.ranges]))


def comparable_design(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Recorded settings under dotted names, with the orders by which runs are numbered."""
    order = {f"the order of {name}": list(settings.get(name, {})) for name in ("cases", "sweep")}
    return dict(dotted(settings)) | order


def _cases(settings: Design) -> dict[str, tuple[str, dict[str, Any]]]:
    """By label: the named case that each comes from, and its settings."""
    cases = {}
    for name, fixed in (settings.cases or {"": {}}).items():
        for levels in itertools.product(*settings.sweep.values()):
            swept = dict(zip(settings.sweep, levels, strict=True))
            parts = [
                str(level) if setting == "dynamics" else f"{setting.rpartition('.')[2]} = {level}"
                for setting, level in swept.items()
            ]
            label = ", ".join(filter(None, [name, *parts])) or settings.scenario.dynamics
            cases[label] = name, fixed | swept
    return cases


def _draw(settings: Design, shared: Mapping[str, Any], replicate: int) -> dict[str, Any]:
    def stream(name: str) -> np.random.Generator:
        # With a stream for each setting, adding a range leaves the others' draws as they were.
        return np.random.default_rng([settings.seed, replicate, zlib.crc32(name.encode())])

    drawn: dict[str, Any] = {"seed": int(stream("seed").integers(10**9))}
    for name, (low, high) in settings.ranges.items():
        if isinstance(shared[name], int):
            drawn[name] = int(stream(name).integers(int(low), int(high), endpoint=True))
        else:
            drawn[name] = stream(name).uniform(low, high)
    return drawn


def _scenario(values: Mapping[str, Any], source: str) -> Scenario:
    nested: dict[str, Any] = {}
    for name, value in values.items():
        section, _, setting = name.rpartition(".")
        (nested.setdefault(section, {}) if section else nested)[setting] = value
    return validate(Scenario, nested, source)
