"""Read the errors of an index as log SDs, from standard errors, CVs or confidence limits."""

import re

import numpy as np
import pandas as pd
import scipy

from cpue.errors import Notice, listing
from cpue.tables import Table
from cpue.tables.headers import header_key

_SE = r"(se|sd|sem|sigma|(std?|standard)(err|error|dev|deviation))"
_LIMIT = r"\d*(pct|percent)?(ci|cl|limit|bound|conf)?\d*"
_KINDS = {
    "se_log": rf"{_SE}(of)?(log|ln)(scale|index|cpue)?|(log|ln){_SE}",
    "cv": r"(percent|pct)?(cv|rse|coef(f|ficient)?(of)?var(iation)?)(percent|perc|pct|pc)?",
    "se": _SE,
    "variance": r"var|variance",
    "lower": rf"{_LIMIT}(lower|low|lwr|lo|lcl|lci|ll|lb|l){_LIMIT}",
    "upper": rf"{_LIMIT}(upper|high|upr|up|hi|ucl|uci|ul|ub|u){_LIMIT}",
}
_LIKE_AN_ERROR = re.compile(
    r"(?<![a-z])(se|sd|cv|ci|var)(?![a-z])|err|dev|sigma|uncert|precis|varia|lower|upper|conf|%"
    r"|^s$|^[qp][\W_]?\d\d|ecart|spread|lwr|upr|[lu]c[li]",
    re.IGNORECASE,
)
_RENAME = "Name it se_log if it is the SE of the log index, or give a cv column."


def log_sd(cv: pd.Series | float) -> pd.Series | float:
    return np.sqrt(np.log1p(cv**2))


def read_errors(
    table: Table, header: str, used: pd.Series, is_one_of_many: bool
) -> tuple[pd.Series | float, list[Notice]]:
    """The log SDs of the index in column `header`; 0 if the table gives none."""
    found = _error_columns(table, header)
    if column := found.get("se_log") or found.get("cv"):
        errors, notices = _proportions(table, column, used)
        return errors if "se_log" in found else log_sd(errors), notices
    index, limits = table.numbers(header), None
    if "lower" in found and "upper" in found:
        limits = _from_limits(table, found["lower"], found["upper"], index, used)
    if column := found.get("se") or found.get("variance"):
        errors = table.numbers(column)
        table.check(used & ~(errors >= 0), column, "is not an error. Give one of 0 or more.")
        errors = errors if "se" in found else np.sqrt(errors)
        return _on_log_scale(table, column, errors, index, used, limits and limits[0])
    if limits:
        return limits
    unread = [h for h in table.headers if h != header and _LIKE_AN_ERROR.search(h)]
    if not unread or (
        is_one_of_many and not any(header_key(header) in header_key(h) for h in unread)
    ):
        return 0.0, []
    message = f"{table.name}: no errors were read for {header}, though it has {listing(unread)}."
    remedy = "If that gives them, name the column cv, se, se_log, or lower and upper."
    return 0.0, [Notice("index-errors", message, remedy, topic="columns")]


def _error_columns(table: Table, header: str) -> dict[str, str]:
    """Find the columns for each kind of error.

    The index's own columns, such as `trawl_cv`, are preferred to general ones.
    """
    own = re.escape(header_key(re.sub(r"[(\[].*", "", header)))
    for form in (f"{own}(?:KIND)|(?:KIND)(?:of)?{own}", "(?:index|cpue)?(?:KIND)(?:index|cpue)?"):
        found = {}
        for kind, pattern in _KINDS.items():
            for column in reversed(table.headers):
                keys = map(header_key, (column, re.sub(r"[(\[](?!l[on]).*", "", column)))
                if column != header and any(
                    re.fullmatch(form.replace("KIND", pattern), k) for k in keys
                ):
                    found[kind] = column
        if found.keys() - {"lower", "upper"} or len(found) == 2:
            return found
    return {}


def _proportions(table: Table, column: str, used: pd.Series) -> tuple[pd.Series, list[Notice]]:
    errors, is_percent = table.percentages(column)
    notices = []
    if not is_percent and re.search(r"(?i)%|perc|pct|pc$", column):
        is_percent = errors[used].max() >= 1
        if not is_percent:
            message = f"{table.name}: column {column} is all below 1, so 0.2 was read as 20%."
            remedy = "If that is right, take the % out of its header."
            notices.append(Notice("index-errors", message, remedy, topic="units"))
    if is_percent:
        errors, message = errors / 100, f"{table.name}: column {column} was read as percentages."
        notices.append(Notice("index-errors", message, warning=False, topic="units"))
    problem = "is not an error from 0 to 3. Give a proportion, such as 0.2 for 20%."
    table.check(used & ~errors.between(0, 3), column, problem)
    return errors, notices


def _from_limits(
    table: Table, lower: str, upper: str, index: pd.Series, used: pd.Series
) -> tuple[pd.Series, list[Notice]]:
    low, high = table.numbers(lower), table.numbers(upper)
    problem = "is not a limit on its side of the index. Correct it, or give a cv column."
    table.check(used & ~(low <= index), lower, problem)
    table.check(used & ~(high >= index), upper, problem)
    level = _level(lower, upper)
    width = 2 * scipy.special.ndtri(0.5 + (level or 95) / 200)
    is_symmetric = np.isclose(high - index, index - low, rtol=0.02)[used].all()
    if is_symmetric or (low[used] <= 0).any():
        errors = log_sd((high - low) / width / index)
    else:
        errors = np.log((high / low).where(used)) / width
    message = (
        f"{table.name}: errors were taken from {lower} and {upper}, as {level or 95:g}% limits."
    )
    remedy = "" if level else "State the level, as in lower_95 and upper_95."
    return errors, [Notice("index-errors", message, remedy, not level, "columns")]


def _level(*headers: str) -> float | None:
    """Read the confidence level from headers such as lower_95, or lower_2.5 and upper_97.5."""
    numbers = [re.findall(r"\d+(?:\.\d+)?", header)[-1:] for header in headers]
    if not all(numbers):
        return None
    low, high = (float(number[0]) for number in numbers)
    return high if low == high and 50 <= high < 100 else high - low if low + high == 100 else None


def _on_log_scale(
    table: Table,
    column: str,
    errors: pd.Series,
    index: pd.Series,
    used: pd.Series,
    from_limits: pd.Series | None,
) -> tuple[pd.Series | float, list[Notice]]:
    """Decide whether an `se` column is the standard error of the index or of its logarithm."""
    as_cv, as_log = (errors / index)[used].median(), errors[used].median()
    if from_limits is not None:
        known = from_limits[used].median()
        is_log, is_sure = abs(as_log - known) < abs(log_sd(as_cv) - known), True
        evidence = "That agrees best with the table's limits."
    else:
        is_log = as_log < 3 and not 0.005 < as_cv < 3
        is_sure = is_log or not 0.005 < as_log < 3
        evidence = f"As a share of the index, it is typically {as_cv:.2g}."
    scale = "the log of the index" if is_log else "the index itself"
    message = f"{table.name}: column {column} was read as the error of {scale}."
    notice = Notice(
        "index-errors", message, "" if is_sure else _RENAME, not is_sure, "columns", evidence
    )
    return errors if is_log else log_sd(errors / index), [notice]
