"""Rules as they are written in TOML, and the presets that ship with the package."""

from os import PathLike
from pathlib import Path
from typing import Annotated, Self

import numpy as np
import pandas as pd
from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from cpue.errors import InputError, listing
from cpue.expressions import (
    Constant,
    Evaluator,
    Expression,
    Name,
    Operation,
    columns_of,
    parse,
    walk,
)
from cpue.expressions.evaluation import AbsentColumnError, AbsentRoleError
from cpue.expressions.functions import ARITHMETIC, check_calls
from cpue.logbook.logbook import Fate, Logbook
from cpue.logbook.roles import ROLES
from cpue.settings import Settings, load_settings
from cpue.tables.settings import Code

_HINT = "Compare with ==, and put text in 'quotes' and headers that hold spaces in `backticks`."


def parse_rule(text: str) -> Expression:
    tree = parse(text, kind="expression", hint=_HINT)
    check_calls(tree)
    return tree


def evaluate(text: str, logbook: Logbook) -> pd.Series:
    """The expression's value for each record."""
    return _OnLogbook(logbook).value(parse_rule(text))


def holds(text: str, logbook: Logbook) -> np.ndarray:
    """Where a condition is true; not where it is false or unknown."""
    return _OnLogbook(logbook).truth(parse_rule(text)).fillna(False).to_numpy(bool)


def compared_values(text: str) -> list[tuple[str, list[object]]]:
    """Each column that an expression tests with ==, != or `in`, and the values it is tested for."""
    found = []
    for node in walk(parse_rule(text)):
        if isinstance(node, Operation) and node.symbol in ("==", "!=", "%in%"):
            for column, other in ((node.left, node.right), (node.right, node.left)):
                is_sum = isinstance(other, Operation) and other.symbol in ARITHMETIC
                if isinstance(column, Name) and not is_sum:
                    values = [n.value for n in walk(other) if isinstance(n, Constant)]
                    found.append((column.column, list[object](values)))
    return found


def column_for(name: str, logbook: Logbook) -> str:
    try:
        return logbook.column(name)
    except InputError as error:
        raise (AbsentRoleError if name in ROLES else AbsentColumnError)(str(error)) from None


class _OnLogbook(Evaluator):
    def __init__(self, logbook: Logbook) -> None:
        super().__init__(logbook.records)
        self._logbook = logbook

    def column(self, name: str) -> pd.Series:
        return self.frame[column_for(name, self._logbook)]

    def column_numbers(self, name: str) -> pd.Series:
        return self._logbook.numbers(name)


_PRESETS = Path(__file__).parent / "presets"
_ACTIONS = (
    "drop",
    "keep",
    "require",
    "duplicates",
    "core_fleet",
    "collapse",
    "set",
    "recode",
    "fill",
    "outliers",
)


def _checked(text: str) -> str:
    try:
        parse_rule(text)
    except InputError as error:
        raise ValueError(str(error)) from None
    return text


def _one_as_list(value: object) -> object:
    return [value] if isinstance(value, str) else value


ExpressionText = Annotated[Code, AfterValidator(_checked)]
Columns = Annotated[tuple[str, ...], BeforeValidator(_one_as_list)]


class CoreFleet(Settings):
    """Keep the vessels, divers or clients that fished often enough in enough years."""

    unit: str = Field("vessel", description="The column that names a member of the fleet.")
    min_trips: int = Field(
        3,
        ge=1,
        description="The number of trips that a member needs in a year for that year to qualify.",
    )
    min_years: int = Field(
        3, ge=1, description="The number of qualifying fishing years that a member needs."
    )
    min_catch: float = Field(
        1.0, ge=0, description="The smallest catch for a trip to be counted; 0 counts every trip."
    )


class Collapse(Settings):
    """Combine records that agree in the `by` columns, summing their catch and effort."""

    by: Columns = Field(min_length=1, description="The columns that must agree.")
    sum: Columns = Field((), description="More columns to sum.")
    mean: Columns = Field((), description="Columns to average.")
    commonest: Columns = Field(
        (),
        description="Columns that take the group's commonest value, such as the area or the "
        "target species. A tie goes to the value that sorts first. Columns that are not listed "
        "keep their first value.",
    )
    clear: Columns = Field((), description="Columns to empty, as they describe only one line.")

    @model_validator(mode="after")
    def _one_way_each(self) -> Self:
        if both := sorted({*self.commonest} & {*self.sum, *self.mean, *self.clear}):
            raise ValueError(f"{listing(both)} is in commonest and in another list; keep it in one")
        return self


class Fill(Settings):
    """Fill gaps from related records: with their commonest code, or their median number."""

    column: str = Field(description="The column whose gaps are filled.")
    by: Columns = Field(
        min_length=1, description="The columns that relate records, such as `trip`."
    )


class Limit(Settings):
    """Fixed bounds on a column, which narrow those that its values give."""

    column: str = Field(description="The column that is limited.")
    floor: float | None = Field(None, description="The lowest value allowed.")
    ceiling: float | None = Field(None, description="The highest value allowed.")
    where: ExpressionText | None = Field(None, description="The records that the limit applies to.")


