"""What `--family` means: one family, or one for each part of a delta model."""

import re
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from cpue.engine.families import FAMILIES, Family
from cpue.engine.families.discrete import Encounter
from cpue.engine.families.modified import ZeroInflated
from cpue.errors import InputError, listing
from cpue.expressions import Call, Constant, Name, parse

NORMAL = "gaussian"  # R's name for the lognormal, once the formula has taken the log
FORMS = {
    "delta-NAME": "One part for presence, and a family with no zeros for the positive catches",
    "delta-poisson-link-NAME": "The same, as the number of groups met times their weight",
    "zero-inflated-NAME": "Extra zeros beside those of a family that has its own",
}
_SHORT = {"zip": "zi-poisson", "zinb": "zi-nb", "zinb2": "zi-nb", "zinb1": "zi-nb1"}
_SHORT |= {"zigamma": "delta-gamma", "normal": NORMAL}
_INSTEAD = {
    "quasipoisson": "nbinom1, whose variance is also a multiple of the mean, or tweedie(p=1.01)",
    "quasibinomial": "binomial, with a random effect for each record or trip",
    "betabinomial": "binomial, with a random effect for each record or trip",
    "truncated": "zero-inflated-negative-binomial, or delta-gamma",
    "inverse-gaussian": "generalised-gamma",
    NORMAL: "gamma or tweedie, or put the log of the catch on the left",
}
_QUOTES = "\"'`“”‘’"
_ARGUMENT_NAME = re.compile(r"^family\s*=\s*")
_DELTA = re.compile(r"(delta|hurdle)(-|$)")
_POISSON_LINK = re.compile(r"-?poisson-?link-?")
_INFLATED = re.compile(r"(zero-?inflated|zi)-")


@dataclass(frozen=True)
class Distribution:
    name: str
    parts: dict[str, Family]  # the first part is fitted to every record
    is_poisson_link: bool = False

    @property
    def first(self) -> Family:
        return next(iter(self.parts.values()))

    @property
    def last(self) -> Family:
        return list(self.parts.values())[-1]


def family_names() -> list[str]:
    """Every family that needs no option."""
    positive = [name for name, family in FAMILIES.items() if not family.allows_zero]
    inflated = [n for n, f in FAMILIES.items() if f.allows_zero and not f.is_binomial]
    return [
        *FAMILIES,
        *(f"delta-{link}{name}" for link in ("", "poisson-link-") for name in positive),
        *(f"zero-inflated-{name}" for name in inflated),
    ]


def is_delta(text: str) -> bool:
    with suppress(ValueError):  # whoever validates it will say what is wrong
        return len(read_family(text).parts) > 1
    return False


def split_families(text: str) -> list[str]:
    """Split a list of families at the commas that are outside brackets."""
    return re.split(r",(?![^()]*\))", text)


def read_family(text: str) -> Distribution:
    """Read a family's name in any letter case, or as R writes it.

    It raises ValueError, because it is used to validate a setting.
    """
    text = _ARGUMENT_NAME.sub("", text.strip().lower())
    if text.endswith(tuple(_QUOTES)):  # the whole call may be quoted, or only its name
        text = text.strip(_QUOTES)
    head, bracket, rest = text.partition("(")
    name, options = _key(head.split("::")[-1].strip(_QUOTES + " ")), _options(bracket + rest)
    name = _SHORT.get(name, name)
    if name == NORMAL and options in ({}, {"link": "identity"}):
        return Distribution(NORMAL, {"catch": FAMILIES["lognormal"]})
    kind = _key(str(options.pop("type", "standard")))
    name, links = _POISSON_LINK.subn("-", name)
    is_poisson_link = bool(links) or kind == "poisson-link"
    name, is_delta = _DELTA.subn("", name.strip("-"))
    name, is_inflated = _INFLATED.subn("", name)
    if kind not in ("standard", "poisson-link"):
        raise ValueError("type must be standard or poisson-link")
    family = _named(name or ("gamma" if is_poisson_link else "")).with_options(options)
    if is_delta or is_poisson_link or (is_inflated and not family.allows_zero):
        if family.allows_zero:
            raise ValueError(
                f"a delta model's second part must have no zeros, and {family.name} has them. For "
                "extra zeros, use zero-inflated-" + family.name
            )
        parts = {"presence": Encounter() if is_poisson_link else FAMILIES["binomial"]}
        name = f"delta-poisson-link-{family.name}" if is_poisson_link else f"delta-{family.name}"
        return Distribution(name, parts | {"positive": family}, is_poisson_link)
    if is_inflated and family.is_binomial:
        raise ValueError("a zero-inflated binomial is not fitted")
    family = ZeroInflated(family) if is_inflated else family
    return Distribution(family.name, {"catch": family})


@lru_cache(maxsize=256)
def _key(name: str) -> str:
    return re.sub(r"[\s_.-]+", "-", name.strip())


def _named(name: str) -> Family:
    for family in FAMILIES.values():
        if name in map(_key, (family.name, *family.aliases)):
            return family
    for start, other in _INSTEAD.items():
        if name.startswith(start):
            raise ValueError(f"it is not fitted. The nearest is {other}")
    raise ValueError(f"use one of {listing([*FAMILIES, *FORMS], 40)}")


def _options(text: str) -> dict[str, Any]:
    text = re.sub(r"make\.link\(([^()]*)\)", r"\1", text)
    try:
        call = parse("family" + (text.replace("power(0)", "log") or "()"))
    except InputError:
        call = None
    nodes = call.options("") if isinstance(call, Call) and len(call.arguments) < 2 else {"": call}
    values: dict[str, Any] = {}
    for key, node in nodes.items():
        if not isinstance(node, Constant | Name):
            raise ValueError("write options as in tweedie(p=1.3) or Gamma(link=log)")
        value = node.value if isinstance(node, Constant) else node.column
        values[key or ("link" if isinstance(value, str) else "")] = value
    return values
