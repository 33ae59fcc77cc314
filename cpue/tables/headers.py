"""Match column names whatever their case, spacing, punctuation or accents."""

import re
import unicodedata
from collections import Counter
from collections.abc import Container, Iterable, Sequence
from difflib import get_close_matches
from functools import lru_cache

from cpue.errors import listing

_UNIT = re.compile(r"[(\[][^\d()\[\]][^()\[\]]*[)\]]$")
_NEW_WORD = re.compile(r"(?<=[a-z]{2})(?=[A-Z])|(?<=[a-z])(?=[A-Z][a-z])")


@lru_cache(maxsize=4096)
def header_key(header: object) -> str:
    """Reduce a header so that `Catch Weight`, `catch_weight` and `CATCH.WEIGHT` all match."""
    return "".join(c for c in unicodedata.normalize("NFKD", str(header)).casefold() if c.isalnum())


def header_words(header: str) -> list[str]:
    """`DiveHours`, `dive.hours` and `Dive (hours)` have the same words, without case or accents."""
    spaced = _NEW_WORD.sub(" ", unicodedata.normalize("NFKC", header))
    return [header_key(word) for word in re.findall(r"[^\W_]+", spaced)]


def find_header(name: str, headers: Iterable[str]) -> str | None:
    """The header spelled as `name`, or else the only one that shares its key.

    Failing that, a unit in brackets is overlooked, as in `Effort (h)`.
    """
    headers = list(headers)
    if name in headers:
        return name
    key = header_key(name)
    alike = [header for header in headers if header_key(header) == key]
    alike = alike or [header for header in headers if header_key(_without_unit(header)) == key]
    return alike[0] if key and len(alike) == 1 else None


def _without_unit(header: str) -> str:
    return _UNIT.sub("", unicodedata.normalize("NFKC", header))


_QUALIFIED = re.compile(r"(.+)(?:\.|::|\$|!|__)\[?([^\W\d].*?)\]?|([^\[]*[^\[ ])\[(.+)\]")
_TABLE_NAME = re.compile(r"(?i)[a-z]\d?|(dbo\.|tbl|table|qry|vw_).*|\[.*\]")
_MOST_HEADERS = 0.8


def without_table_prefixes(headers: Sequence[str]) -> dict[str, str]:
    """Shorten headers such as `event.catch`, `Event[catch]` or `tbl_catch` to the column's name.

    R joins ordinary words with dots too, as in `swept.area`. So a prefix is taken for a table's
    name only if nearly all the headers have one, and it is shared or looks like such a name.
    """
    found = {header: _QUALIFIED.fullmatch(header) for header in headers}
    parts = {h: (m[1] or m[3], m[2] or m[4]) for h, m in found.items() if m}
    if len(parts) < _MOST_HEADERS * len(headers):
        parts = {header: header.partition("_")[::2] for header in headers}
        if len({prefix for prefix, _ in parts.values()}) > 1:
            return {}
    uses = Counter(prefix for prefix, _ in parts.values())
    short = {
        header: rest
        for header, (prefix, rest) in parts.items()
        if rest
        and (uses[prefix] > 1 or _TABLE_NAME.fullmatch(prefix))
        # Beside plain headers, log.catch is a logarithm.
        and (len(parts) == len(headers) or prefix.lower() not in ("log", "ln", "log10"))
    }
    taken = Counter(map(header_key, [*headers, *short.values()]))
    is_enough = len(headers) > 2
    return {h: rest for h, rest in short.items() if is_enough and taken[header_key(rest)] == 1}


def suggest_headers(name: str, headers: Iterable[str]) -> str:
    """The remedy for a name that matches no header."""
    headers = list(dict.fromkeys(headers))
    near = get_close_matches(header_key(name), map(header_key, headers), n=1, cutoff=0.7)
    guesses = [repr(header) for header in headers if header_key(header) in near]
    guess = f"Did you mean {' or '.join(guesses)}? " if guesses else ""
    return f"{guess}The columns are: {listing(headers, 40)}."


def unused_name(name: str, taken: Container[str]) -> str:
    """`name`, or `name (2)`, `name (3)` and so on if that is taken."""
    candidate, count = name, 1
    while candidate in taken:
        count += 1
        candidate = f"{name} ({count})"
    return candidate
