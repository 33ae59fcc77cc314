"""The `Index` class, its scaling and limits, and the raw and design-based estimates beside it."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd
import scipy
from scipy.special import ndtri, stdtrit

from cpue.errors import Notice
from cpue.fitted import Fit

BOUND = "is_bound"  # marks the rows of periods that caught nothing
WITHHELD = "withheld"  # in a public folder, marks the rows whose values were taken out
MODEL_SE, ROBUST_SE, ROBUST_DF = "se_log_model", "se_log_robust", "df_robust"
# An index that a survey has corrected keeps these columns of the original, under new names.
UNCORRECTED = {"index": "uncorrected"} | {
    c: f"uncorrected_{c}" for c in ("se_log", "lower", "upper")
}
SURVEY_MEAN = "survey_mean"  # by which an assessment recognises that survey

DESIGN_TOTAL, DESIGN_SE = "design_total", "design_total_se"
_CELLS_AWAY = 2  # a record farther than this many cell widths from the grid is off it


@dataclass(frozen=True, eq=False, repr=False)
class Index:
    model: str
    index_type: str
    region: str
    table: pd.DataFrame  # its rows of index.csv
    covariance: pd.DataFrame  # of the log index, between years
    days: pd.Series | None = None  # the date that each year's `area`, `max` or `eoy` refers to
    cells: pd.DataFrame | None = None  # a summed index's prediction by year and area or grid cell
    centre: pd.DataFrame | None = None  # the centre of gravity by year, in km
    parts: pd.DataFrame | None = None  # a delta model's probability and positive catch by year
    notices: tuple[Notice, ...] = ()
    area_occupied: pd.DataFrame | None = None  # the effective area by year, in km²
    # Where both kinds of error were asked for: the covariance behind each of those two columns.
    covariances: dict[str, np.ndarray] = field(default_factory=dict)

    def __repr__(self) -> str:
        return f"<Index: {self.index_type}, region {self.region}; {len(self.table)} rows>"

    @property
    def uncorrected(self) -> "Index":
        """The index before any correction by a survey, with its variances but no covariances."""
        if UNCORRECTED["index"] not in self.table:
            return self
        table = self.table.assign(**{old: self.table[new] for old, new in UNCORRECTED.items()})
        table = table.drop(
            columns=[*UNCORRECTED.values(), "q25", "q75", MODEL_SE, ROBUST_SE], errors="ignore"
        )
        variances = table["se_log"].to_numpy() ** 2
        covariance = 0 * self.covariance + np.diag(variances)
        return replace(
            self, table=table.assign(cv=np.sqrt(np.expm1(variances))), covariance=covariance
        )


def rescale(
    log_index: np.ndarray, covariance: np.ndarray, anchors: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Rescale to a geometric mean of 1 (Francis 1999) over the `anchors`, or over all periods."""
    matrix = contrast(np.ones(len(log_index)) if anchors is None else anchors)
    return matrix @ log_index, matrix @ covariance @ matrix.T


def contrast(anchors: np.ndarray) -> np.ndarray:
    return np.eye(len(anchors)) - anchors / anchors.sum()


def standard_errors(covariance: np.ndarray) -> np.ndarray:
    return np.sqrt(np.maximum(covariance.diagonal(), 0))


def degrees_of_freedom(table: pd.DataFrame) -> np.ndarray | None:
    """Return the degrees of freedom of robust limits, or None if the limits are the model's."""
    if ROBUST_SE not in table or not np.allclose(table["se_log"], table[ROBUST_SE], 1e-9, 1e-12):
        return None
    return table[ROBUST_DF].to_numpy(float)


def quantile(p: float, freedom: np.ndarray | None) -> np.ndarray:
    """Return a quantile of Student's t, or of the normal if there are no degrees of freedom."""
    return ndtri(p) if freedom is None else stdtrit(freedom, p)


def summarise(
    log_index: np.ndarray, covariance: np.ndarray, freedom: np.ndarray | None = None
) -> pd.DataFrame:
    """The index with its errors, 95% limits and quartiles, all worked out on the log scale."""
    se = standard_errors(covariance)
    quantiles = {"lower": 0.025, "upper": 0.975, "q25": 0.25, "q75": 0.75}
    with np.errstate(over="ignore"):
        limits = {k: np.exp(log_index + quantile(p, freedom) * se) for k, p in quantiles.items()}
        cv = np.sqrt(np.expm1(se**2))
    return pd.DataFrame({"index": np.exp(log_index), "se_log": se, "cv": cv, **limits})


def raw_cpue(fit: Fit, selected: np.ndarray, anchors: np.ndarray) -> pd.DataFrame:
    """By year: total catch over total effort, and the geometric mean of the positive rates.

    Both are scaled as the index is; `catch_per_effort` is the first in the logbook's own units.
    """
    (catch, effort), period = fit.raw, fit.periods.positions(fit.frame)

    def total(values: np.ndarray, rows: np.ndarray) -> np.ndarray:
        return np.bincount(period[rows], values[rows], len(fit.periods))

    ones = np.ones(len(catch))
    timed = selected & (effort > 0)
    caught = timed & (catch > 0)
    with np.errstate(divide="ignore", invalid="ignore"):
        arithmetic = total(catch, timed) / total(effort, timed)
        geometric = np.exp(total(np.log(catch / effort), caught) / total(ones, caught))
    return pd.DataFrame(
        {
            "n_records": total(ones, selected).astype(int),
            "raw_arithmetic": _scaled(arithmetic, anchors),
            "raw_geometric": _scaled(geometric, anchors),
            "catch_per_effort": arithmetic,
        }
    )


