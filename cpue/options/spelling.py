"""How a message names an option: as a flag, as a keyword in Python, or as a project's setting.

Call `spell` when the message is made. A module-level constant would keep the spelling that was in
force when its module was imported.
"""

import json
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from typing import Any, TypeVar

Returned = TypeVar("Returned")

_USES_KEYWORDS: ContextVar[bool] = ContextVar("uses_keywords", default=False)
_SETTINGS: ContextVar[Mapping[str, str] | None] = ContextVar("settings", default=None)
# The commands whose Python functions have another name.
FUNCTIONS = {"experiment": "run_experiment", "lengths": "standardise_lengths"}
_IRREGULAR_FLAGS = {"columns": "--column", "seasons": "--season", "report": "--no-report"}


def flag_of(name: str) -> str:
    """The flag that stands for a keyword."""
    return _IRREGULAR_FLAGS.get(name, "--" + name.replace("_", "-"))


def spell(name: str, value: object = None) -> str:
    """The option `name`, with a value if one is given, as the user would type it.

    `spell("model", "glmm")` is `--model glmm` at the command line and `model="glmm"` in Python.
    """
    if setting := (_SETTINGS.get() or {}).get(name):
        return _as_setting(setting, value)
    if _USES_KEYWORDS.get():
        return f"`{name}`" if value is None else f"{name}={_python_value(value)}"
    flag = flag_of(name)
    if value is None or value is True:
        return flag
    if isinstance(value, Mapping):
        return " ".join(f"{flag} {key}={_shell_value(item)}" for key, item in value.items())
    return f"{flag} {_shell_value(value)}"


def spell_command(command: str) -> str:
    """A command as the user would run it: `cpue lengths`, or `cpue.standardise_lengths`."""
    if _USES_KEYWORDS.get():
        return f"`cpue.{FUNCTIONS.get(command, command)}`"
    return f"`cpue {command}`"


def _as_setting(setting: str, value: object) -> str:
    if isinstance(value, Mapping):
        return " and ".join(_as_setting(f"{setting}.{key}", item) for key, item in value.items())
    written = str(value).lower() if isinstance(value, bool) else _python_value(value)
    return f"`{setting}`" if value is None else f"`{setting} = {written}`"


def _python_value(value: object) -> str:
    if isinstance(value, str | Mapping):
        return json.dumps(value, ensure_ascii=False, default=str)
    return f"{value:g}" if isinstance(value, float) else str(value)


def _shell_value(value: object) -> str:
    text = f"{value:g}" if isinstance(value, float) else str(value)
    return text if re.fullmatch(r"[\w.,/+-]+", text) else f'"{text}"'


@contextmanager
def using_keywords(wanted: bool = True) -> Iterator[None]:
    """Within this block, messages name Python's keywords in place of flags."""
    token = _USES_KEYWORDS.set(wanted)
    try:
        yield
    finally:
        _USES_KEYWORDS.reset(token)


@contextmanager
def using_settings(places: Mapping[str, str] | None) -> Iterator[None]:
    """Within this block, messages name these options by their places in a TOML file."""
    token = _SETTINGS.set(places)
    try:
        yield
    finally:
        _SETTINGS.reset(token)


def keeping_spelling(function: Callable[..., Returned]) -> Callable[..., Returned]:
    """`function`, made to spell options in another thread or process as they are spelt here."""
    return partial(_call, _USES_KEYWORDS.get(), _SETTINGS.get(), function)


def _call(
    uses_keywords: bool,
    places: Mapping[str, str] | None,
    function: Callable[..., Returned],
    *arguments: Any,
) -> Returned:
    with using_keywords(uses_keywords), using_settings(places):
        return function(*arguments)
