"""Work out what a formula's left side and offsets mean, and whether a column holds logs."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import special

from cpue.errors import InputError, Notice
from cpue.expressions import (
    Call,
    Constant,
    Evaluator,
    Expression,
    Name,
    Operation,
    columns_of,
    evaluate,
    walk,
)
from cpue.expressions.syntax import bare
from cpue.fitted import YEAR
from cpue.logbook import Logbook
from cpue.models.distribution import NORMAL
from cpue.models.formula import Formula
from cpue.models.formula.expansion import added_constant, is_logged, log_unit
from cpue.models.spec import ModelSpec
from cpue.options import spell
from cpue.tables.headers import header_words

LARGEST_LOG = 25.0
_NAMES_A_LOG = re.compile(
    r"(^| )(ln|log|loge)( |10|2|$)|^(ln|log|lg|l) ?(10|2)? ?(cpue|lpue|ce|catch)"
)
_NAMES_A_LOGGED_EFFORT = re.compile(r"(^| )(ln|log|lg)|^l ?(eff|hook|hour|dur|area|swept)|log$")
_NAMES_A_BASE = re.compile(r"(?:log|lg|l) ?(10|2)(?!\d)")
_NAMES_AN_EFFORT = re.compile(
    r"eff|hour|hrs|minute|duration|soak|hook|swept|distance|pots|traps|days|tows|sets|km"
)
_EFFORT_ROLES = {"effort", "effort_num", "fishing_duration", "total_hook_num"}
_BASES = (math.e, 10.0, 2.0)
_MOST_RECORDS, _MOST_COLUMNS = 400, 25


@dataclass(frozen=True)
class LogSource:
    base: float
    of: str  # the column, or ratio or product of columns, whose log it is


def names_a_log(name: Name, logbook: Logbook) -> bool:
    return bool(_NAMES_A_LOG.search(_header(name.column, logbook)))


def named_base(name: Name, logbook: Logbook) -> float:
    """The base of the logs that a header such as log10_cpue names, or else e."""
    found = _NAMES_A_BASE.search(_header(name.column, logbook))
    return float(found[1]) if found else math.e


def log_source(name: Name, logbook: Logbook) -> LogSource | None:
    """Find the other columns of which this is the log, to within rounding and a change of unit."""
    numbers = logbook.records.select_dtypes("number").drop(columns="source_line", errors="ignore")
    if name.column not in numbers:
        return None
    numbers = numbers.iloc[:: max(len(numbers) // _MOST_RECORDS, 1)].astype(float)
    values = numbers.pop(name.column).to_numpy()
    if not np.isfinite(values).any() or np.nanquantile(values, 0.99) > LARGEST_LOG:
        return None
    columns = {logbook.header(c): numbers[c].to_numpy() for c in numbers.columns[:_MOST_COLUMNS]}
    with np.errstate(all="ignore"):
        for label, candidate in _combinations(columns):
            logs = np.log(candidate)
            known = np.isfinite(logs + values)
            if known.sum() < max(10, len(values) / 4) or not (spread := values[known].std()) > 0.02:
                continue
            for base in _BASES:
                misfit = np.std(values[known] - logs[known] / math.log(base)) / spread
                # A small x is close to ln(1 + x), so the log must beat a straight line.
                if misfit < 0.03 and misfit**2 < _unexplained(values[known], candidate[known]):
                    return LogSource(base, label)
    return None


def offset_notices(formula: Formula, logbook: Logbook, frame: pd.DataFrame) -> Iterator[Notice]:
    """Warn of an offset that lacks its log, or whose log has the wrong base.

    Every link that is fitted is a log or close to one, so effort must enter as its log.
    """
    for term in formula.of_kind("offset"):
        inside = bare(term.variables[0])
        source = log_source(inside, logbook) if isinstance(inside, Name) else None
        if (unit := _log_unit(inside, source, logbook)) is not None:
            if not math.isclose(power := log_unit(formula.left) / unit, 1):
                yield Notice(
                    "offset-base",
                    f"{term.label} is a log to a different base from the model's, so it makes the "
                    f"catch proportional to effort to the power {power:.2f}.",
                    "Take the offset's log to the same base as the formula's left side. That is "
                    "log(), unless the left side is a log to base 10 or 2.",
                )
        elif _lacks_its_log(inside, formula, logbook, frame):
            values = evaluate(inside, frame)
            yield Notice(
                "offset-without-log",
                f"{term.label} seems to lack its log: {inside} runs from {values.min():.3g} to "
                f"{values.max():.3g}. An offset is added on the scale of the link, so the model "
                f"takes the catch to be proportional to exp({inside}).",
                f"For a catch in proportion to {inside}, write offset(log({inside})).",
            )


def _header(column: str, logbook: Logbook) -> str:
    return " ".join(header_words(logbook.header(column)))


def _unexplained(values: np.ndarray, predictor: np.ndarray) -> float:
    return float(1 - np.corrcoef(values, predictor)[0, 1] ** 2)


def _combinations(columns: dict[str, np.ndarray]) -> Iterator[tuple[str, np.ndarray]]:
    for label, values in columns.items():
        yield label, values
        yield f"{label} + 1", values + 1
    for label, values in columns.items():
        for other in (other for other in columns if other != label):
            yield f"{label}/{other}", values / columns[other]
            yield f"{label}/{other} + 1", values / columns[other] + 1
            yield f"{label}*{other}", values * columns[other]


def _log_unit(inside: Expression, source: LogSource | None, logbook: Logbook) -> float | None:
    """The natural log of the offset's base, if it is plainly one log."""
    if source:
        return math.log(source.base)
    if isinstance(inside, Name) and (base := named_base(inside, logbook)) != math.e:
        return math.log(base)
    return log_unit(inside) if is_logged(inside) else None


