"""Values in a rule that the records spell another way, so that the rule passes them by."""

import re
from collections.abc import Iterator
from difflib import SequenceMatcher

from cpue.errors import Notice, listing
from cpue.expressions.codes import comparable, is_text
from cpue.logbook.areas.codes import area_key
from cpue.logbook.grooming.expressions import compared_values
from cpue.logbook.grooming.rules import Rule
from cpue.logbook.logbook import Logbook
from cpue.tables.cells import cell_text
from cpue.tables.headers import header_key

_MOST_VALUES = 5_000  # a column with more holds keys or free text
_LEAST_LIKENESS = 0.8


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
    """A slip of spelling, or one a shortening of the other, as CEL is of CELR."""
    short, long = sorted((header_key(value), header_key(held)), key=len)
    if re.findall(r"\d+", short) != re.findall(r"\d+", long):
        return False
    if matches_nothing and len(short) >= 3 and long.startswith(short):
        return True
    if comparable(value) in re.split(r"\W+", comparable(held)):
        return matches_nothing
    is_code = len(short) < 3 or (value.isupper() and len(value) <= 5)
    return not is_code and SequenceMatcher(None, short, long).ratio() >= _LEAST_LIKENESS
