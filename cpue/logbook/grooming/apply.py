"""Apply rules to a logbook."""

import re
from collections.abc import Iterator
from dataclasses import replace
from difflib import SequenceMatcher

import numpy as np
import pandas as pd

from cpue.errors import InputError, Notice, listing
from cpue.expressions.evaluation import AbsentRoleError
from cpue.expressions.functions import comparable, is_text
from cpue.logbook.areas.codes import area_key
from cpue.logbook.checks import check_consistency
from cpue.logbook.checks.repeats import summed_repeat_notices
from cpue.logbook.grooming.fleet import core_fleet, with_tradeoffs
from cpue.logbook.grooming.repairs import collapse, repair
from cpue.logbook.grooming.rules import (
    Rule,
    RuleSource,
    chooses_years,
    column_for,
    compared_values,
    fate_of,
    holds,
    is_preset,
    is_selection,
    load_rules,
    rule_columns,
)
from cpue.logbook.logbook import SOURCE, Logbook
from cpue.options import spell
from cpue.tables.cells import cell_text
from cpue.tables.headers import header_key

_MOST_VALUES = 5_000  # a column with more holds keys or free text
_LEAST_LIKENESS = 0.8
_UNEVEN = 0.25  # the excess in the share of a year's records that a rule removes
_FEWEST_IN_A_YEAR = 5  # fewer are probably mistyped dates


def near_misses(logbook: Logbook, rule: Rule) -> Iterator[Notice]:
    tests = [rule.where, rule.drop, rule.keep, *(rule.set or {}).values()]
    compared = [pair for text in tests if text for pair in compared_values(text)]
    compared += [(name, list(codes)) for name, codes in (rule.recode or {}).items()]
    named: dict[str, list[str]] = {}
    for name, values in compared:
        column = name if name in logbook.records else logbook.find(name)
        if column and is_text(logbook.records[column]):
            named.setdefault(column, []).extend(map(cell_text, values))
    for column, wanted in named.items():
        counts = logbook.records[column].value_counts().head(_MOST_VALUES)
        keys = {str(held): comparable(held) for held in counts.index}
        wanted_keys = set(map(comparable, wanted))
        passed = {_plain(held, column): held for held in keys if keys[held] not in wanted_keys}
        for value in dict.fromkeys(wanted):
            plain = _plain(value, column)
            near = [passed[plain]] if plain in passed else []
            if not near and comparable(value) not in keys.values():
                is_alone = wanted_keys.isdisjoint(keys.values())
                near = [held for held in passed.values() if _resembles(value, held, is_alone)]
            if near:
                found = listing((f"{held!r} ({counts[held]:,} records)" for held in near), 4)
                message = (
                    f"The rule {rule.name!r} tests {column} for {value!r}, which does not match "
                    f"{found}."
                )
                remedy = "If they are the same, write that spelling in the rule."
                yield Notice("rule-near-miss", message, remedy, topic="rows")


def _plain(text: str, column: str) -> str:
    """Without accents, spacing or punctuation. A doubled vowel may stand for a macron."""
    key = header_key(text)
    if any(map(str.isdigit, key)):  # 1.1 is not 11
        key = "".join(re.split(r"(?<!\d)[\W_]+|[\W_]+(?!\d)", text))
        return area_key(key) if column == "area" else comparable(key)
    return re.sub(r"([aeiou])\1", r"\1", key) if len(key) > 3 else key or text


