"""Read and validate TOML settings, explaining every fault in one message."""

import codecs
import re
import tomllib
from collections.abc import Callable, Iterator, Mapping
from os import PathLike, fspath
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError

from cpue.errors import InputError

_BACKSLASH = "In double quotes a backslash starts an escape. Use / in paths, or single quotes"
_SMART_QUOTES = "“”„‘’«»"
_TOKENS = re.compile(
    r"""\#[^\n]*|\"\"\"(?:\\.|[^\\])*?\"\"\"|'''.*?'''|'[^'\n]*'|"(?P<text>(?:\\.|[^"\\\n])*)\"""",
    re.DOTALL,
)
_ESCAPE = re.compile(r"\\(.)")
_CONTROL_ESCAPES = set("bfnrt")
_PATH = re.compile(r"^(?:[A-Za-z]:|\.{1,2}|~)\\|\.[A-Za-z][A-Za-z0-9]{0,6}$")
_PATH_SETTING = re.compile(r"\b(?:files?|grid|areas|rules|published|result)\s*=\s*\[?\s*$")
_PROSE_SETTING = re.compile(r"(?:title|description|notes|formula|drop|keep)\s*=\s*\[?\s*$")
_ASSIGNMENT = re.compile(r"\s*([\w.-]+)\s*=\s*(.*?)\s*(?:#.*)?$")


def parse_toml(text: str, path: str | Path) -> dict[str, Any]:
    try:
        values = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        place = re.search(r"at line (\d+)", str(error))
        lines = text.split("\n") if place else text.rstrip().split("\n")
        line = lines[int(place[1]) - 1 if place else -1].strip()
        raise InputError(
            f"{path} is not valid TOML: {error}. The line is: {line[:200]}\n"
            f"{_remedy(line, str(error))}"
        ) from error
    for number, written in _mangled_paths(text):
        raise InputError(
            f'{path}, line {number}: "{written}" would not be read as that path. '
            f"{_BACKSLASH}: '{written}'."
        )
    return values


def _mangled_paths(text: str) -> Iterator[tuple[int, str]]:
    r"""Find paths that are valid TOML but would be misread, as \n is in "data\new.csv"."""
    for token in _TOKENS.finditer(text):
        written = token["text"] or ""
        if _CONTROL_ESCAPES & set(_ESCAPE.findall(written)):
            before = text[: token.start()]
            is_path = _PATH.search(written) or _PATH_SETTING.search(before)
            if is_path and not _PROSE_SETTING.search(before):
                yield before.count("\n") + 1, written


def _remedy(line: str, fault: str) -> str:
    unquoted = _TOKENS.sub("", line)
    if any(mark in unquoted for mark in _SMART_QUOTES):
        return 'It has curly quotes, as a word processor writes them. Retype them as plain " marks.'
    if "\\" in line and ("hex value" in fault or "'\\'" in fault or '\\"' in line):
        return f"{_BACKSLASH}, as in 'C:\\data\\logbook.csv'."
    if "\xa0" in unquoted:
        return "It has a non-breaking space, as pasted from a document. Retype the spaces."
    if "overwrite" in fault or "twice" in fault:
        return "That name is already given above. Give it once."
    if assignment := _ASSIGNMENT.match(line):
        return _value_remedy(*assignment.groups())
    if re.match(r"[\w.-]+\s*(:|<-)", line):
        return "Write each setting as name = value."
    if fault.startswith("Invalid value") and "=" not in line:
        return "Put each piece of text in quotes."
    return "Correct that line."


def _value_remedy(name: str, value: str) -> str:
    if not value:
        return "Give it a value, or remove the line."
    if value.lower() in ("true", "false"):
        return f"Write it in lower case: {name} = {value.lower()}"
    if re.fullmatch(r"-?\d*[.,]\d+|-?\d+\.|-?\d+(,\d{3})+", value):
        return "Write a number as 0.5 or 1500: a digit on each side of the point, and no commas."
    if value[0] in "[{":
        return "Put each piece of text in quotes, with commas between them."
    if value[0] in "\"'":
        return "Close the quotes. If the text itself has double quotes, put it in single quotes."
    quote = '"' if "'" in value or not {"\\", '"'} & set(value) else "'"
    return f"Text needs quotes: {name} = {quote}{value}{quote}"


FORMAT_VERSION = 1  # of result folders, saved models and saved runs
SETTINGS_VERSIONS = (1, 2)  # `cpue.compat.defaults` says how they differ

