"""Parse R's expressions, and the Python spellings that mean the same."""

import re
from collections.abc import Callable

from cpue.errors import InputError
from cpue.expressions.other_programs import advice_on
from cpue.expressions.trees import COMPARISONS, NAME, Call, Constant, Expression, Name, Operation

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