def _resembles(value: str, held: str, matches_nothing: bool) -> bool:
    """Whether one value is a misspelling or an abbreviation of the other, as CEL is of CELR."""
    short, long = sorted((header_key(value), header_key(held)), key=len)
    if re.findall(r"\d+", short) != re.findall(r"\d+", long):
        return False
    if matches_nothing and len(short) >= 3 and long.startswith(short):
        return True
    if comparable(value) in re.split(r"\W+", comparable(held)):
        return matches_nothing
    is_code = len(short) < 3 or (value.isupper() and len(value) <= 5)
    return not is_code and SequenceMatcher(None, short, long).ratio() >= _LEAST_LIKENESS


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
            logbook = logbook.noting(
                Notice("rule-skipped", message, f"Map one with {spell('columns')}.")
            )
        if logbook.records.empty:
            raise InputError(
                f"The rule {rule.name!r} removed all {before:,} remaining records. Check that the "
                f"rules suit these data, and that {spell('columns')} maps the columns they test."
                + "".join(f" {miss}" for miss in misses)
                + "".join(f" {a}" for r, a in rule.advice.items() if not logbook.has(r))
            )
    return check_consistency(logbook)


def _apply(logbook: Logbook, rule: Rule) -> Logbook:
    logbook = logbook.used_in_grooming(rule_columns(logbook, rule))
    chosen = holds(rule.where, logbook) if rule.where else np.ones(len(logbook.records), bool)
    if rule.collapse:
        members = replace(logbook, records=logbook.records[chosen].reset_index(drop=True))
        logbook = logbook.noting(*summed_repeat_notices(members, rule.name))
        return collapse(logbook, rule.collapse, chosen, rule.name)
    if any(how is not None for how in (rule.set, rule.recode, rule.fill, rule.outliers)):
        return repair(logbook, rule, chosen)
    unwanted = np.zeros_like(chosen)
    if chosen.any():
        unwanted[chosen] = _unwanted(logbook if chosen.all() else logbook.drop(~chosen, ""), rule)
        if rule.core_fleet:
            logbook = with_tradeoffs(logbook, chosen, rule.core_fleet, rule.name)
    by_design, fate = _is_intended(logbook, rule, unwanted), fate_of(logbook, rule)
    groomed = logbook.drop(unwanted, rule.name, by_design=by_design, fate=fate)
    return _within_chosen_years(groomed, logbook) if chooses_years(logbook, rule) else groomed


def _is_intended(logbook: Logbook, rule: Rule, unwanted: np.ndarray) -> np.ndarray:
    """Mark the removals that need no warning, because they are what the user asked for.

    A user may not foresee that a rule empties a year, removes records whose value is merely
    missing, or cuts the catches or effort of some years much more than the rest.
    """
    records = logbook.records
    if "fishing_year" not in records or not unwanted.any():
        return unwanted
    by_year = pd.Series(unwanted, records.index).groupby(records["fishing_year"], dropna=False)
    share, size = by_year.transform("mean").to_numpy(), by_year.transform("size").to_numpy()
    is_emptied = share == 1
    if chooses_years(logbook, rule) and is_selection(logbook, rule):
        return unwanted
    if not is_selection(logbook, rule):
        usual = by_year.mean().quantile(0.25)
        is_even = share - usual < np.maximum(_UNEVEN, 3 * np.sqrt(usual * (1 - usual) / size))
        is_own = not (rule.require or is_preset(rule))
        return np.where(is_emptied, chooses_years(logbook, rule), is_even & is_own)
    is_blank = np.zeros(len(records), bool)
    if rule.keep:
        is_blank = records[sorted(rule_columns(logbook, rule))].isna().any(axis=1).to_numpy()
    return ~is_blank & ~(is_emptied & (size >= _FEWEST_IN_A_YEAR))


def _within_chosen_years(groomed: Logbook, before: Logbook) -> Logbook:
    """Forget what earlier rules took from the years that the user has now chosen to leave out."""
    if not (groomed.losses and groomed.has("fishing_year")):
        return groomed
    old, new = (set(each.records["fishing_year"].dropna()) for each in (before, groomed))
    first = min(new) if min(new) > min(old) else -np.inf
    last = max(new) if max(new) < max(old) else np.inf
    kept = [year for year in groomed.losses if first <= year <= last and year not in old - new]
    return groomed.with_losses({year: groomed.losses[year] for year in kept})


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
