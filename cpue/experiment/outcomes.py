"""What a run hands back: plain numbers and text, with each fit's success or failure."""

from typing import Any, TypeAlias

from cpue.errors import CpueError

Record: TypeAlias = dict[str, Any]
OK, FAILED = "ok", "failed"


def describe_failure(error: Exception) -> str:
    return str(error) if isinstance(error, CpueError) else f"{type(error).__name__}: {error}"
