"""Parse R-style expressions into trees. A formula is data: nothing here runs it as code."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

from cpue.errors import InputError

_NAME = r"(?:[^\W\d]|\.(?!\d))[\w.]*"
_TOKEN = re.compile(
    rf"""\s*(?:
        (?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?)
      | (?P<name>{_NAME}) | `(?P<quoted>(?:[^`]|``)+)`
      | (?P<text>"[^"]*"|'[^']*')
      | (?P<symbol><=|>=|==|!=|[~|<>+\-*/:^(),=])
    )""",
    re.VERBOSE,
)
_BINDING = {"~": 1, "|": 2, **dict.fromkeys(("<", ">", "<=", ">=", "==", "!="), 3)}
_BINDING |= {"+": 4, "-": 4, "*": 5, "/": 5, ":": 6, "^": 8}
_MINUS_BINDING = 7
_MOST_TOKENS = 600
_DEEPEST = 20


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
        gap = "" if self.symbol in "*/:^|" else " "
        return f"{self.left}{gap}{self.symbol}{gap}{self.right}"


Expression = Name | Constant | Call | Operation


def quote(name: str) -> str:
    """A column's name as a formula must spell it."""
    return name if re.fullmatch(_NAME, name) else "`" + name.replace("`", "``") + "`"


def walk(expression: Expression | None) -> Iterator[Expression]:
    if expression is None:
        return
    yield expression
    if isinstance(expression, Call):
        for argument in expression.arguments:
            yield from walk(argument)
    elif isinstance(expression, Operation):
        yield from walk(expression.left)
        yield from walk(expression.right)


def columns_of(*expressions: Expression) -> list[str]:
    nodes = (node for expression in expressions for node in walk(expression))
    return list(dict.fromkeys(node.column for node in nodes if isinstance(node, Name)))


def parse(text: str, resolve: Callable[[str], str]) -> Expression:
    """`resolve` turns each name into the column that it means."""
    parser = _Parser(text, resolve)
    expression = parser.expression(0, 0)
    parser.expect("")
    return expression


class _Parser:
    def __init__(self, text: str, resolve: Callable[[str], str]) -> None:
        self.text, self.resolve = text.rstrip(), resolve
        self.tokens: list[tuple[str, str]] = []
        position = 0
        while position < len(self.text):
            match = _TOKEN.match(self.text, position)
            if match is None or match.lastgroup is None:
                raise self.fault(f"cannot read {self.text[position:].strip()[:20]!r}")
            self.tokens.append((match.lastgroup, match[match.lastgroup]))
            position = match.end()
        if len(self.tokens) > _MOST_TOKENS:
            raise self.fault("it is too long")
        self.tokens = [("symbol", "")] * 2 + self.tokens[::-1]

    def fault(self, reason: str) -> InputError:
        return InputError(
            f"The formula {self.text[:200]!r} is not valid: {reason}. Write it like "
            "catch ~ fishing_year + log(effort) + (1|vessel), with `backticks` round a column "
            "name that holds spaces or signs."
        )

    def accept(self, symbol: str) -> bool:
        found = self.tokens[-1] == ("symbol", symbol)
        if found:
            self.tokens.pop()
        return found

    def expect(self, symbol: str) -> None:
        if not self.accept(symbol):
            seen = self.tokens[-1][1]
            raise self.fault(f"{seen!r} is out of place" if seen else f"a {symbol!r} is missing")

    def expression(self, floor: int, depth: int) -> Expression:
        if depth > _DEEPEST:
            raise self.fault("it is nested too deeply")
        left = self.operand(depth)
        while self.tokens[-1][0] == "symbol" and _BINDING.get(self.tokens[-1][1], 0) > floor:
            symbol = self.tokens.pop()[1]
            binding = _BINDING[symbol] - (symbol == "^")
            left = Operation(symbol, left, self.expression(binding, depth + 1))
        return left

    def operand(self, depth: int) -> Expression:
        if self.accept("-"):
            return Operation("-", None, self.expression(_MINUS_BINDING, depth + 1))
        if self.accept("~"):
            return Operation("~", None, self.expression(1, depth + 1))
        if self.accept("("):
            inside = self.expression(1, depth + 1)
            self.expect(")")
            return Call("", (inside,))
        kind, text = self.tokens.pop()
        if kind == "number":
            return Constant(float(text), text)
        if kind == "text":
            return Constant(text[1:-1], text)
        if kind == "symbol":
            raise self.fault(f"{text!r} is out of place" if text else "it ends too soon")
        if kind == "name" and text in ("TRUE", "FALSE"):
            return Constant(float(text == "TRUE"), text)
        if kind == "name" and self.accept("("):
            return self.call(text, depth + 1)
        text = text.replace("``", "`")
        return Name(self.resolve(text), text)

    def call(self, function: str, depth: int) -> Call:
        arguments, keywords = [], []
        while True:
            if self.tokens[-1][0] == "name" and self.tokens[-2] == ("symbol", "="):
                key = self.tokens.pop()[1]
                self.tokens.pop()
                keywords.append((key, self.expression(2, depth)))
            else:
                arguments.append(self.expression(2, depth))
            if not self.accept(","):
                self.expect(")")
                return Call(function, tuple(arguments), tuple(keywords))
