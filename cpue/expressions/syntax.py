"""Parse R's expressions, and the Python spellings that mean the same."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any

from cpue.errors import InputError
from cpue.options import spell

NAME = r"(?:[^\W\d]|\.(?!\d))[\w.]*"
COMPARISONS = ("<", ">", "<=", ">=", "==", "!=", "%in%")


@dataclass(frozen=True)
class Name:
    column: str
    text: str = field(default="", compare=False)  # as the user wrote it

    def __str__(self) -> str:
        return quote(self.text or self.column)


@dataclass(frozen=True)
class Constant:
    value: float | str
    text: str = field(compare=False)

    def __str__(self) -> str:
        return self.text


@dataclass(frozen=True)
class Call:
    """A function call; brackets alone have an empty function name."""

    function: str
    arguments: tuple["Expression", ...]
    keywords: tuple[tuple[str, "Expression"], ...] = ()
    settled: Any = field(default=None, compare=False)  # what it took from the data, such as a mean

    def options(self, *names: str, skip: int = 0) -> dict[str, "Expression"]:
        """The keywords, and the arguments after the first `skip` under `names`."""
        return dict(zip(names, self.arguments[skip:], strict=False)) | dict(self.keywords)

    def __str__(self) -> str:
        inside = [*map(str, self.arguments), *(f"{key}={value}" for key, value in self.keywords)]
        return f"{self.function}({', '.join(inside)})"


@dataclass(frozen=True)
class Operation:
    symbol: str
    left: "Expression | None"
    right: "Expression"

    def __str__(self) -> str:
        if self.left is None:
            return f"{self.symbol}{self.right}"
        gap = "" if self.symbol in ("*", "/", ":", "^", "|", "||") else " "
        return f"{self.left}{gap}{self.symbol}{gap}{self.right}"


Expression = Name | Constant | Call | Operation


def quote(name: str) -> str:
    """A column's name as a formula must spell it."""
    return name if re.fullmatch(NAME, name) else "`" + name.replace("`", "``") + "`"


def walk(expression: Expression | None) -> Iterator[Expression]:
    if expression is None:
        return
    yield expression
    if isinstance(expression, Call):
        for argument in (*expression.arguments, *dict(expression.keywords).values()):
            yield from walk(argument)
    elif isinstance(expression, Operation):
        yield from walk(expression.left)
        yield from walk(expression.right)


def columns_of(*expressions: Expression) -> list[str]:
    nodes = (node for expression in expressions for node in walk(expression))
    return list(dict.fromkeys(node.column for node in nodes if isinstance(node, Name)))


def rewrite(node: Expression, change: Callable[[Expression], Expression]) -> Expression:
    """Apply `change` to every node, the innermost first."""
    if isinstance(node, Call):
        arguments = tuple(rewrite(each, change) for each in node.arguments)
        keywords = tuple((key, rewrite(each, change)) for key, each in node.keywords)
        node = replace(node, arguments=arguments, keywords=keywords)
    elif isinstance(node, Operation):
        left = node.left and rewrite(node.left, change)
        node = replace(node, left=left, right=rewrite(node.right, change))
    return change(node)


def bare(node: Expression) -> Expression:
    """The expression without any brackets or I() round it."""
    while isinstance(node, Call) and node.function in ("", "I") and len(node.arguments) == 1:
        node = node.arguments[0]
    return node


Token = tuple[str, str]  # its kind and its text

_AREAS = "besag(area), with {areas} for the neighbours and {column}"
_INLA_MODELS = {
    "iid": "(1|{x})",
    "rw1": "rw({x})",
    "rw2": "s({x}) with {penalised}, which also penalises curvature",
    "ar1": "ar1({x}), or ar1({x} + 0|g) for a series in each level of g",
    "besag": _AREAS,
    "bym": f"(1|area) + {_AREAS}",
    "linear": "{x} as a plain term",
    "spde": "matern(x, y) or matern(lon, lat), which needs no mesh",
}


