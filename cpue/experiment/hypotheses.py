"""Tests of the findings in FAR 2017/57 §3, each as a statistic with a bootstrap interval."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats

_FEWEST_RUNS = 10
_RESAMPLES = 2000
_SAME_BIAS = 0.01
_COLUMNS = [
    "case",
    "hypothesis",
    "measure",
    "runs",
    "estimate",
    "lower",
    "upper",
    "needed",
    "verdict",
]


def _mean(values: np.ndarray, axis: int) -> np.ndarray:
    return values.mean(axis=axis)


def _rank_correlation(x: np.ndarray, y: np.ndarray, axis: int) -> np.ndarray:
    return stats.pearsonr(stats.rankdata(x, axis=axis), stats.rankdata(y, axis=axis), axis=axis)[0]


def _share_left(before: np.ndarray, after: np.ndarray, axis: int) -> np.ndarray:
    return (np.sign(before) * after).mean(axis=axis) / np.abs(before).mean(axis=axis)


@dataclass(frozen=True)
class _Claim:
    hypothesis: str
    measure: str
    values: pd.Series | pd.DataFrame  # a row for each run
    # The finding holds if the statistic lies between these.
    low: float = -np.inf
    high: float = np.inf
    statistic: Callable[..., np.ndarray] = _mean


def judge_hypotheses(runs: pd.DataFrame, bias: pd.DataFrame, seed: int) -> pd.DataFrame:
    """A verdict on each finding that the experiment has the models and runs to test.

    `runs` has the reference index's `mean_bias`, its `step_at_cut`, and `productivity_sd`.
    """
    base, runs = _base_biases(bias), runs.set_index("run")
    claims = [
        (str(name), claim)
        for name, case in runs.groupby("case", sort=False)
        for claim in (
            *_about_bias(case),
            *_about_neighbours(base.reindex(case.index)),
            *_about_local_trends(base.reindex(case.index[case["most_biased"]])),
        )
    ]
    return _verdicts([*claims, *(("both", claim) for claim in _about_dynamics(runs))], seed)


def judge_local_trends(bias: pd.DataFrame, seed: int) -> pd.DataFrame:
    """The verdicts on `glmm-sp-ar` and its variants alone, from the most biased runs' scores."""
    claims = [
        (str(name), claim)
        for name, case in bias.groupby("case", sort=False)
        for claim in _about_local_trends(_base_biases(case))
    ]
    return _verdicts(claims, seed)


def _base_biases(bias: pd.DataFrame) -> pd.DataFrame:
    base = bias[bias["index_type"] == "base"]
    return base.pivot(index="run", columns="model", values="mean_bias")


def _verdicts(claims: list[tuple[str, _Claim]], seed: int) -> pd.DataFrame:
    rows = [_judge(case, claim, seed) for case, claim in claims]
    return pd.DataFrame([row for row in rows if row], columns=_COLUMNS)


def _about_bias(case: pd.DataFrame) -> Iterator[_Claim]:
    bias = case["mean_bias"].dropna()
    yield _Claim(
        "Most indices are hyper-depleted",
        "share of runs with mean bias under 1",
        bias < 1,
        low=0.5,
    )
    yield _Claim(
        "Hyper-depletion grows with the spread of productivity",
        "rank correlation of 1 − mean bias with the SD of productivity",
        pd.concat([case["productivity_sd"], 1 - bias], axis=1),
        low=0,
        statistic=_rank_correlation,
    )
    yield _Claim(
        "Bias deepens after the cut",
        "bias in the year after the cut, less that in the year before",
        case["step_at_cut"],
        high=0,
    )


def _about_neighbours(base: pd.DataFrame) -> Iterator[_Claim]:
    if {"glmm", "glmm-sp"} <= set(base):
        yield _Claim(
            "glmm-sp is much the same as glmm",
            "|difference in mean bias|",
            (base["glmm-sp"] - base["glmm"]).abs(),
            high=_SAME_BIAS,
        )


def _about_local_trends(base: pd.DataFrame) -> Iterator[_Claim]:
    if "glmm" not in base:
        return
    for model in [name for name in base if name.startswith("glmm-sp-ar")]:
        yield _Claim(
            f"{model} removes part of glmm's bias, in the most biased runs",
            "share of glmm's error in mean bias that is left; negative if it errs the other way",
            base[["glmm", model]] - 1,
            low=0,
            high=1,
            statistic=_share_left,
        )


def _about_dynamics(runs: pd.DataFrame) -> Iterator[_Claim]:
    paired = runs.pivot_table(index="replicate", columns="dynamics", values="mean_bias")
    if paired.shape[1] == 2:
        yield _Claim(
            "Surplus production is less hyper-depleted",
            "its mean bias, less that of delay-difference on the same coast",
            paired["surplus-production"] - paired["delay-difference"],
            low=0,
        )


def _judge(case: str, claim: _Claim, seed: int) -> list[object] | None:
    columns = pd.DataFrame(claim.values).dropna().to_numpy(dtype=float).T
    count = columns.shape[1]
    is_undefined = len(columns) > 1 and count and (np.ptp(columns, axis=1) == 0).any()
    if count < _FEWEST_RUNS or is_undefined:
        return None
    resampled = columns[:, np.random.default_rng(seed).integers(count, size=(_RESAMPLES, count))]
    lower, upper = np.nanquantile(claim.statistic(*resampled, axis=-1), [0.025, 0.975])
    verdict = "unclear"
    if claim.low < lower and upper < claim.high:
        verdict = "supported"
    elif upper < claim.low or claim.high < lower:
        verdict = "contradicted"
    bounds = {"above": claim.low, "below": claim.high}
    needed = " and ".join(f"{side} {at:g}" for side, at in bounds.items() if np.isfinite(at))
    estimate = float(claim.statistic(*columns, axis=-1))
    return [case, claim.hypothesis, claim.measure, count, estimate, lower, upper, needed, verdict]
