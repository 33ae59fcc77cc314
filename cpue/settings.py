"""Read TOML settings and validate them once, reporting every fault together."""

import codecs
from collections.abc import Callable, Mapping
from os import PathLike, fspath
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError

from cpue.errors import InputError
from cpue.toml_faults import parse_toml

FORMAT_VERSION = 1

Model = TypeVar("Model", bound=BaseModel)
SettingsSource = str | PathLike[str] | Mapping[str, Any] | BaseModel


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
        text = raw.decode("utf-16" if is_utf16 else "utf-8-sig")
    except UnicodeDecodeError as error:
        raise InputError(f"{path} is not UTF-8 text. Save it again as UTF-8.") from error
    values = parse_toml(text, path)
    check_format_version(values.pop("format_version", FORMAT_VERSION), path)
    return values


def read_settings(source: SettingsSource | None) -> tuple[dict[str, Any], Path | None]:
    """The values of a TOML file, nested dicts or a model; and the file, if there is one."""
    if isinstance(source, str | PathLike):
        return read_toml(Path(source)), Path(source)
    return plain(source.model_dump() if isinstance(source, BaseModel) else source or {}), None


def given(**options: Any) -> dict[str, Any]:
    """The flags or keywords that the user gave."""
    return {name: value for name, value in options.items() if value is not None}


def comma_list(value: Any) -> Any:
    """For a setting that takes a list, or its items in one piece of text."""
    return [part.strip() for part in value.split(",")] if isinstance(value, str) else value


def lay_over(
    values: Mapping[str, Any],
    changes: Mapping[Any, Any],
    merges: Callable[[str, Mapping[str, Any]], bool] = lambda name, _: name in ("read", "columns"),
) -> dict[str, Any]:
    """`values` with `changes` laid over them, where None removes a setting.

    A change is keyed by a setting's name, or by its place: `("model", "family")`. A table replaces
    the old one, unless `merges(name, table)` says to lay it over that in turn.
    """
    merged = dict(values)
    for place, new in changes.items():
        name, *inner = place if isinstance(place, tuple) else (place,)
        old = merged.get(name)
        if inner:
            if isinstance(old, Mapping | None):  # validation names anything else
                merged[name] = lay_over(old or {}, {tuple(inner): new}, merges)
        elif new is None:
            merged.pop(name, None)
        elif isinstance(old, Mapping) and isinstance(new, Mapping) and merges(name, new):
            merged[name] = lay_over(old, new, merges)
        else:
            merged[name] = new
    return merged


def plain(value: Any) -> Any:
    """A copy as plain tables, lists and text, which is safe to change."""
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return fspath(value) if isinstance(value, PathLike) else value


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
