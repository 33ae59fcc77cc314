"""The numbers behind an experiment's figures."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cpue.experiment.results import SERIES, Experiment, Finished, in_subsets, reference_rows
from cpue.experiment.scores import BIASES
from cpue.experiment.settings import ExperimentSettings, Run
from cpue.experiment.stock_status import RATIOS
from cpue.simulator import Scenario, run_scenario

# More cases than this are compared with each other, not drawn one by one.
_MOST_DETAILED = 3
_QUANTILES = [0, 0.025, 0.05, 0.25, 0.5, 0.75, 0.95, 0.975, 1]
_SMOOTHER_POINTS = 40
_FEWEST_TO_SMOOTH = 10
# As in FAR 2017/57 Figure 4, the shelving bias is set against trends in the use of areas.
_LEVELS = ("productivity_sd", "days_sd", "fished_share", "biomass_slope")
_TRENDS = ("productivity_sd", "days_sd_slope", "fished_share_slope", "biomass_slope")


@dataclass(frozen=True, eq=False)
class Example:
    """One run, area by area."""

    run: int
    mean_bias: float
    productivity_share: pd.Series  # by area
    days_by_area: pd.DataFrame  # quantiles over years
    days_by_year: pd.DataFrame  # quantiles over areas
    biomass: pd.DataFrame  # years from the start × areas, kg


@dataclass(frozen=True, eq=False)
class Relation:
    bias: str
    predictor: str
    points: pd.DataFrame  # x, y
    smooth: pd.DataFrame  # x, y


@dataclass(frozen=True, eq=False)
class CaseTables:
    """The tables behind the figures of one case."""

    case: str
    scenario: Scenario  # of the most biased run
    biomass: pd.DataFrame  # years from the start × runs, kg
    bias: pd.DataFrame  # fishing years × runs, for the reference index
    bias_quantiles: pd.DataFrame
    examples: tuple[Example, Example]  # the most and the least biased
    relations: list[Relation]


@dataclass(frozen=True, eq=False)
class FigureTables:
    """The tables behind the figures of a whole experiment."""

    leading: pd.DataFrame  # the summary's rows for each model's leading index
    spread: pd.DataFrame  # quantiles of those indices' biases, by case
    yearly: pd.DataFrame  # quantiles of their bias, by case and year
    subset_spread: pd.DataFrame  # quantiles of every index's biases, by case and subset
    typical: tuple[Run, pd.DataFrame] | None  # the middle one of the first case's most biased runs
    cases: list[CaseTables]
    status_spread: pd.DataFrame | None  # quantiles of the assessments' ratios to the truth


def figure_tables(result: Experiment, finished: Finished) -> FigureTables:
    leading = _leading_series(result.bias, result.settings)
    yearly = result.indices.merge(leading)
    reference = reference_rows(result.bias, result.bias).dropna(subset="mean_bias")
    reference = reference.iloc[np.argsort(-(reference["mean_bias"] - 1).abs(), kind="stable")]
    names = result.runs["case"].unique()
    ranked = [rows for name in names if len(rows := reference[reference["case"] == name])]
    typical = status_spread = None
    if result.depletion is not None:
        assessed = result.depletion.merge(_leading_series(result.depletion, result.settings))
        status_spread = quantiles(assessed, ["case", *SERIES], RATIOS)
    if ranked:
        worst = ranked[0]["run"][ranked[0]["run"].isin(result.runs.query("most_biased")["run"])]
        number = worst.iloc[len(worst) // 2]
        typical = finished[number - 1][0], yearly[yearly["run"] == number]
    return FigureTables(
        leading=result.summary.merge(leading),
        spread=quantiles(result.bias.merge(leading), ["case", *SERIES], BIASES),
        yearly=quantiles(yearly, ["case", *SERIES, "fishing_year"], ["bias"]),
        subset_spread=quantiles(
            in_subsets(result.bias, result.runs), ["case", "subset", *SERIES], BIASES
        ),
        typical=typical,
        status_spread=status_spread,
        cases=[_case(result, finished, rows) for rows in ranked if len(names) <= _MOST_DETAILED],
    )


def quantiles(table: pd.DataFrame, by: Sequence[str], scores: Sequence[str]) -> pd.DataFrame:
    """A row for each group and `score`, and a column for each probability."""
    long = table[[*by, *scores]].melt(list(by), var_name="score")
    groups = long.groupby([*by, "score"], sort=False)["value"]
    return pd.DataFrame({p: groups.quantile(p) for p in _QUANTILES}).reset_index()


def smooth(x: np.ndarray, y: np.ndarray) -> pd.DataFrame:
    """Smooth by local linear regression, with tricube weights on the nearest 75% of points.

    The window spans at least a third of the range, so that a cluster of points cannot cause a
    spike.
    """
    if len(np.unique(x)) < _FEWEST_TO_SMOOTH:
        return pd.DataFrame({"x": [], "y": []})
    grid = np.linspace(np.quantile(x, 0.01), np.quantile(x, 0.99), _SMOOTHER_POINTS)
    fitted = []
    for centre in grid:
        distance = np.abs(x - centre)
        span = max(np.quantile(distance, 0.75), 1.01 * np.unique(distance)[2], np.ptp(x) / 3)
        root_weight = np.maximum(1 - (distance / span) ** 3, 0) ** 1.5
        design = np.column_stack([root_weight, root_weight * (x - centre) / span])
        fitted.append(np.linalg.lstsq(design, root_weight * y)[0][0])
    return pd.DataFrame({"x": grid, "y": fitted})


def _leading_series(bias: pd.DataFrame, settings: ExperimentSettings) -> pd.DataFrame:
    """The index that represents each model: `abundance` if that is its default, else its first."""
    series = bias[SERIES].drop_duplicates()
    made = [each.title for each in settings.models if each.named.default_index == "abundance"]
    is_usual = series["model"].isin(made) & (series["index_type"] == "abundance")
    return pd.concat([series[is_usual], series]).drop_duplicates("model")


def _case(result: Experiment, finished: Finished, ranked: pd.DataFrame) -> CaseTables:
    case = ranked["case"].iloc[0]
    monthly = {
        run.number: record["monthly_biomass"] for run, record in finished if run.case == case
    }
    biomass = pd.DataFrame.from_dict(monthly, orient="index").T
    yearly = reference_rows(result.indices, result.bias)
    bias = yearly[yearly["case"] == case].pivot(index="fishing_year", columns="run", values="bias")
    worst, best = (
        _example(finished[row["run"] - 1][0], row["mean_bias"])
        for row in (ranked.iloc[0], ranked.iloc[-1])
    )
    return CaseTables(
        case=case,
        scenario=finished[worst.run - 1][0].scenario,
        biomass=biomass.set_axis(biomass.index / 12),
        bias=bias,
        bias_quantiles=bias.quantile(_QUANTILES, axis=1).T,
        examples=(worst, best),
        relations=[
            _relation(result.predictors, ranked, name, predictor)
            for name in BIASES
            for predictor in (_TRENDS if name == "shelving_bias" else _LEVELS)
        ],
    )


def _example(run: Run, mean_bias: float) -> Example:
    fishery = run_scenario(run.scenario)
    productivity, days = fishery.areas.set_index("area")["productivity"], fishery.fishing_days
    weekly = fishery.daily_biomass[::7]
    return Example(
        run=run.number,
        mean_bias=mean_bias,
        productivity_share=productivity / productivity.sum(),
        days_by_area=days.quantile(_QUANTILES).T,
        days_by_year=days.quantile(_QUANTILES, axis=1).T,
        biomass=weekly.set_axis(np.arange(len(weekly)) * 7 / 365.25),
    )


def _relation(
    predictors: pd.DataFrame, ranked: pd.DataFrame, bias: str, predictor: str
) -> Relation:
    joined = predictors[predictors["bias"] == bias].merge(ranked[["run", bias]])
    points = pd.DataFrame({"x": joined[predictor], "y": joined[bias]}).dropna()
    return Relation(bias, predictor, points, smooth(*points.to_numpy().T))
