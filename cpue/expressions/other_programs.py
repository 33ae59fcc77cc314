"""Recognise INLA's and mgcv's syntax that a formula here lacks, and say what to write instead."""

from collections.abc import Sequence
from itertools import pairwise

Token = tuple[str, str]  # its kind and its text

_AREAS = "besag(area), with --areas for the neighbours and --column area={x}"
_INLA_MODELS = {
    "iid": "(1|{x})",
    "rw1": "rw({x})",
    "rw2": "s({x}) with --smooths penalised, which also penalises curvature",
    "ar1": "ar1({x}), or ar1({x} + 0|g) for a series in each level of g",
    "besag": _AREAS,
    "bym": f"(1|area) + {_AREAS}",
    "linear": "{x} as a plain term",
    "spde": "matern(x, y) or matern(lon, lat), which needs no mesh",
}


def advice_on(tokens: Sequence[Token]) -> str | None:
    """This reads tokens, because such terms name R objects that are not columns of the logbook."""
    for position, pair in enumerate(pairwise(tokens)):
        if pair == (("name", "gamma"), ("symbol", "=")):
            kind, text = [*tokens, ("", "")][position + 2]
            return (
                "mgcv's gamma applies to the whole model, so it is not part of the formula. Remove "
                f"it from the formula, and give --gamma {text if kind == 'number' else 1.4}."
            )
        if pair[0] in (("name", "f"), ("name", "INLA::f")) and pair[1] == ("symbol", "("):
            return _inla_advice(_arguments(tokens[position + 2 :]))
    return None


def _arguments(tokens: Sequence[Token]) -> list[list[str]]:
    """The words of each argument, up to the bracket that closes the call."""
    arguments: list[list[str]] = [[]]
    depth = 0
    for kind, text in tokens:
        depth += {"(": 1, ")": -1}.get(text, 0) if kind == "symbol" else 0
        if depth < 0:
            break
        if (kind, text, depth) == ("symbol", ",", 0):
            arguments.append([])
        else:
            arguments[-1].append(f"`{text}`" if kind == "quoted" else text)
    return arguments


def _inla_advice(arguments: list[list[str]]) -> str:
    keywords = {words[0]: "".join(words[2:]) for words in arguments if words[1:2] == ["="]}
    column, given = "".join(arguments[0]) or "x", keywords.get("model", '"iid"')
    model = given.strip("\"'“”‘’").lower()
    if model == given.lower() and model not in _INLA_MODELS:  # an R object, as an SPDE model is
        model = "spde"
    opening = "f() is INLA's way to write a random effect, and is not read here."
    for name, term in _INLA_MODELS.items():
        if model.startswith(name) and not model.startswith(("iid2", "iid3", "iidk", "rw2d")):
            return f"{opening} For f({column}, model={given}), write {term.format(x=column)}."
    return (
        f"{opening} The {model} model is not fitted. The nearest terms are (1|g) for iid, (x|g) "
        "for correlated slopes, rw(x) for rw1, s(x) for rw2, ar1(x) for ar1, besag(area) for "
        "besag, and matern(x, y) for an SPDE field."
    )