class Outliers(Settings):
    """Replace outlying and missing values with the vessel's median, or else the fleet's."""

    columns: Columns = Field(
        min_length=1, description="The columns to check. Any that are absent are passed over."
    )
    by: Columns = Field(
        ("form_type", "primary_method"),
        description="The columns, where present, whose groups each have their own bounds.",
    )
    unit: str = Field("vessel", description="The column whose members' medians are used.")
    min_values: int = Field(
        10_000, ge=1, description="The number of values that a group needs in order to be checked."
    )
    min_filled: float = Field(
        0.8, ge=0, le=1, description="The share of a group's records that must have a value."
    )
    max_share: float = Field(
        0.01,
        ge=0,
        lt=1,
        description=(
            "The bounds are widened until at most this proportion of values lies outside them."
        ),
    )
    limit: tuple[Limit, ...] = Field((), description="Fixed floors and ceilings.")


class Rule(Settings):
    """One step of grooming. It has a name and exactly one action."""

    name: str = Field(min_length=1, description="What the grooming table calls this rule.")
    drop: ExpressionText | None = Field(None, description="Remove records for which this is true.")
    keep: ExpressionText | None = Field(None, description="Remove records unless this is true.")
    require: Columns | None = Field(
        None, description="Remove records with a missing value in any of these columns."
    )
    duplicates: Columns | None = Field(
        None,
        description=(
            "Keep only the first of the records that agree in these columns; `[]` "
            "means all columns."
        ),
    )
    core_fleet: CoreFleet | None = Field(None, description="Remove records outside the core fleet.")
    collapse: Collapse | None = Field(None, description="Combine records.")
    set: dict[str, ExpressionText] | None = Field(
        None, description="Give columns, new or old, the values of expressions, all at once."
    )
    recode: dict[str, dict[str, Code]] | None = Field(
        None, description="For each column, the codes to replace and their replacements."
    )
    fill: Fill | None = Field(None, description="Fill gaps from related records.")
    outliers: Outliers | None = Field(None, description="Replace outlying effort (FEEFO).")
    where: ExpressionText | None = Field(
        None, description="Apply the rule only where this is true."
    )
    optional: bool = Field(
        False, description="Skip the rule, and say so, if no column plays a role that it needs."
    )
    advice: dict[str, str] = Field(
        default_factory=dict, description="For a role, what to tell a user who has no such column."
    )

    @model_validator(mode="after")
    def _one_action(self) -> Self:
        if sum(getattr(self, action) is not None for action in _ACTIONS) != 1:
            raise ValueError(f"the rule {self.name!r} needs exactly one of: {', '.join(_ACTIONS)}")
        return self


class RuleSet(Settings):
    """Rules, applied in order."""

    description: str = Field("", description="What the rules are for.")
    rule: tuple[Rule, ...] = Field(min_length=1, description="The rules, each a `[[rule]]` table.")


RuleSource = RuleSet | str | PathLike[str]


def preset_names() -> list[str]:
    return sorted(path.stem for path in _PRESETS.glob("*.toml"))


def preset_path(name: str) -> Path:
    if name not in preset_names():
        raise InputError(
            f"{name!r} is neither a preset nor a file of rules. The presets are: "
            f"{listing(preset_names())}."
        )
    return _PRESETS / f"{name}.toml"


def load_rules(rules: RuleSource) -> RuleSet:
    """The rules that a preset's name or a TOML file stands for."""
    if isinstance(rules, RuleSet):
        return rules
    is_file = str(rules) not in preset_names() and (Path(rules).suffix or Path(rules).is_file())
    return load_settings(RuleSet, Path(rules) if is_file else preset_path(str(rules)))


_YEARS = {"fishing_year", "date", "year"}
_MEASURES = {"catch", "effort", "fishing_duration", "effort_num", "total_hook_num"}


def rule_columns(logbook: Logbook, rule: Rule) -> set[str]:
    texts = filter(None, (rule.where, rule.drop, rule.keep, *(rule.set or {}).values()))
    names = columns_of(*map(parse_rule, texts))
    names += [*(rule.require or ()), *(rule.duplicates or ()), *(rule.recode or ())]
    if rule.core_fleet:
        names.append(rule.core_fleet.unit)
    if rule.collapse:
        names += [*rule.collapse.by, *rule.collapse.sum, *rule.collapse.mean]
        names += rule.collapse.commonest
    if rule.fill:
        names += [rule.fill.column, *rule.fill.by]
    if rule.outliers:
        names += [*rule.outliers.columns, *rule.outliers.by, rule.outliers.unit]
    found = (name if name in logbook.records else logbook.find(name) for name in names)
    return set(filter(None, found))


def chooses_years(logbook: Logbook, rule: Rule) -> bool:
    columns = {column.lower() for column in rule_columns(logbook, rule)}
    return bool(rule.drop or rule.keep) and bool(columns & _YEARS)


def is_selection(logbook: Logbook, rule: Rule) -> bool:
    """Whether the rule chooses a fleet, a place, a method or the like, or removes copies.

    The other rules remove records because a value is missing, or for their catch or effort.
    """
    if rule.core_fleet or rule.duplicates is not None:
        return True
    return not rule.require and not rule_columns(logbook, rule) & _MEASURES


def is_preset(rule: Rule) -> bool:
    return any(rule in load_rules(name).rule for name in preset_names())


def fate_of(logbook: Logbook, rule: Rule) -> Fate:
    """Whether the catch of the records that it drops still came out of the stock."""
    columns = {column.lower() for column in rule_columns(logbook, rule)}
    if rule.duplicates is not None or any("species" in column for column in columns):
        return "not taken"
    return "doubted" if "catch" in columns and not rule.require else "taken"