def _lacks_its_log(
    inside: Expression, formula: Formula, logbook: Logbook, frame: pd.DataFrame
) -> bool:
    if any(isinstance(node, Call) and node.function.startswith("log") for node in walk(inside)):
        return False
    values, columns = evaluate(inside, frame), columns_of(inside)
    positive = values > 0
    if values.min() < 0 or len(np.unique(values[positive])) < 2:
        return False
    if np.quantile(values, 0.99) > LARGEST_LOG:
        return True
    headers = [_header(column, logbook) for column in columns]
    if any(map(_NAMES_A_LOGGED_EFFORT.search, headers)):
        return False
    catch, values = evaluate(formula.response, frame)[positive], values[positive]
    if not catch.any():
        return False
    years = pd.factorize(frame[YEAR][positive])[0]
    as_given, logged, without = _quasi_likelihoods(
        [values, np.log(values), 0 * values], catch, years
    )
    is_effort = bool(_EFFORT_ROLES & {*columns}) or any(map(_NAMES_AN_EFFORT.search, headers))
    if is_effort or not (values % 1).any():
        return bool(as_given < logged + 2)
    return bool(logged > max(as_given, without) + 2)


def _quasi_likelihoods(
    offsets: list[np.ndarray], catch: np.ndarray, years: np.ndarray
) -> np.ndarray:
    """The Poisson quasi-likelihood of each offset, in a model with only a mean for each year."""
    totals, fits = np.bincount(years, catch), []
    for offset in offsets:
        mean = np.exp(offset) * (totals / np.bincount(years, np.exp(offset)))[years]
        pearson = np.mean((catch - mean)[mean > 0] ** 2 / mean[mean > 0])
        fits.append((special.xlogy(catch, mean).sum(), pearson))
    likelihoods, dispersions = np.transpose(fits)
    return likelihoods / max(dispersions.min(), 1e-12)


