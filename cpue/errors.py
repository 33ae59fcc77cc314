"""What the package raises, and what it warns of."""

from collections.abc import Iterable
from dataclasses import dataclass, field

_UNMEASURED = 0.1  # a warning with no measured effect is ranked as if it had this one


class CpueError(Exception):
    """Base of every error that the package raises on purpose."""


class InputError(CpueError):
    """A user's mistake. The message names the cause and the remedy; commands exit with 2."""


class FitError(CpueError):
    """A fit that failed on valid input. The message says what to try; commands exit with 1."""


@dataclass(frozen=True)
class Notice:
    """Something a user should know about a result. It travels with the result into the report.

    One with a `topic`, such as "units" or "calendar", is a fact in the account of how the input
    was read, and `evidence` says what in the input showed it.

    `effect` is the largest relative change in the index that the doubt could make, such as 0.08
    for 8%, where that was measured. Warnings that give the same `cause`, such as "column:vessel",
    describe one problem, so only the one that matters most is announced.
    """

    code: str
    message: str
    remedy: str = ""
    warning: bool = True
    topic: str = ""
    evidence: str = ""
    effect: float | None = field(default=None, kw_only=True)
    cause: str = field(default="", kw_only=True)

    def __str__(self) -> str:
        return f"{self.message} {self.remedy}".strip()


def by_cause(notices: Iterable[Notice]) -> dict[Notice, list[Notice]]:
    """Map the leading warning of each cause to the others that share it.

    Causes are ranked by their largest effects. Within a cause, a warning about how the input was
    read leads, since it names the fault, while the others describe its symptoms.
    """
    warnings = [notice for notice in dict.fromkeys(notices) if notice.warning]
    groups: dict[object, list[Notice]] = {}
    for notice in sorted(warnings, key=lambda n: -(_UNMEASURED if n.effect is None else n.effect)):
        groups.setdefault(notice.cause or notice, []).append(notice)
    ordered = (sorted(group, key=lambda n: not n.topic) for group in groups.values())
    return {first: rest for first, *rest in ordered}


def one_per_cause(notices: Iterable[Notice]) -> list[Notice]:
    """What is announced: the leading warning of each cause, and then the notes."""
    notices = list(dict.fromkeys(notices))
    return [*by_cause(notices), *(notice for notice in notices if not notice.warning)]


class CpueWarning(UserWarning):
    """A doubt that could change a result. Its `notice` has the `code`, for filtering."""

    def __init__(self, message: str, notice: Notice | None = None) -> None:
        super().__init__(message)
        self.notice = notice


def printable(text: str) -> str:
    """Names from a user's file must not move the cursor."""
    return "".join(c if c.isprintable() else " " for c in text)


def listing(items: Iterable[object], most: int = 12) -> str:
    """Join items for a message, cutting a long list short."""
    names = [str(item) for item in items]
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more
