"""What the conditions and sums in rules may hold. They are parsed, never run as Python."""

import ast
import operator
import re

import numpy as np

ARITHMETIC = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
}
ORDERINGS = {ast.Lt: operator.lt, ast.LtE: operator.le, ast.Gt: operator.gt, ast.GtE: operator.ge}
MATHS = {"abs": np.abs, "ceiling": np.ceil, "floor": np.floor, "log": np.log, "sqrt": np.sqrt}
_ARGUMENTS = dict.fromkeys([*MATHS, "missing", "day_of_year"], (1, 1))
_ARGUMENTS |= {"first": (1, 99), "count_distinct": (2, 99)}
_SYNTAX = (
    *(ast.BinOp, ast.BoolOp, ast.UnaryOp, ast.Compare, ast.Call, ast.Name, ast.Constant, ast.List),
    *(ast.And, ast.Or, ast.Not, ast.USub, ast.Eq, ast.NotEq, ast.In, ast.NotIn, ast.Load),
    *ARITHMETIC,
    *ORDERINGS,
)
_FROM_R = {"&&": " and ", "&": " and ", "||": " or ", "|": " or ", "!": " not ", "^": "**"}
_FROM_R |= {"is.na": "missing", "%in%": " in "}
_TOKEN = re.compile(
    r"""'[^']*'|"[^"]*"|`[^`]*`|&&?|\|\|?|!(?!=)|\^|is\.na|%in%|\b0+(?=\d)|\d\.\d+"""
)
_LONGEST = 2_000


def parse(text: str) -> ast.expr:
    """Check an expression's form. Raises ValueError, so that it can validate a setting."""
    quoted: dict[str, str] = {}

    def translate(match: re.Match[str]) -> str:
        token = match[0]
        if token.startswith("`"):
            quoted[name := f"_quoted_{len(quoted)}"] = token[1:-1]
            return name
        return _FROM_R.get(token, token if token.strip("0") else "")

    try:
        if len(text) > _LONGEST:
            raise SyntaxError(f"longer than {_LONGEST} characters")
        tree = ast.parse(_TOKEN.sub(translate, text).replace("\n", " ").strip(), mode="eval").body
    except (SyntaxError, RecursionError, MemoryError) as error:
        raise ValueError(
            "cannot be read. Compare with ==, and put text in 'quotes' and headers that hold "
            "spaces in `backticks`"
        ) from error
    for node in ast.walk(tree):
        if isinstance(node, ast.Name):
            node.id = quoted.get(node.id, node.id)
        _check(node)
    return tree


def compared_values(text: str) -> list[tuple[str, list[object]]]:
    """Each column that an expression tests with ==, != or `in`, and the values it is tested for."""
    found = []
    for node in ast.walk(parse(text)):
        if isinstance(node, ast.Compare) and type(node.ops[0]) not in ORDERINGS:
            sides = [node.left, node.comparators[0]]
            for column, other in (sides, sides[::-1]):
                if isinstance(column, ast.Name) and not isinstance(other, ast.BinOp):
                    values = [n.value for n in ast.walk(other) if isinstance(n, ast.Constant)]
                    found.append((column.id, list[object](values)))
    return found


def _check(node: ast.AST) -> None:
    if isinstance(node, ast.Call):
        name = getattr(node.func, "id", "")
        if name == "c":  # R's way to write a list
            return
        if name not in _ARGUMENTS:
            raise ValueError(f"uses an unknown function. Use one of: {', '.join(_ARGUMENTS)}")
        if not _ARGUMENTS[name][0] <= len(node.args) <= _ARGUMENTS[name][1]:
            raise ValueError(f"gives {name}() the wrong number of arguments")
    is_odd_constant = isinstance(node, ast.Constant) and not isinstance(
        node.value, str | int | float
    )
    if is_odd_constant or not isinstance(node, _SYNTAX):
        raise ValueError(
            "may hold only columns, numbers, 'text', + - * / ^, comparisons, in [...], and, or, "
            "not and the listed functions"
        )
