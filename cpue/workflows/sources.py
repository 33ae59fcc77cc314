"""Settings as a caller may give them: a file, nested dicts, or the model itself."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from cpue.settings import read_toml


def read_settings(
    source: str | Path | Mapping[str, Any] | BaseModel | None, **overrides: Any
) -> tuple[dict[str, Any], Path | None]:
    """The values, under any overrides that are not None, and the file that they came from."""
    path = None
    if isinstance(source, str | Path):
        path = Path(source)
        source = read_toml(path)
    elif isinstance(source, BaseModel):
        source = source.model_dump()
    given = {name: value for name, value in overrides.items() if value is not None}
    return {**(source or {}), **given}, path
