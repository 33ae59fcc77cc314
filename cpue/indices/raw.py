"""Estimates that use no model: raw CPUE beside an index, and a design-based total."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import scipy

from cpue.errors import Notice
from cpue.fitted import Fit

DESIGN_TOTAL, DESIGN_SE = "design_total", "design_total_se"
_CELLS_AWAY = 2  # a record farther than this many cell widths from the grid is off it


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
