"""Apply rules to a logbook."""

import numpy as np

from cpue.errors import InputError, Notice
from cpue.expressions.evaluation import AbsentRoleError
from cpue.logbook.consistency import check_consistency
from cpue.logbook.grooming.collapse import collapse
from cpue.logbook.grooming.expressions import column_for, holds
from cpue.logbook.grooming.fleet import core_fleet
from cpue.logbook.grooming.near_misses import near_misses
from cpue.logbook.grooming.purpose import fate_of, is_selection, rule_columns
from cpue.logbook.grooming.repairs import repair
from cpue.logbook.grooming.rules import Rule, RuleSource, load_rules
from cpue.logbook.logbook import SOURCE, Logbook


def apply_rules(logbook: Logbook, rules: RuleSource | None) -> Logbook:
    """Apply a preset, a TOML file of rules or a `RuleSet`, in order. None changes nothing."""
    if rules is None:
        return logbook
    for rule in load_rules(rules).rule:
        before = len(logbook.records)
        misses = list(near_misses(logbook, rule))
        try:
            logbook = _apply(logbook.noting(*misses), rule)
        except InputError as error:
            if not (rule.optional and isinstance(error, AbsentRoleError)):
                advice = "".join(f"{a} " for r, a in rule.advice.items() if not logbook.has(r))
                raise InputError(f"Rule {rule.name!r}: {advice}{error}") from error
            message = f"The rule {rule.name!r} was skipped, as no column holds what it tests."
            logbook = logbook.noting(Notice("rule-skipped", message, "Map one with --column."))
        if logbook.records.empty:
            raise InputError(
                f"The rule {rule.name!r} removed all {before:,} remaining records. Check that the "
                "rules suit these data, and that --column maps the columns they test."
                + "".join(f" {miss}" for miss in misses)
                + "".join(f" {a}" for r, a in rule.advice.items() if not logbook.has(r))
            )
    return check_consistency(logbook)


def _apply(logbook: Logbook, rule: Rule) -> Logbook:
    logbook = logbook.used_in_grooming(rule_columns(logbook, rule))
    chosen = holds(rule.where, logbook) if rule.where else np.ones(len(logbook.records), bool)
    if rule.collapse:
        return collapse(logbook, rule.collapse, chosen, rule.name)
    if any(how is not None for how in (rule.set, rule.recode, rule.fill, rule.outliers)):
        return repair(logbook, rule, chosen)
    unwanted = np.zeros_like(chosen)
    if chosen.any():
        unwanted[chosen] = _unwanted(logbook if chosen.all() else logbook.drop(~chosen, ""), rule)
    by_design, fate = is_selection(logbook, rule), fate_of(logbook, rule)
    return logbook.drop(unwanted, rule.name, by_design=by_design, fate=fate)


def _unwanted(logbook: Logbook, rule: Rule) -> np.ndarray:
    records = logbook.records
    if rule.drop:
        return holds(rule.drop, logbook)
    if rule.keep:
        return ~holds(rule.keep, logbook)
    if rule.core_fleet:
        is_named = records[column_for(rule.core_fleet.unit, logbook)].notna().to_numpy()
        return is_named & ~core_fleet(logbook, **rule.core_fleet.model_dump())
    columns = [column_for(name, logbook) for name in rule.require or rule.duplicates or ()]
    has_gap = records[columns].isna().any(axis=1).to_numpy()
    if rule.duplicates is None:
        return has_gap
    return records.duplicated(columns or records.columns.drop(SOURCE)).to_numpy() & ~has_gap
