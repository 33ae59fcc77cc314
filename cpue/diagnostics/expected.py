"""The catch that a fit expects of records that it has not seen."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from cpue.diagnostics.predictive import log_predictive, predictive_mean
from cpue.errors import InputError
from cpue.logbook import Logbook, LogbookSource, add_regions, read_logbook
from cpue.models import Fit
from cpue.models.arithmetic import evaluate
from cpue.models.formula import YEAR
from cpue.models.parts import part_response
from cpue.models.prediction import predictor_draws
from cpue.models.syntax import columns_of
from cpue.models.threads import limited_threads
from cpue.models.variables import Covariate, Factor, model_frame

_CELLS_AT_A_TIME = 10_000_000


def expected_catch(
    fit: Fit, records: Logbook | LogbookSource, *, draws: int = 1000
) -> pd.DataFrame:
    """For each record, the `expected` left side of the formula, with its 95% limits.

    Records need the formula's columns, under the logbook's headers or their roles. `unseen` names
    any term whose level was not fitted: a random one is drawn from its distribution, a fixed one
    takes the average level, and a later fishing year takes the last year's effect.
    """
    logbook = _read(fit, records)
    frame = model_frame(logbook, [part.formula for part in fit.parts])
    _require_predictable(fit, logbook, frame)
    tables = []
    for _, predictors in _predictors(fit, logbook, draws):
        log_means = sum(
            part.family.log_mean(eta, part.posterior.phi)
            for part, eta in zip(fit.parts, predictors, strict=True)
        )
        lower, upper = np.exp(np.quantile(log_means, [0.025, 0.975], axis=0))
        columns = {"expected": _mean(fit, predictors), "lower": lower, "upper": upper}
        tables.append(pd.DataFrame(columns))
    table = pd.concat(tables, ignore_index=True).assign(unseen=_unseen(fit, frame))
    is_whole_frame = isinstance(records, pd.DataFrame) and len(records) == len(table)
    return table.set_axis(records.index) if is_whole_frame else table  # type: ignore[union-attr]


def held_out_scores(fit: Fit, logbook: Logbook, draws: int) -> pd.DataFrame:
    """The `observed` and `expected` response and the `log_score` of records that were left out."""
    catch = evaluate(fit.formula.response, model_frame(logbook, [fit.formula]))
    expected, log_scores = np.empty(len(catch)), np.zeros(len(catch))
    for at, predictors in _predictors(fit, logbook, draws):
        expected[at] = _mean(fit, predictors)
        for part, eta in zip(fit.parts, predictors, strict=True):
            rows, y = part_response(part.name, part.family, catch[at])
            mean, variance = eta.mean(axis=0)[rows], eta.var(axis=0)[rows]
            log_scores[at][rows] -= log_predictive(
                part.family, y, mean, variance, part.posterior.phi
            )
    _, observed = part_response("catch", fit.parts[-1].family, catch)
    return pd.DataFrame({"observed": observed, "expected": expected, "log_score": log_scores})


def _predictors(fit: Fit, logbook: Logbook, draws: int) -> Iterator[tuple[slice, list[np.ndarray]]]:
    size = max(1, _CELLS_AT_A_TIME // max(draws, 1))
    for start in range(0, len(logbook.records), size):
        at = slice(start, start + size)
        some = replace(logbook, records=logbook.records.iloc[at].reset_index(drop=True))
        with limited_threads():
            predictors = predictor_draws(fit, some, draws=draws)
        yield at, predictors


def _mean(fit: Fit, predictors: list[np.ndarray]) -> np.ndarray:
    means = [
        predictive_mean(part.family, eta.mean(axis=0), eta.var(axis=0), part.posterior.phi)
        for part, eta in zip(fit.parts, predictors, strict=True)
    ]
    return np.prod(means, axis=0)


def _read(fit: Fit, source: Logbook | LogbookSource) -> Logbook:
    """The records with the fit's own column names, and a blank catch if they have none."""
    terms = [term for part in fit.parts for term in part.formula.terms]
    needed = list(dict.fromkeys(column for term in terms for column in term.columns))
    if isinstance(source, Logbook):
        logbook = source
    else:
        month = fit.logbook.calendar.start_month
        plain = read_logbook(source, year_start_month=month)
        headers = {*plain.records, *plain.roles.values()}
        roles = {role: name for role, name in fit.logbook.roles.items() if name in headers}
        is_same = all(plain.roles.get(role, role) == name for role, name in roles.items())
        logbook = plain if is_same else read_logbook(source, columns=roles, year_start_month=month)
    if "region" in needed and not logbook.has("region"):
        logbook = add_regions(logbook, fit.areas)
    if any(part.field for part in fit.parts):
        needed.append(YEAR)
    columns = {name: logbook.records[logbook.resolve(name)] for name in needed}
    blanks = {name: np.nan for name in columns_of(fit.formula.response) if name not in needed}
    return replace(logbook, records=logbook.records.assign(**columns, **blanks))


def _require_predictable(fit: Fit, logbook: Logbook, frame: pd.DataFrame) -> None:
    if frame.empty:
        raise InputError("There are no records to predict. Give at least one.")
    for part in fit.parts:
        variables = [variable for term in part.design.terms for variable in term.variables]
        numbers = [v.expression for v in variables if isinstance(v, Covariate)]
        for number in numbers + [term.variables[0] for term in part.formula.of_kind("offset")]:
            problem = f"leaves {number} undefined. Correct it, or remove the record."
            logbook.check(~np.isfinite(evaluate(number, frame)), columns_of(number)[0], problem)
        for column in [*(part.field.term.columns if part.field else ()), YEAR]:
            if column in frame:
                logbook.check(frame[column].isna(), column, "is missing. Fill it in.")
        if part.field:
            problem = f"is not a year that {part.field.label} was fitted to. Remove the record."
            logbook.check(~frame[YEAR].isin(part.field.year_of_time), YEAR, problem)


def _unseen(fit: Fit, frame: pd.DataFrame) -> np.ndarray:
    flags: dict[str, np.ndarray] = {}

    def flag(label: str, marked: np.ndarray) -> None:
        flags[label] = flags.get(label, False) | marked

    for part in fit.parts:
        for fixed in part.design.fixed:
            for factor in (v for v in fixed.variables if isinstance(v, Factor)):
                flag(fixed.label, factor.codes(frame) < 0)
        rows = part.design.rows(frame)
        for label, levels in rows.unseen.items():
            flag(label, levels >= 0)
        flag("an aliased combination", abs(rows.undetermined).sum(axis=1) > 1e-6)
    names = np.full(len(frame), "", dtype=object)
    for label, marked in flags.items():
        names[marked] += f"{label}; "
    return np.array([text.removesuffix("; ") for text in names], dtype=object)
