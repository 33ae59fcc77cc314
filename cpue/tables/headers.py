"""Match column names whatever their case, spacing, punctuation or accents."""

import re
import unicodedata
from collections.abc import Container, Iterable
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