def advice_on(tokens: Sequence[Token]) -> str | None:
    """What to write in place of INLA's f(), or of mgcv's gamma, if the formula has one.

    It reads tokens, because such terms name R objects that are not columns of the logbook.
    """
    for position, pair in enumerate(pairwise(tokens)):
        if pair == (("name", "gamma"), ("symbol", "=")):
            kind, text = [*tokens, ("", "")][position + 2]
            return (
                "mgcv's gamma applies to the whole model, so it is not part of the formula. "
                "Remove it from the formula, and give "
                f"{spell('gamma', (text if kind == 'number' else 1.4))}."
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
            written = term.format(
                x=column,
                areas=spell("areas"),
                column=spell("columns", {"area": column}),
                penalised=spell("smooths", "penalised"),
            )
            return f"{opening} For f({column}, model={given}), write {written}."
    return (
        f"{opening} The {model} model is not fitted. The nearest terms are (1|g) for iid, (x|g) "
        "for correlated slopes, rw(x) for rw1, s(x) for rw2, ar1(x) for ar1, besag(area) for "
        "besag, and matern(x, y) for an SPDE field."
    )


_TOKEN = re.compile(
    rf"""\s*(?:
        (?P<number>(?:\d+(?:_\d+)*\.?\d*|\.\d+)(?:[eE][+-]?\d+)?)L?
      | (?:{NAME}\$)?(?P<name>(?:\w+::)?{NAME}) | `(?P<quoted>(?:[^`]|``)+)`
      | (?P<text>"[^"]*"|'[^']*'|[“‘][^”’]*[”’])
      | (?P<symbol><=|>=|==|!=|\*\*|&&|\|\||%in%|%%|%/%|[~|&!<>+\-*/:^(),=\[\]])
    )""",
    re.VERBOSE,
)
_SPELLINGS = {"and": "&", "&&": "&", "or": "|", "in": "%in%", "**": "^"}
_BINDING = {"~": 1, "|": 2, "||": 2, "&": 3, **dict.fromkeys(COMPARISONS, 5), "+": 6, "-": 6}
_BINDING |= {"*": 7, "/": 7, "%%": 8, "%/%": 8, ":": 9, "^": 11}
_PREFIXES = {"~": 1, "!": 4, "-": 10}
_TRUTHS = {"TRUE": True, "True": True, "FALSE": False, "False": False}
_UNLESS_COLUMNS = {"pi": 3.141592653589793, "Inf": float("inf"), "T": True, "F": False}
_MOST_TOKENS = 1500
_DEEPEST = 20
_LONGEST_CHAIN = 300
FORMULA_HINT = (
    "Write it like catch ~ fishing_year + log(effort) + (1|vessel), with `backticks` round a "
    "column name that holds spaces or signs."
)


def parse(
    text: str, resolve: Callable[[str], str] = str, kind: str = "formula", hint: str = FORMULA_HINT
) -> Expression:
    """`resolve` turns each name into the column that it means. `hint` ends any error."""
    parser = _Parser(text, resolve, f"The {kind} {text.rstrip()[:200]!r} is not valid: ", hint)
    if kind == "formula" and (advice := advice_on(parser.tokens[::-1])):
        raise InputError(advice)
    expression = parser.expression(0, 0)
    parser.expect("")
    return expression


class _Parser:
    def __init__(self, text: str, resolve: Callable[[str], str], opening: str, hint: str) -> None:
        self.resolve, self.opening, self.hint = resolve, opening, hint
        self.tokens: list[tuple[str, str]] = []
        self.operations = 0
        text, position = text.rstrip(), 0
        while position < len(text):
            match = _TOKEN.match(text, position)
            if match is None or match.lastgroup is None:
                raise self.fault(f"cannot read {text[position:].strip()[:20]!r}")
            self.tokens.append((match.lastgroup, match[match.lastgroup]))
            position = match.end()
        if len(self.tokens) > _MOST_TOKENS:
            raise self.fault("it is too long")
        self.tokens = [("symbol", "")] * 2 + self.tokens[::-1]

    def fault(self, reason: str) -> InputError:
        return InputError(f"{self.opening}{reason}. {self.hint}")

    def accept(self, text: str, kind: str = "symbol") -> bool:
        found = self.tokens[-1] == (kind, text)
        if found:
            self.tokens.pop()
        return found

    def expect(self, symbol: str) -> None:
        if not self.accept(symbol):
            seen = self.tokens[-1][1]
            if seen == "~" and symbol == ")":
                raise self.fault("give the formula alone, without R's call round it")
            raise self.fault(f"{seen!r} is out of place" if seen else f"a {symbol!r} is missing")

    def expression(self, floor: int, depth: int) -> Expression:
        if depth > _DEEPEST:
            raise self.fault("it is nested too deeply")
        left = self.operand(depth)
        while True:
            is_negated = self.tokens[-2:] == [("name", "in"), ("name", "not")]
            kind, text = self.tokens[-1 - is_negated]
            symbol = _SPELLINGS.get(text, text) if kind in ("symbol", "name") else ""
            if _BINDING.get(symbol, 0) <= floor:
                return left
            self.operations += 1
            if self.operations > _LONGEST_CHAIN:
                raise self.fault("it is too long")
            del self.tokens[-1 - is_negated :]
            right = self.expression(_BINDING[symbol] - (symbol == "^"), depth + 1)
            left = Operation(symbol, left, right)
            left = Operation("!", None, left) if is_negated else left

    def operand(self, depth: int) -> Expression:
        for symbol, binding in _PREFIXES.items():
            if self.accept(symbol) or (symbol == "!" and self.accept("not", "name")):
                return Operation(symbol, None, self.expression(binding, depth + 1))
        if self.accept("("):
            inside = self.expression(1, depth + 1)
            self.expect(")")
            return Call("", (inside,))
        if self.accept("["):
            return self.call("c", depth + 1, "]")
        kind, text = self.tokens.pop()
        if kind == "number":
            return Constant(float(text), text)
        if kind == "text":
            return Constant(text[1:-1], text)
        if kind == "symbol":
            raise self.fault(f"{text!r} is out of place" if text else "it ends too soon")
        if kind == "name" and text in _TRUTHS:
            return Constant(_TRUTHS[text], text)
        if kind == "name" and self.accept("("):
            # Only ns() means one thing with its package's name and another without.
            return self.call(text if text == "splines::ns" else text.split("::")[-1], depth + 1)
        text = text.replace("``", "`")
        try:
            return Name(self.resolve(text), text)
        except InputError:
            if text not in _UNLESS_COLUMNS:
                raise
            return Constant(_UNLESS_COLUMNS[text], text)

    def call(self, function: str, depth: int, end: str = ")") -> Call:
        arguments: list[Expression] = []
        keywords, resolve = [], self.resolve
        while not self.accept(end):
            if function == "C" and arguments:  # contrasts, which cannot change an index
                self.resolve = str
            if self.tokens[-1][0] == "name" and self.tokens[-2] == ("symbol", "="):
                key = self.tokens.pop()[1]
                self.tokens.pop()
                keywords.append((key, self.keyword_value(key, depth)))
            else:
                arguments.append(self.expression(1, depth))
            if self.tokens[-1] != ("symbol", end) and not self.accept(","):
                self.expect(end)
        self.resolve = resolve
        if function == "C":
            return Call(function, tuple(arguments[:1]))
        return Call(function, tuple(arguments), tuple(keywords))

    def keyword_value(self, key: str, depth: int) -> Expression:
        if key != "by" and self.tokens[-1] in (("name", "T"), ("name", "F")):
            text = self.tokens.pop()[1]
            return Constant(text == "T", text)
        return self.expression(1, depth)
