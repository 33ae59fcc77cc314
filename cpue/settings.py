"""Read TOML settings and validate them once, reporting every fault together."""

import codecs
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError

from cpue.errors import InputError

FORMAT_VERSION = 1

Model = TypeVar("Model", bound=BaseModel)


class Settings(BaseModel):
    """Base of all settings: frozen, finite, and strict about unknown names."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


def check_format_version(version: object, source: object) -> None:
    """Refuse a stored file whose format this release does not know."""
    if version != FORMAT_VERSION:
        is_newer = isinstance(version, int) and version > FORMAT_VERSION
        remedy = "Upgrade cpue to open it" if is_newer else f"Set it to the number {FORMAT_VERSION}"
        raise InputError(
            f"{source} has format version {version!r}, but this cpue reads version "
            f"{FORMAT_VERSION}. {remedy}."
        )


def read_toml(path: str | Path) -> dict[str, Any]:
    """The contents of a TOML file, less its optional `format_version`, which is checked."""
    try:
        raw = Path(path).read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    is_utf16 = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        values = tomllib.loads(raw.decode("utf-16" if is_utf16 else "utf-8-sig"))
    except UnicodeDecodeError as error:
        raise InputError(f"{path} is not UTF-8 text. Save it again as UTF-8.") from error
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}. Correct that line.") from error
    check_format_version(values.pop("format_version", FORMAT_VERSION), path)
    return values


def validate(model: type[Model], values: Mapping[str, Any], source: object = "Settings") -> Model:
    """Build `model` from `values`, or raise one error that lists every fault."""
    try:
        return model.model_validate(values)
    except ValidationError as error:
        faults = "\n".join(f"  {_describe(fault)}" for fault in error.errors())
        raise InputError(f"{source}: correct these settings.\n{faults}") from error


def load_settings(model: type[Model], path: str | Path) -> Model:
    """Read a TOML file as `model`."""
    return validate(model, read_toml(path), path)


def _describe(fault: Mapping[str, Any]) -> str:
    name = ".".join(str(part) for part in fault["loc"])
    if fault["type"] == "extra_forbidden":
        return f"{name}: not a known setting; check its spelling and section"
    if fault["type"] == "missing":
        return f"{name}: required, but not given"
    message = fault["msg"].removeprefix("Value error, ")
    seen = "" if isinstance(fault["input"], dict) else f" (saw {fault['input']!r})"
    return f"{name}: {message}{seen}" if name else message
