"""Stock status from an index alone, with its mean over a reference period as the target."""

from typing import Literal, Self

import numpy as np
import pandas as pd
from pydantic import Field, model_validator
from scipy.special import logsumexp, ndtr, softmax, stdtr

from cpue.errors import InputError, Notice, listing
from cpue.fitted import YEAR
from cpue.indices.export.settings import Years
from cpue.indices.index import degrees_of_freedom, standard_errors, summarise
from cpue.settings import Settings

LEVELS = ("target", "soft_limit", "hard_limit")


class StatusRule(Settings):
    """How the target and the limits are set from the index."""

    reference_period: Years = Field(
        min_length=1, description='The years whose mean index sets the target, as in "2005-2010".'
    )
    target: float = Field(
        1.0,
        gt=0,
        le=10,
        description="The target as a multiple of that mean. Give 2 if the reference period is "
        "taken to be at the soft limit.",
    )
    soft_limit: float = Field(
        0.5, gt=0, le=1, description="The soft limit, as a share of the target."
    )
    hard_limit: float = Field(
        0.25, gt=0, le=1, description="The hard limit, as a share of the target."
    )
    mean: Literal["geometric", "arithmetic"] = Field(
        "geometric", description="The kind of mean that is taken over the reference period."
    )
    process_error: float = Field(
        0.0,
        ge=0,
        le=2,
        description="The CV of yearly changes in catchability, which is added to the index's "
        "own error.",
    )

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.hard_limit > self.soft_limit:
            raise ValueError("hard_limit is above soft_limit; give each as a share of the target")
        return self


def index_status(
    index: pd.DataFrame, covariance: np.ndarray, rule: StatusRule, catch: pd.Series | None
) -> tuple[pd.DataFrame, list[Notice]]:
    """Each year's index relative to the target, and its chance of being below each level.

    The target is itself estimated from the index, so each year's error is that of its contrast
    with the reference period. It does not depend on how the index was scaled.

    Args:
        index: The yearly rows of one index.
        covariance: The covariance of its logarithm between years.
        rule: The reference period and the limits.
        catch: The catch by fishing year, in any unit. Without it there is no exploitation.
    """
    years, logs = index[YEAR].to_numpy(), np.log(index["index"].to_numpy(float))
    is_reference, notices = np.isin(years, rule.reference_period), []
    if not is_reference.any():
        raise InputError(
            f"The index runs from {years.min()} to {years.max()}, and has no value in the "
            f"reference period ({listing(rule.reference_period, 6)}). Correct "
            "status.reference_period."
        )
    if absent := sorted({*rule.reference_period} - {*years}):
        message = (
            f"The index has no value in {listing(absent)}, so the target is set by the other "
            "years of the reference period."
        )
        notices.append(Notice("reference-years-absent", message, "Check status.reference_period."))
    covariance = covariance + np.log1p(rule.process_error**2) * np.eye(len(years))
    freedom = degrees_of_freedom(index)
    relative, errors = _over_mean(logs, covariance, is_reference, rule.mean)
    relative = relative - np.log(rule.target)
    table = summarise(relative, errors, freedom)[["index", "se_log", "lower", "upper"]]
    table = table.rename(columns={"index": "relative_index"})
    table.insert(0, YEAR, years)
    for level, share in zip(LEVELS, (1.0, rule.soft_limit, rule.hard_limit), strict=True):
        table[f"p_below_{level}"] = _chance_positive(np.log(share) - relative, errors, freedom)
    if catch is None:
        return table, notices
    caught = catch.reindex(years).to_numpy(float)
    if lacking := years[is_reference & ~(caught > 0)].tolist():
        message = (
            f"There is no catch in {listing(lacking)}, which is in the reference period, so "
            "relative exploitation was not worked out."
        )
        remedy = "Give every reference year's catch in status.catch."
        return table, [*notices, Notice("reference-catch-absent", message, remedy)]
    with np.errstate(divide="ignore"):  # a year with no catch has an exploitation of 0
        rates, errors = _over_mean(np.log(caught) - logs, covariance, is_reference, rule.mean)
    limits = summarise(rates, errors, freedom)
    return table.assign(
        catch=caught,
        relative_exploitation=limits["index"],
        exploitation_lower=limits["lower"],
        exploitation_upper=limits["upper"],
        p_exploitation_above=_chance_positive(rates, errors, freedom),
    ), notices


def _over_mean(
    logs: np.ndarray, covariance: np.ndarray, is_reference: np.ndarray, mean: str
) -> tuple[np.ndarray, np.ndarray]:
    """The logs of a series divided by its mean over the reference years, with their covariance.

    The covariance is exact for a geometric mean, and by the delta method for an arithmetic one.
    """
    reference, weights = logs[is_reference], np.zeros(len(logs))
    if mean == "geometric":
        level, weights[is_reference] = reference.mean(), 1 / len(reference)
    else:
        level, weights[is_reference] = (
            logsumexp(reference, b=1 / len(reference)),
            softmax(reference),
        )
    contrast = np.eye(len(logs)) - weights
    return logs - level, contrast @ covariance @ contrast.T


def _chance_positive(
    estimates: np.ndarray, covariance: np.ndarray, freedom: np.ndarray | None
) -> np.ndarray:
    errors = standard_errors(covariance)
    # A lone reference year is exactly at its own level, and so is neither above nor below it.
    exact = np.where(estimates > 0, np.inf, np.where(np.isnan(estimates), np.nan, -np.inf))
    scores = np.divide(estimates, errors, out=exact, where=errors > 0)
    return ndtr(scores) if freedom is None else stdtr(freedom, scores)
