"""What a rule looks at, and whether removing much of a year is its purpose."""

import ast

from cpue.logbook.grooming.rules import Rule
from cpue.logbook.grooming.syntax import parse
from cpue.logbook.logbook import Logbook

_SELECTORS = {"fishing_year", "date", "year", "species_code"}


def rule_columns(logbook: Logbook, rule: Rule) -> set[str]:
    texts = filter(None, (rule.where, rule.drop, rule.keep, *(rule.set or {}).values()))
    names = [name for text in texts for name in _names(text)]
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


def _names(text: str) -> list[str]:
    nodes = list(ast.walk(parse(text)))
    functions = [node.func for node in nodes if isinstance(node, ast.Call)]
    return [node.id for node in nodes if isinstance(node, ast.Name) and node not in functions]
