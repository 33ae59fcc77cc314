"""Refuse a model that cannot fit in memory, before any time is spent on it."""

from contextlib import suppress
from pathlib import Path

import psutil

from cpue.errors import InputError

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def available_memory() -> int:
    limits = [psutil.virtual_memory().available]
    for path in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text(encoding="ascii")))
    return min(limits)


def require_memory(needed: float, advice: str) -> None:
    available = available_memory()
    if needed > available:
        raise InputError(
            f"This model needs about {needed / 1e9:,.1f} GB of memory, and {available / 1e9:,.1f} "
            f"GB is free. {advice}"
        )
