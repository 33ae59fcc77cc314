"""What a rule looks at, and whether removing much of a year is its purpose."""

from cpue.expressions import columns_of
from cpue.logbook.grooming.expressions import parse_rule
from cpue.logbook.grooming.rules import Rule
from cpue.logbook.logbook import Fate, Logbook

_SELECTORS = {"fishing_year", "date", "year", "species_code"}


def rule_columns(logbook: Logbook, rule: Rule) -> set[str]:
    texts = filter(None, (rule.where, rule.drop, rule.keep, *(rule.set or {}).values()))
    names = columns_of(*map(parse_rule, texts))
    names += [*(rule.require or ()), *(rule.duplicates or ()), *(rule.recode or ())]
    if rule.core_fleet:
        names.append(rule.core_fleet.unit)
    if rule.collapse:
        names += [*rule.collapse.by, *rule.collapse.sum, *rule.collapse.mean]
    if rule.fill:
        names += [rule.fill.column, *rule.fill.by]
    if rule.outliers:
        names += [*rule.outliers.columns, *rule.outliers.by, rule.outliers.unit]
    found = (name if name in logbook.records else logbook.find(name) for name in names)
    return set(filter(None, found))


def is_selection(logbook: Logbook, rule: Rule) -> bool:
    """It chooses a fleet, years or a species, or removes copies. No record is at fault."""
    if rule.core_fleet or rule.duplicates is not None:
        return True
    return not rule.require and {c.lower() for c in rule_columns(logbook, rule)} <= _SELECTORS


def fate_of(logbook: Logbook, rule: Rule) -> Fate:
    """Whether the catch of the records that it drops still came out of the stock."""
    columns = {column.lower() for column in rule_columns(logbook, rule)}
    if rule.duplicates is not None or any("species" in column for column in columns):
        return "not taken"
    return "doubted" if "catch" in columns and not rule.require else "taken"
