"""The findings of FAR 2017/57 §3, each put as a statistic with a bootstrap interval."""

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


@dataclass(frozen=True)
class _Claim:
    hypothesis: str
    measure: str
    values: pd.Series | pd.DataFrame  # a row for each run
    is_above: bool
    threshold: float = 0
    statistic: Callable[..., np.ndarray] = _mean


def judge_hypotheses(runs: pd.DataFrame, bias: pd.DataFrame, seed: int) -> pd.DataFrame:
    """A verdict on each finding that the experiment has the models and runs to test.

    `runs` has the reference index's `mean_bias`, its `step_at_cut`, and `productivity_sd`.
    """
    base = bias[bias["index_type"] == "base"].pivot(
        index="run", columns="model", values="mean_bias"
    )
    runs = runs.set_index("run")
    claims = [
        (str(name), claim)
        for name, case in runs.groupby("case", sort=False)
        for claim in (*_about_bias(case), *_about_models(base.reindex(case.index), case))
    ]
    claims += [("both", claim) for claim in _about_dynamics(runs)]
    rows = [_judge(case, claim, seed) for case, claim in claims]
    return pd.DataFrame([row for row in rows if row], columns=_COLUMNS)


def _about_bias(case: pd.DataFrame) -> Iterator[_Claim]:
    bias = case["mean_bias"].dropna()
    yield _Claim(
        "Most indices are hyper-depleted",
        "share of runs with mean bias under 1",
        bias < 1,
        True,
        0.5,
    )
    yield _Claim(
        "Bias grows with the spread of productivity",
        "rank correlation of |mean bias − 1| with the SD of productivity",
        pd.concat([case["productivity_sd"], (bias - 1).abs()], axis=1),
        True,
        statistic=_rank_correlation,
    )
    yield _Claim(
        "Bias deepens after the cut",
        "bias in the year after the cut, less that in the year before",
        case["step_at_cut"],
        False,
    )


def _about_models(base: pd.DataFrame, case: pd.DataFrame) -> Iterator[_Claim]:
    if {"glmm", "glmm-sp"} <= set(base):
        difference = (base["glmm-sp"] - base["glmm"]).abs()
        yield _Claim(
            "glmm-sp is much the same as glmm",
            "|difference in mean bias|",
            difference,
            False,
            _SAME_BIAS,
        )
    if {"glmm", "glmm-sp", "glmm-sp-ar"} <= set(base):
        error = (base - 1).abs()
        change = error["glmm-sp-ar"] - error[["glmm", "glmm-sp"]].min(axis=1)
        for where, values in (("all", change), ("the most biased", change[case["most_biased"]])):
            measure = "its |mean bias − 1|, less the smaller of theirs"
            yield _Claim(f"glmm-sp-ar beats both, in {where} runs", measure, values, False)


def _about_dynamics(runs: pd.DataFrame) -> Iterator[_Claim]:
    paired = runs.pivot_table(index="replicate", columns="dynamics", values="mean_bias")
    if paired.shape[1] == 2:
        yield _Claim(
            "Surplus production is less hyper-depleted",
            "its mean bias, less that of delay-difference on the same coast",
            paired["surplus-production"] - paired["delay-difference"],
            True,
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
    if not lower <= claim.threshold <= upper:
        verdict = "supported" if (lower > claim.threshold) == claim.is_above else "contradicted"
    needed = f"{'above' if claim.is_above else 'below'} {claim.threshold:g}"
    estimate = float(claim.statistic(*columns, axis=-1))
    return [case, claim.hypothesis, claim.measure, count, estimate, lower, upper, needed, verdict]
