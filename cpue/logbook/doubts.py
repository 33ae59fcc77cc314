"""Doubts that are warnings only if the run uses the column, and otherwise facts."""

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
    """About the names in a column, or the choice of it."""

    column: str = ""

    def matters(self, use: Use) -> bool:
        return self.column in use.columns

    def is_answered(self, use: Use) -> bool:
        """The way that the run uses the column leaves nothing to say."""
        return False


class NumberDoubt(Doubt):
    """About the size of a column's numbers."""

    def matters(self, use: Use) -> bool:
        return self.column in use.columns - use.as_levels

    def is_answered(self, use: Use) -> bool:
        return self.column in use.as_levels and self.code != "sentinel"


class RoleDoubt(Doubt):
    """About a column that may have been meant for a role which nothing plays."""

    def matters(self, use: Use) -> bool:
        return use.by_roles and self.column not in use.columns

    def is_answered(self, use: Use) -> bool:
        return self.column in use.columns


class LeftOutDoubt(Doubt):
    """About a change that a model allows for only if it has the column."""

    def matters(self, use: Use) -> bool:
        return self.column not in use.model


def weighed(notices: Iterable[Notice], use: Use) -> tuple[Notice, ...]:
    return tuple(replace(n, warning=n.matters(use)) if isinstance(n, Doubt) else n for n in notices)
