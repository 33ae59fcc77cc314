"""How a Python caller hears from us: doubts through `warnings`, and keywords in place of flags.

Messages are written once, in the words of the command line, and reworded here.
"""

import difflib
import inspect
import re
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import wraps
from typing import Any, ParamSpec, TypeVar

from cpue.errors import CpueError, CpueWarning, InputError, Notice, listing

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")

# Whether a command, or an outer call of ours, will tell the user.
_IS_INSIDE: ContextVar[bool] = ContextVar("is_inside", default=False)

_SWITCHES = {"mpd", "starts-unfished", "all-refits", "knot-check", "public", "calendar-time"}
_SWITCHES |= {"anisotropy"}
_RENAMED = {"column": "`columns`", "no-report": "report=False"}
_FUNCTIONS = {"experiment": "run_experiment", "lengths": "standardise_lengths"}
_COMMANDS = (
    "standardise|assess|compare|demo|evaluate|experiment|export|groom|lengths|quota|simulate"
)
_COMMAND = re.compile(rf"`cpue ({_COMMANDS})(?: (--[^`]*))?`")
# The words that can follow a flag as its value. Any other word carries on the sentence.
_CHOICES = {
    "model": r"glmm?(?:-[a-z]+)*|space-time|depletion|geostatistical",
    "family": r"(?:delta-|zi-?)[a-z0-9-]+|lognormal|gamma|tweedie|binomial|poisson|negbin|"
    r"negative-binomial|nbinom[12]|weibull|beta",
    "engine": "laplace|nuts",
    "smooths": "penalised|fixed",
    "period": "year|quarter|month",
    "index": "base|area|max|eoy|abundance",
    "date-order": "day-first|month-first",
    "select": "r2|deviance|aic",
    "cross-validate": "folds|space|future",
    "rules": r"paua-\d+|core-fleet|feefo|longline",
    "format": "ss3|casal2?|jabba|spict|xlsx",
    "units": "biomass|numbers",
    "time-zone": "[A-Z][A-Za-z]+/[A-Za-z_]+|UTC",
}
_PAIR = re.compile(r"(?<![^\s(`])--column ([\w<>]+)=(\"[^\"]*\"|'[^']*'|[^\s,;)`]*[^\s,;.)`])")
_FLAG = r"(?<![^\s(`])--([a-z][a-z0-9]*(?:-[a-z0-9]+)*)(?![\w-]|\.\w)"
_ANY_VALUE = r"\"[^\"]*\"|'[^']*'|\d+(?:\.\d+)?|[A-Z][A-Z_]+"
_VALUES = "|".join(f"(?<=--{flag} )(?:{words})" for flag, words in _CHOICES.items())
_FLAG_AND_VALUE = re.compile(rf"{_FLAG}(?: ({_ANY_VALUE}|{_VALUES})(?![\w-]|,\w))?")


def with_keywords(text: str) -> str:
    """`--model glmm` becomes `model="glmm"`, and `--column catch=KG` `columns={"catch": "KG"}`."""

    def pair(match: re.Match[str]) -> str:
        return 'columns={{"{}": "{}"}}'.format(match[1], match[2].strip("\"'"))

    def keyword(match: re.Match[str]) -> str:
        flag, value = match.groups()
        name = flag.replace("-", "_")
        if flag in _RENAMED or flag in _SWITCHES:
            return _RENAMED.get(flag, f"{name}=True") + (f" {value}" if value else "")
        if value is None:
            return f"`{name}`"
        return f'{name}="{value}"' if value[0].isalpha() else f"{name}={value}"

    def call(match: re.Match[str]) -> str:
        keywords = with_keywords((match[2] or "").replace(" --", ", --")).replace("`", "")
        return f"`cpue.{_FUNCTIONS.get(match[1], match[1])}{f'({keywords})' * bool(keywords)}`"

    text = _COMMAND.sub(call, re.sub(r"`(--[a-z-]+)`", r"\1", text))
    text = _FLAG_AND_VALUE.sub(keyword, _PAIR.sub(pair, text))
    return re.sub(r"(`\w+`) \(\1\)", r"\1", text)  # the message named both


@contextmanager
def inside() -> Iterator[None]:
    """Within this, our functions neither warn nor reword: whoever entered it tells the user."""
    token = _IS_INSIDE.set(True)
    try:
        yield
    finally:
        _IS_INSIDE.reset(token)


def warn(notices: Iterable[Notice]) -> None:
    """Issue each warning among `notices`, from the caller's own line."""
    frame: Any = sys._getframe()
    level = 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("cpue."):
        frame, level = frame.f_back, level + 1
    for notice in dict.fromkeys(notices):
        if notice.warning:
            warnings.warn(CpueWarning(with_keywords(str(notice)), notice), stacklevel=level)


def in_python(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
    """Mark a public function or method, so that its errors name keywords."""
    return _wrapped(function, lambda _: ())


def workflow(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
    """As `in_python`, and the warnings of what it returns go through `warnings`."""
    return _wrapped(function, _to_announce)


def _to_announce(result: Any) -> Iterable[Notice]:
    return getattr(result, "private_notices", ()) or getattr(result, "_announced", result.notices)


def _wrapped(
    function: Callable[Arguments, Returned], notices_of: Callable[[Any], Iterable[Notice]]
) -> Callable[Arguments, Returned]:
    @wraps(function)
    def call(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Returned:
        if _IS_INSIDE.get():
            return function(*args, **kwargs)
        _check_keywords(function, kwargs)
        try:
            with inside():
                result = function(*args, **kwargs)
        except CpueError as error:
            error.args = (with_keywords(str(error)), *error.args[1:])
            raise
        warn(notices_of(result))
        return result

    return call


def _check_keywords(function: Callable[..., Any], given: Iterable[str]) -> None:
    known = inspect.signature(function).parameters
    if any(each.kind is each.VAR_KEYWORD for each in known.values()):
        return
    for name in given:
        if name not in known:
            choices = [each for each in known if each != "self"]
            close = difflib.get_close_matches(name, choices, 1)
            remedy = f"Did you mean {close[0]!r}?" if close else f"Use: {listing(choices, 70)}."
            raise InputError(f"There is no option {name!r} in {function.__name__}(). {remedy}")
