"""Find columns that the model leaves out, but that would move the index if they were added."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse, special

from cpue.diagnostics.added_terms import (
    NOTABLE_MOVE,
    WorkingModel,
    described,
    indicators,
    largest_move,
    linear_spline,
)
from cpue.errors import Notice, listing
from cpue.expressions import quote
from cpue.fitted import YEAR, Fit
from cpue.logbook.logbook import SOURCE
from cpue.logbook.roles import KEY_ROLES, words
from cpue.options import spell

CODE = "unused-column"
_EVIDENCE = 5.0  # a log likelihood ratio, which chance gives less than once in 1,000 columns
_CHANCE = 0.001
_FEW_LEVELS, _MOST_LEVELS = 12, 150
_RECORDS_PER_LEVEL = 4
_SAME_CAUSE = 0.8  # the correlation between two columns' changes to the index

# The roles that a column may have been meant for, by the form of the term that suits it.
_ROLES = {
    "s({})": ["effort"],
    "(1|{})": ["diver", "area"],
    "factor({})": ["diver", "area", "condition"],
}
_OWN = {*SOURCE, *KEY_ROLES, "date", YEAR, "year", "month", "day", "time_in_year", "decimal_year"}
_OWN |= {"lines_collapsed", "patches", "paua_seen", "search_seconds"}  # made from the catch
_POSITIONS = {"lat", "lon", "x", "y"}
_DATES = words("year yr fyear season quarter qtr month mon week day doy julian date ano mes dia")
_BESIDE_DATES = words("of the fishing fish calendar cal no num number name landing landed arr")
_FROM_CATCH = words("cpue lpue value revenue income earnings bins bags sacks boxes")
_MEASURES = words("depth length power speed temperature hours minutes hooks pots effort count")
_CATCHES = words(
    "catch captura landed landing landings harvest weight wt greenweight kg kgs lb lbs tonnes"
)


@dataclass(frozen=True, eq=False)
class _Finding:
    column: str
    evidence: float
    shifts: np.ndarray
    opening: str  # of the warning, up to "would move the index"
    remedy: str


def unused_column_notices(
    models: Sequence[WorkingModel], explained: Collection[str] = ()
) -> list[Notice]:
    """Give a warning for each group of columns that tell the same story, except `explained`."""
    fit = models[0].fit
    found = [_examine(models, column) for column in left_out(fit) if column not in explained]
    notable = [each for each in found if each and largest_move(each.shifts) > NOTABLE_MOVE]
    notable.sort(key=lambda each: -each.evidence)
    notices = []
    while notable:
        first, *others = notable
        alike = [e for e in others if np.corrcoef(first.shifts, e.shifts)[0, 1] > _SAME_CAUSE]
        notable = [each for each in others if each not in alike]
        notices.append(_notice(fit, first, alike))
    return notices


def left_out(fit: Fit) -> Iterator[str]:
    """The columns that the model does not use, apart from dates, keys and rejected candidates."""
    logbook = fit.logbook
    used = {*logbook.use.model, *logbook.use.offered, *_OWN}
    used |= {column for part in fit.parts for column in part.formula.columns}
    used |= _POSITIONS if fit.geography else set()
    headers = {logbook.header(column) for column in used}  # effort may be a copy of the duration
    for column in logbook.records:
        said = words(header := logbook.header(column))
        is_date = said & _DATES and said <= _DATES | _BESIDE_DATES
        if header not in headers and not is_date and not said & _FROM_CATCH:
            yield column


def _examine(models: Sequence[WorkingModel], column: str) -> _Finding | None:
    first, last = models[0], models[-1]
    values, header = first.frame[column], last.fit.logbook.header(column)
    if values.dtype.kind in "mM" or values.nunique(dropna=False) < 2:
        return None
    if _is_number(values) and words(header.rstrip("0123456789")) & _CATCHES:
        numbers = last.frame[column].to_numpy(float, na_value=np.nan)
        if other := _other_catch(last, column, numbers):
            return other
        # Another species' catch, which may show a change of target, works against the residuals.
        if not _rank_correlation(last, numbers, last.residuals) < -0.1:
            return None
    tried = [_try_term(models, column, form) for form in _forms(first, column)]
    best = max(filter(None, tried), key=lambda each: each.evidence, default=None)
    if best is None or largest_move(best.shifts) <= NOTABLE_MOVE or _follows_date(first, column):
        return None
    return None if _classifies_catch(first, column) or _measures_catch(last, column) else best


def _try_term(models: Sequence[WorkingModel], column: str, form: str) -> _Finding | None:
    terms = [(model, model.add(_design(model.frame[column], form))) for model in models]
    terms = [(model, term) for model, term in terms if term.evidence > _EVIDENCE]
    if not any(_shifts_with_time(model, term.values) for model, term in terms):
        return None
    logbook = models[0].fit.logbook
    header = logbook.header(column)
    remedy = (
        f"If it affects how well fishers catch, add {form.format(quote(header))} to the formula. "
        "If it marks records that do not belong, holds part of the catch or shows a change of "
        "target, deal with that first. If it only reflects the stock, leave it out."
    )
    for role in _ROLES[form] if logbook.use.by_roles and column not in logbook.roles else ():
        if not logbook.has(role) and not (role == "diver" and logbook.has("vessel")):
            remedy += f" If it is the {role}, give {spell('columns', {role: header})}."
    return _Finding(
        column,
        sum(term.evidence for _, term in terms),
        np.sum([term.shifts for _, term in terms], axis=0),
        f"The model leaves out the column {header}, which explains catch rates and changes over "
        "the years. Adding it",
        remedy,
    )


def _is_number(values: pd.Series) -> bool:
    return values.dtype.kind in "iuf"


def _forms(model: WorkingModel, column: str) -> list[str]:
    """The terms worth trying. Whole numbers may be either codes or amounts."""
    values = model.frame[column]
    levels = values.nunique()
    if levels <= _FEW_LEVELS:
        return ["factor({})"]
    forms = ["s({})"] if _is_number(values) else []
    if forms and ((values % 1 > 0).any() or words(column) & _MEASURES):
        return forms
    if levels > 0.95 * values.count() > _MOST_LEVELS / 3:  # row numbers
        return []
    # A trip or a form number identifies a few records, nearly always in one year.
    years = pd.Series(model.year, values.index).groupby(values, observed=True).nunique()
    if levels > len(values) / _RECORDS_PER_LEVEL or (years == 1).mean() > 0.9:
        return forms
    return [*forms, "(1|{})"]


def _design(values: pd.Series, form: str) -> sparse.csr_array:
    if form == "s({})" and np.isfinite(numbers := values.to_numpy(float, na_value=np.nan)).any():
        return linear_spline(numbers)
    codes = pd.factorize(values, use_na_sentinel=False)[0]
    rank = np.argsort(np.argsort(-np.bincount(codes), kind="stable"))
    codes = rank[codes].clip(max=_MOST_LEVELS)  # the rarest levels are pooled
    return indicators(codes, codes.max() + 1)


def _shifts_with_time(model: WorkingModel, values: np.ndarray) -> bool:
    """Whether the values differ among years by more than chance, by analysis of variance."""
    within, years = model.within_years(values), len(np.unique(model.year))
    between = (values.var() - within.var()) / max(years - 1, 1)
    ratio = between / max(within.var() / max(len(values) - years, 1), 1e-300)
    return bool(special.fdtrc(years - 1, len(values) - years, ratio) < _CHANCE)


def _rank_correlation(model: WorkingModel, first: np.ndarray, second: np.ndarray) -> float:
    """Within years, so that two columns do not agree merely because both have a trend."""
    ranks = pd.DataFrame({"first": first, "second": second, "year": model.year}).dropna()
    ranks = ranks.groupby("year").rank(pct=True)
    return float(ranks.corr().iloc[0, 1])


def _measures_catch(model: WorkingModel, column: str) -> bool:
    """Whether the column is the catch or the catch rate in another form, and not a cause of it."""
    if not _is_number(model.frame[column]):
        return False
    values, (catch, rate) = model.frame[column].to_numpy(float, na_value=np.nan), model.raw
    values = np.where(catch > 0, values, np.nan)  # shared zeros say little
    agreements = [_rank_correlation(model, values, each) for each in (catch, rate, model.residuals)]
    # In a model without effort, an unrecognised measure of effort also follows the catch closely.
    has_effort = {"effort", "fishing_duration"} & model.fit.logbook.use.model
    is_outcome = bool(has_effort) and agreements[2] > 0.3 and max(agreements) > 0.8
    return is_outcome or max(map(abs, agreements)) > 0.97


def _other_catch(model: WorkingModel, column: str, values: np.ndarray) -> _Finding | None:
    """A second column of catches matters if it drifts from the first, or takes over part of it."""
    logbook, (catch, rate) = model.fit.logbook, model.raw
    header, chosen = logbook.header(column), logbook.header("catch")
    if words(header) & {"rate", "per", "bycatch"} or "catch" not in model.fit.formula.columns:
        return None
    caught = (catch > 0) & (rate > 0)
    year, is_filled = model.year[caught], values[caught] > 0
    ratios = np.where(is_filled, values[caught] / catch[caught], 0)
    filled = pd.Series(is_filled).groupby(year).mean()
    if filled.max() - filled.min() > 0.25:
        changes = pd.Series(np.log1p(ratios)).groupby(year)
        before = pd.Series(np.log(rate[caught])).groupby(year).mean()
        is_smoother = (before + changes.mean()).diff().var() < 0.5 * before.diff().var()
        contrast = (is_filled - filled[year].to_numpy()) * model.weights[caught]
        error = np.sqrt(contrast**2 @ (1 / model.weights[caught]))
        if not (is_smoother or contrast @ model.residuals[caught] < -4 * error):
            return None
        opening = (
            f"The column {header} may hold part of the catch, as {chosen} is lower where it is "
            "filled in. Adding the two"
        )
        remedy = "If they are parts of one catch, put their sum in one column."
    elif is_filled.any() and _rank_correlation(model, values, catch) > 0.9:
        changes = pd.Series(np.log(ratios[is_filled])).groupby(year[is_filled])
        opening = (
            f"The column {header} seems to be another measure of the catch, and its ratio to "
            f"{chosen} changes over the years. Using it"
        )
        remedy = (
            "Find out which was recorded consistently. To use this one, give "
            f"{spell('columns', {'catch': header})}."
        )
    else:
        return None
    shifts = changes.mean() - changes.mean().mean()
    if not (shifts.abs() > np.maximum(4 * changes.sem(), NOTABLE_MOVE)).any():
        return None
    shifts = shifts.reindex(range(len(model.fit.years)), fill_value=0)
    return _Finding(column, np.inf, shifts.to_numpy(), opening, remedy)


def _follows_date(model: WorkingModel, column: str) -> bool:
    """Whether the year or the month fixes the column, or it counts up with time as a key does."""
    frame, values = model.frame, model.frame[column]
    codes = pd.Series(pd.factorize(values)[0], frame.index)
    if any(codes.groupby(frame[by]).nunique().max() == 1 for by in (YEAR, "month") if by in frame):
        return True
    if not _is_number(values) or values.nunique() <= _FEW_LEVELS:
        return False
    numbers = values.to_numpy(float, na_value=np.nan)
    ranks = values.rank(pct=True).fillna(0.5).to_numpy()
    if model.within_years(ranks).var() < 0.03 * ranks.var():
        return True
    clocks = [frame["source_line"]]
    if "date" in frame:
        clocks += [frame["date"].rank(), frame["date"].dt.day_of_year]
    return any(abs(_rank_correlation(model, numbers, c.to_numpy(float))) > 0.97 for c in clocks)


def _classifies_catch(model: WorkingModel, column: str) -> bool:
    """Whether each level holds its own range of catches or rates, as presence or a grade does."""
    codes = pd.factorize(model.frame[column], use_na_sentinel=False)[0]
    if codes.max() >= _FEW_LEVELS:
        return False
    for values in model.raw:
        ranges = pd.Series(values).groupby(codes).agg(["min", "max"]).sort_values("min")
        if (ranges["min"].to_numpy()[1:] > ranges["max"].to_numpy()[:-1]).all():
            return True
    return False


def _notice(fit: Fit, finding: _Finding, alike: Sequence[_Finding]) -> Notice:
    message = f"{finding.opening} would move the index {described(finding.shifts, fit.years)}."
    if alike:
        others = listing(fit.logbook.header(each.column) for each in alike)
        message += f" Adding {others} instead would move it in the same direction."
    effect, cause = largest_move(finding.shifts), f"column:{finding.column}"
    return Notice(CODE, message, finding.remedy, effect=effect, cause=cause)
