"""Explain the slips that people make when they type TOML by hand."""

import re
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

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
    r"""Valid TOML such as "data\new.csv", whose \n is a line break."""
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
