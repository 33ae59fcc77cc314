"""Refuse a model that is too large to be useful or to fit in memory, before fitting begins."""

import logging
from contextlib import suppress
from pathlib import Path

import psutil

from cpue.errors import InputError

MOST_DAILY_AREAS = 1_000
MOST_SPATIAL_AREAS = 3_000
MOST_FIXED_COEFFICIENTS = 8_000
MOST_DENSE_COEFFICIENTS = 12_000  # all but those of the largest factor
MOST_SMOOTH_SIZE = 2_000
MOST_SMOOTH_LEVELS = 100  # of a `by` factor
MOST_CORRELATED_SLOPES = 8
MOST_INDEPENDENT_SLOPES = 100
MOST_AUTOREGRESSIVE_STEPS = 1_000
MOST_WALK_STEPS = 3_000
MOST_PARAMETER_COEFFICIENTS = 200  # in a dispersion or zero formula

_MULTIPLICATIONS_A_SECOND = 1.5e10
_CGROUPS = Path("/sys/fs/cgroup")
_CGROUP_FILES = (("memory.max", "anon"), ("memory.limit_in_bytes", "total_rss"))


def require_at_most(count: int, most: int, things: str, remedy: str) -> None:
    if count > most:
        raise InputError(f"There are {count:,} {things}, and the limit is {most:,}. {remedy}")


def require_memory(needed: float, advice: str) -> None:
    if needed > 1e7 and needed > (available := available_memory()):
        raise InputError(
            f"This model needs about {needed / 1e9:,.1f} GB of memory, and {available / 1e9:,.1f} "
            f"GB is free. {advice}"
        )


def announce_if_slow(multiplications: float, advice: str) -> None:
    """Say that a fit will be slow. `logging` prints at once, in a terminal or a notebook."""
    minutes = multiplications / _MULTIPLICATIONS_A_SECOND / 60
    if minutes >= 1:
        message = f"Note: This fit will take minutes: roughly {minutes:,.0f}. {advice}"
        logging.getLogger("cpue").warning(message)


def available_memory() -> int:
    """What is free on the machine, under this process's `ulimit`s, and in its cgroups."""
    process = psutil.Process()
    room = [psutil.virtual_memory().available, *_cgroup_room()]
    with suppress(ImportError):  # Windows has no ulimit
        import resource

        used = process.memory_info()
        caps = {resource.RLIMIT_AS: used.vms, resource.RLIMIT_DATA: getattr(used, "data", used.rss)}
        for kind, taken in caps.items():
            if (cap := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                room.append(cap - taken)
    return max(min(room), 0)


def _cgroup_room() -> list[int]:
    groups = [Path()]
    with suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text(encoding="utf-8").splitlines():
            own = Path(line.split(":", 2)[-1].lstrip("/"))
            groups += [own, *own.parents]
    room = []
    for folder in {root / group for root in (_CGROUPS, _CGROUPS / "memory") for group in groups}:
        for cap, taken in _CGROUP_FILES:
            with suppress(OSError, ValueError):
                most = int((folder / cap).read_text(encoding="ascii"))
                room.append(most)
                words = (folder / "memory.stat").read_text(encoding="ascii").split()
                room.append(most - int(words[words.index(taken) + 1]))
    return room