Model = TypeVar("Model", bound=BaseModel)
SettingsSource = str | PathLike[str] | Mapping[str, Any] | BaseModel


class Settings(BaseModel):
    """The base of all settings. It refuses unknown names and numbers that are not finite."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


def check_format_version(version: object, source: object) -> None:
    """Refuse a stored file whose format this cpue does not know."""
    if version != FORMAT_VERSION:
        is_newer = isinstance(version, int) and version > FORMAT_VERSION
        remedy = "Upgrade cpue to open it" if is_newer else f"Set it to the number {FORMAT_VERSION}"
        raise InputError(
            f"{source} has format version {version!r}, but this cpue reads version "
            f"{FORMAT_VERSION}. {remedy}."
        )


def settings_version(values: Mapping[str, Any], source: object = "Settings") -> int:
    """The `format_version` of some settings, or the first version if they give none."""
    version, newest = values.get("format_version", SETTINGS_VERSIONS[0]), SETTINGS_VERSIONS[-1]
    if isinstance(version, bool) or version not in SETTINGS_VERSIONS:
        is_newer = isinstance(version, int) and version > newest
        remedy = "Upgrade cpue to open it" if is_newer else "Set it to one of those numbers"
        raise InputError(
            f"{source} has format version {version!r}, but this cpue reads versions "
            f"{' and '.join(map(str, SETTINGS_VERSIONS))}. {remedy}."
        )
    return int(version)


def _without_version(values: Mapping[str, Any], source: object) -> dict[str, Any]:
    settings_version(values, source)
    return {name: value for name, value in values.items() if name != "format_version"}


def read_toml(path: str | Path) -> dict[str, Any]:
    """The contents of a TOML file, without its `format_version`, which is checked first."""
    return _without_version(_read_file(path), path)


def _read_file(path: str | Path) -> dict[str, Any]:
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
    settings_version(values, path)
    return values


def read_settings(source: SettingsSource | None) -> tuple[dict[str, Any], Path | None]:
    """Read a TOML file, nested dicts or a settings object. Return the values and any path.

    The values keep any `format_version`, which decides some of their defaults.
    """
    if isinstance(source, str | PathLike):
        return _read_file(Path(source)), Path(source)
    return plain(source.model_dump() if isinstance(source, BaseModel) else source or {}), None


def given(**options: Any) -> dict[str, Any]:
    """The flags or keywords that the user gave."""
    return {name: value for name, value in options.items() if value is not None}


def comma_list(value: Any) -> Any:
    """Let a list setting also be written as one piece of text, with commas between items."""
    return [part.strip() for part in value.split(",")] if isinstance(value, str) else value


def lay_over(
    values: Mapping[str, Any],
    changes: Mapping[Any, Any],
    merges: Callable[[str, Mapping[str, Any]], bool] = lambda name, _: name in ("read", "columns"),
) -> dict[str, Any]:
    """Return `values` overridden by `changes`, in which None removes a setting.

    A change is keyed by a setting's name, or by its place: `("model", "family")`. A table replaces
    the old one, unless `merges(name, table)` says to lay it over that in turn.
    """
    merged = dict(values)
    for place, new in changes.items():
        name, *inner = place if isinstance(place, tuple) else (place,)
        old = merged.get(name)
        if inner:
            if isinstance(old, Mapping | None):  # any other type is reported by validation
                merged[name] = lay_over(old or {}, {tuple(inner): new}, merges)
        elif new is None:
            merged.pop(name, None)
        elif isinstance(old, Mapping) and isinstance(new, Mapping) and merges(name, new):
            merged[name] = lay_over(old, new, merges)
        else:
            merged[name] = new
    return merged


def plain(value: Any) -> Any:
    """Copy settings into plain dicts, lists and text, which are safe to change."""
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return fspath(value) if isinstance(value, PathLike) else value


def validate(model: type[Model], values: Mapping[str, Any], source: object = "Settings") -> Model:
    """Build `model` from `values`, or raise one error that lists every fault."""
    if isinstance(values, Mapping):
        values = _without_version(values, source)
    try:
        return model.model_validate(values)
    except ValidationError as error:
        # A list whose items are refused is also reported as too short, which would mislead.
        found = error.errors()
        lists = {fault["loc"][:end] for fault in found for end in range(len(fault["loc"]))}
        causes = [f for f in found if not (f["type"] == "too_short" and f["loc"] in lists)]
        faults = "\n".join(f"  {_describe(fault)}" for fault in causes)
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
