"""Decorators for the public Python functions.

They issue a result's warnings through `warnings`, make messages name keywords in place of flags,
list a function's declared options in its docstring, and unlock its output folder when it ends.
"""

import difflib
import inspect
import sys
import textwrap
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import wraps
from typing import Any, ParamSpec, TypeVar

from cpue.errors import CpueWarning, InputError, Notice, by_cause, listing
from cpue.locking import holding_locks
from cpue.options import options_of
from cpue.options.spelling import FUNCTIONS, using_keywords

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")

# True while a command, or one of our own functions, is running and will report the warnings.
_IS_INSIDE: ContextVar[bool] = ContextVar("is_inside", default=False)


@contextmanager
def inside() -> Iterator[None]:
    """Within this block our functions issue no warnings, as the caller will report them."""
    token = _IS_INSIDE.set(True)
    try:
        yield
    finally:
        _IS_INSIDE.reset(token)


def warn(notices: Iterable[Notice]) -> None:
    """Issue one warning for each cause, as coming from the user's own line of code."""
    frame: Any = sys._getframe()
    level = 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("cpue."):
        frame, level = frame.f_back, level + 1
    for notice in by_cause(notices):
        warnings.warn(CpueWarning(str(notice), notice), stacklevel=level)


def in_python(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
    """Mark a public function or method, so that its errors name keywords."""
    return _wrapped(function, lambda _: ())


def workflow(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
    """Like `in_python`, but also issue the warnings of the result that the function returns."""
    return _wrapped(function, _to_announce)


def _to_announce(result: Any) -> Iterable[Notice]:
    return getattr(result, "private_notices", ()) or getattr(result, "_announced", result.notices)


def _wrapped(
    function: Callable[Arguments, Returned], notices_of: Callable[[Any], Iterable[Notice]]
) -> Callable[Arguments, Returned]:
    @wraps(function)
    def call(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Returned:
        if _IS_INSIDE.get():
            with holding_locks():
                return function(*args, **kwargs)
        _check_keywords(function, kwargs)
        with inside(), using_keywords(), holding_locks():
            result = function(*args, **kwargs)
            notices = list(notices_of(result))
        warn(notices)
        return result

    call.__doc__ = _documented(function)
    return call


def _documented(function: Callable[..., Any]) -> str | None:
    """The docstring, with each of the function's declared options added to its `Args`."""
    commands = {name: command for command, name in FUNCTIONS.items()}
    options = options_of(commands.get(function.__name__, function.__name__))
    is_ours = function.__module__.startswith("cpue.")
    if not (function.__doc__ and options and is_ours):
        return function.__doc__
    lines = []
    for name in inspect.signature(function).parameters:
        if option := options.get(name):
            sentences = filter(None, [option.help, option.python, option.default_sentence])
            lines += textwrap.wrap(f"{name}: {' '.join(sentences)}", 92, subsequent_indent="    ")
    arguments = "Args:\n" + textwrap.indent("\n".join(lines), "    ") + "\n"
    text = inspect.cleandoc(function.__doc__)
    before, heading, after = text.partition("Args:\n" if "Args:\n" in text else "Returns:\n")
    return before + arguments + (after if heading == "Args:\n" else f"\n{heading}{after}")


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
