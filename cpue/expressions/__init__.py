"""The expression language of formulas and grooming rules. It is parsed, never run as code."""

from cpue.expressions.evaluation import Evaluator, evaluate, option_value
from cpue.expressions.syntax import (
    Call,
    Constant,
    Expression,
    Name,
    Operation,
    columns_of,
    parse,
    quote,
    walk,
)

__all__ = [
    "Call",
    "Constant",
    "Evaluator",
    "Expression",
    "Name",
    "Operation",
    "columns_of",
    "evaluate",
    "option_value",
    "parse",
    "quote",
    "walk",
]
