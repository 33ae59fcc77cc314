"""Expressions as trees. `str` of one parses back to the same tree."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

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
    """Without the brackets or I() round it."""
    while isinstance(node, Call) and node.function in ("", "I") and len(node.arguments) == 1:
        node = node.arguments[0]
    return node
