"""How a Python caller hears from us: doubts through `warnings`, and keywords in messages."""

import difflib
import inspect
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import wraps
from typing import Any, ParamSpec, TypeVar

from cpue.errors import CpueWarning, InputError, Notice, listing
from cpue.options.spelling import using_keywords

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")

# Whether a command, or an outer call of ours, will tell the user.
_IS_INSIDE: ContextVar[bool] = ContextVar("is_inside", default=False)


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
            warnings.warn(CpueWarning(str(notice), notice), stacklevel=level)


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
        with inside(), using_keywords():
            result = function(*args, **kwargs)
            notices = list(notices_of(result))
        warn(notices)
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