def _scaled(values: np.ndarray, anchors: np.ndarray) -> np.ndarray:
    scale = values[anchors & (values > 0)]
    return values / (np.exp(np.log(scale).mean()) if len(scale) else np.nan)


@dataclass(frozen=True)
class DesignBased:
    """Mean density × area, in the units of the model's total, for each region and period."""

    fit: Fit
    members: Sequence[np.ndarray]  # which records lie in each of the domain's regions

    def table(self, kind: str, region: int) -> pd.DataFrame | None:
        if self._obstacle(kind):
            return None
        totals, variances = self._estimates
        return pd.DataFrame({DESIGN_TOTAL: totals[region], DESIGN_SE: np.sqrt(variances[region])})

    def notice(self, kind: str, model_total: pd.Series) -> Notice:
        """How the whole stock's estimate was made and how it compares, or why there is none."""
        if obstacle := self._obstacle(kind):
            reason, remedy = obstacle
            message = f"No design-based estimate is given beside the {kind} total, because {reason}"
            return Notice("no-design-total", message, remedy, warning=False)
        totals = self._estimates[0][0]
        is_given = np.isfinite(totals)
        ratio = model_total[is_given].sum() / totals[is_given].sum()
        where = " in each region, summed" if self._is_stratified else ""
        sentences = [
            f"Over all {self.fit.periods.kind}s, the model's {kind} total is {ratio:.2f} times the "
            f"design-based estimate (mean density × area{where}). That estimate presumes that the "
            "records were placed at random or evenly, as in a survey. It does not hold where "
            "fishers chose the ground."
        ]
        if count := (~self._is_on_grid).sum():
            sentences.append(f"It leaves out the records that lie off the grid ({count:,}).")
        if np.isnan(self._estimates[0]).any():
            sentences.append("It is blank wherever there are fewer than two records.")
        return Notice("design-total", " ".join(sentences), warning=False)

    def _obstacle(self, kind: str) -> tuple[str, str] | None:
        """Why the estimate would not measure the same thing as the total, and the remedy."""
        fit = self.fit
        if fit.has_daily_field and kind != "abundance":
            return "that total is for a single day.", "The abundance index has one."
        if fit.density is None:
            return (
                "the model does not take the catch to be proportional to effort.",
                "For one, give effort only as an offset with a log link: offset(log(effort)).",
            )
        if any(notice.code == "zeros" and notice.warning for notice in fit.notices):
            return "the records with no catch were left out.", "Use a delta or tweedie family."
        if not np.nansum(self._estimates[0][0]) > 0:
            return "too few records with a catch lie on the grid.", ""
        return None

    @cached_property
    def _estimates(self) -> np.ndarray:
        """Totals and their variances, as (2, regions, periods)."""
        estimates = self._as_simple_samples.copy()
        if self._is_stratified:
            estimates[:, 0] = estimates[:, 1:].sum(axis=1)
        return estimates

    @cached_property
    def _is_stratified(self) -> bool:
        """Regions serve as strata if they cover the grid and each is sampled in every period."""
        whole, *regions = self.fit.domain.weights.sum(axis=0)
        is_sampled = np.isfinite(self._as_simple_samples[:, 1:]).all()
        return bool(is_sampled and np.isclose(sum(regions), whole))

    @cached_property
    def _as_simple_samples(self) -> np.ndarray:
        fit = self.fit
        assert fit.density is not None
        period = fit.periods.positions(fit.frame)
        density = pd.Series(fit.density * np.exp(-fit.creep_to_remove)[period])
        estimates = []
        for inside, area in zip(self.members, fit.domain.weights.sum(axis=0), strict=True):
            used = inside & self._is_on_grid
            sample = density[used].groupby(period[used]).agg(["mean", "sem"])
            sample = area * sample.dropna().reindex(range(len(fit.periods)))
            estimates.append([sample["mean"], sample["sem"] ** 2])
        return np.swapaxes(estimates, 0, 1)

    @cached_property
    def _is_on_grid(self) -> np.ndarray:
        """A record that cannot be placed is taken to be on it."""
        fit, cells = self.fit, self.fit.domain.cells
        is_on_grid = np.ones(len(fit.frame), dtype=bool)
        is_footprint = fit.geography is not None and fit.geography.is_footprint
        if is_footprint or not {"x", "y"} <= {*fit.frame} & {*cells}:
            return is_on_grid
        places = fit.frame[["x", "y"]].to_numpy(float, na_value=np.nan)
        is_placed = np.isfinite(places).all(axis=1)
        tree = scipy.spatial.KDTree(cells[["x", "y"]].to_numpy(float))
        distance, nearest = tree.query(places[is_placed])
        width = tree.query(tree.data, 2)[0][:, 1]
        is_on_grid[is_placed] = distance <= _CELLS_AWAY * width[nearest]
        return is_on_grid


def reference_days(fit: Fit, index_type: str) -> pd.Series | None:
    """`eoy`: the year's last day. `max`: its last fished day. `area`: its last new area's day."""
    periods = fit.periods
    times = pd.Index(periods.times, name=periods.column)
    if index_type == "eoy":
        return pd.Series([periods.days(at)[-1] for at in range(len(periods))], times, name="date")
    if index_type not in ("max", "area") or not fit.logbook.has("date"):
        return None
    dates, period = fit.frame["date"].dt.normalize(), periods.positions(fit.frame)
    if index_type == "area" and fit.logbook.has("area"):
        first_visits = dates.groupby([period, fit.frame["area"]], dropna=False).min()
        return first_visits.groupby(level=0).max().set_axis(times)
    return dates.groupby(period).max().set_axis(times)