def with_logs_undone(
    formula: Formula, logbook: Logbook, spec: ModelSpec, notices: list[Notice]
) -> Formula:
    """Back-transform a response such as LnCE, if its name or its values show that it holds logs."""
    name = formula.response
    notices += _wrong_base(name, logbook)
    if formula.left is not None or not isinstance(name, Name):
        return formula
    takes_logs = spec.distribution.last.is_of_logs and not spec.is_delta
    is_named = names_a_log(name, logbook)
    source = log_source(name, logbook) if is_named or takes_logs else None
    if not source and not (
        is_named and Evaluator(logbook.records).number(name).quantile(0.99) < LARGEST_LOG
    ):
        return formula
    base = source.base if source else named_base(name, logbook)
    natural = _antilog(name, base)
    if not takes_logs:
        raise InputError(
            f"{name} seems to hold logs, but the {spec.family} family takes the catch on its "
            f"natural scale. Write {natural} on the left; or if it holds no logs, I({name})."
        )
    message = (
        f"{name} was taken to hold {_kind_of_logs(base)} already, so the index is of {natural}."
    )
    remedy = f"Write {natural} on the left to confirm that, or I({name}) if it holds no logs."
    if source:
        message += f" Its values match the {_kind_of_logs(base)} of {source.of}."
    elif base == math.e:
        remedy += f" If they are logs to base 10, this index is too flat: write 10^{name}."
    notices.append(Notice("logged-column", message, remedy))
    left = None if base == math.e else Call(f"log{base:g}", (natural,))
    return replace(formula, response=natural, left=left)


def _antilog(name: Name, base: float) -> Expression:
    if base == math.e:
        return Call("exp", (name,))
    return Operation("^", Constant(base, f"{base:g}"), name)


def _kind_of_logs(base: float) -> str:
    return "natural logs" if base == math.e else f"logs to base {base:g}"


def _undone_log(response: Expression) -> tuple[Expression, float] | None:
    """The x and the base of exp(x) or 10^x."""
    match bare(response):
        case Call("exp", (inside,)):
            return inside, math.e
        case Operation("^", Constant(float(base)), inside):
            return inside, base
    return None


def _wrong_base(response: Expression, logbook: Logbook) -> Iterator[Notice]:
    match _undone_log(response):
        case (Name() as name, base) if source := log_source(name, logbook):
            if source.base != base:
                message = (
                    f"{name} holds the {_kind_of_logs(source.base)} of {source.of}, so {response} "
                    "is not in proportion to the catch rate."
                )
                remedy = f"Write {_antilog(name, source.base)} on the left."
                yield Notice("transformed-catch", message, remedy)


def check_left_side(formula: Formula, spec: ModelSpec) -> Iterator[Notice]:
    family, is_log, response = spec.distribution.last, is_logged(formula.left), formula.response
    if spec.family == NORMAL and not is_log and not _undone_log(response):
        raise InputError(
            f"The {NORMAL} family is fitted only to a logged catch. If {response} is a log "
            f"already, write exp({response}) on the left, or 10^{response} for base 10. If not, "
            f"write the log of the catch, or the catch itself with {spell('family', 'gamma')} or "
            "tweedie."
        )
    if is_log and (spec.is_delta or not family.is_of_logs):
        raise InputError(
            f"The formula's left side is {formula.left}, but the {spec.family} family takes the "
            f"catch on its natural scale. Remove the log: write {response}."
        )
    if formula.left is not None and not is_log and not family.is_binomial:
        raise InputError(f"{formula.left} is a proportion. Give {spell('family', 'binomial')}.")
    if is_log and (constant := added_constant(response)) is not None:
        message = (
            f"The index is of {response}, as R's exp(coefficient) is. The added {constant} "
            "flattens the trend, especially where catches are small."
        )
        remedy = (
            f"For abundance, put the catch on the left, with {spell('family', 'tweedie')} or "
            "delta-lognormal."
        )
        yield Notice("added-constant", message, remedy)
    match bare(response):
        case Call("sqrt") | Operation("^", Name() | Call(), _):
            message = f"The index is of {response}, so it is not in proportion to the catch rate."
            remedy = f"Put the catch on the left, and let {spell('family')} describe its spread."
            yield Notice("transformed-catch", message, remedy)
    if family.link == "cloglog":
        message = (
            "With the cloglog link the index is of density: the exponential of the year effect. "
            "The raw series is the proportion caught, which is flatter because it cannot exceed 1."
        )
        yield Notice("binomial-index", message, warning=False)
    elif family.is_binomial:
        message = (
            "The index is a probability. It cannot exceed 1, so it changes less than density does."
        )
        remedy = f"For an index of density, give {spell('family', 'binomial(link=cloglog)')}."
        yield Notice("binomial-index", message, remedy, bool(formula.of_kind("offset")))
    if spec.is_delta and formula.weights is not None:
        message = "The weights apply to the positive part. Each record counts once in the other."
        yield Notice("delta-weights", message, warning=False)
