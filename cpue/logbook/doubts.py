"""Doubts about a column, which are warnings only if the run uses that column."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

from cpue.errors import Notice


@dataclass(frozen=True)
class Use:
    """The columns of a logbook's records that a run has used so far."""

    grooming: frozenset[str] = frozenset()  # by joins and rules
    model: frozenset[str] = frozenset()
    as_levels: frozenset[str] = frozenset()  # only as names, so their size means nothing
    by_roles: bool = False  # a named model took its terms from the roles, with no formula

    @property
    def columns(self) -> frozenset[str]:
        return self.grooming | self.model


@dataclass(frozen=True)
class Doubt(Notice):
    """A doubt about the names in a column, or about whether it is the right column."""

    column: str = ""

    def matters(self, use: Use) -> bool:
        return self.column in use.columns

    def is_answered(self, use: Use) -> bool:
        """Whether the way that the run uses the column makes the doubt irrelevant."""
        return False


class NumberDoubt(Doubt):
    """A doubt about the magnitude of a column's numbers."""

    def matters(self, use: Use) -> bool:
        return self.column in use.columns - use.as_levels

    def is_answered(self, use: Use) -> bool:
        return self.column in use.as_levels and self.code != "sentinel"


class RoleDoubt(Doubt):
    """A doubt about an unused column that may have been meant for an unfilled role."""

    def matters(self, use: Use) -> bool:
        return use.by_roles and self.column not in use.columns

    def is_answered(self, use: Use) -> bool:
        return self.column in use.columns


class LeftOutDoubt(Doubt):
    """A doubt about a change that biases the index unless the model includes the column."""

    def matters(self, use: Use) -> bool:
        return self.column not in use.model


def weighed(notices: Iterable[Notice], use: Use) -> tuple[Notice, ...]:
    return tuple(replace(n, warning=n.matters(use)) if isinstance(n, Doubt) else n for n in notices)
