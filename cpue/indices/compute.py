"""Compute the indices of a fitted model, for each index type and region."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from cpue.errors import FitError, InputError, Notice, listing
from cpue.fitted import Domain, Fit
from cpue.fitted.domain import FISHED, NEVER_FISHED, WHOLE_STOCK
from cpue.fitted.model import INDEX_TYPES, model_label
from cpue.indices.distribution import few_cells_notice
from cpue.indices.index import (
    BOUND,
    MODEL_SE,
    ROBUST_DF,
    ROBUST_SE,
    DesignBased,
    Index,
    quantile,
    raw_cpue,
    reference_days,
    rescale,
    standard_errors,
    summarise,
)
from cpue.indices.robust import ErrorRequest, RobustErrors
from cpue.indices.sampling import IndexDraws
from cpue.options import spell
from cpue.parallel import limited_threads

_LEADING_COLUMNS = ["index", "se_log", "cv", "lower", "upper", "n_records"]


def compute_indices(
    fit: Fit,
    index_types: Sequence[str] | None = None,
    *,
    reference_year: int | None = None,
    draws: int | None = None,
    seed: int | None = None,
    progress: Callable[..., None] | None = None,
    rough_errors: bool = False,
    errors: ErrorRequest | None = None,
) -> list[Index]:
    """One `Index` for each type and region, the whole stock first.

    Indices that are linear in the effects are exact. The rest use `draws` posterior draws, with
    the linearised index as a control variate to reduce the Monte Carlo error. `rough_errors` skips
    the control variate, leaving standard errors with a relative error of about 1/√draws.
    Cluster-robust errors are computed only if `errors` asks for them.
    """
    types = list(dict.fromkeys(index_types or [fit.default_index]))
    count = fit.usual_draws(types) if draws is None else draws + draws % 2
    _check_request(fit, types, reference_year, count if draws is None else draws)
    fit.require_index()
    days = {kind: reference_days(fit, kind) for kind in types}
    with limited_threads():
        robust = RobustErrors(fit, errors, dict.fromkeys(types)) if errors else None
    is_exact = all(fit.exact_index(kind, 0) is not None for kind in types)
    sampled = IndexDraws(fit, days, controlled=not rough_errors)
    seed = fit.spec.seed if seed is None else seed
    if types != ["base"] or not is_exact:
        with limited_threads(), np.errstate(over="ignore", divide="ignore", invalid="ignore"):
            sampled.run(count, seed, progress)
            if draws is None and (needed := sampled.enough(count)) > count:
                sampled.run(needed, seed, progress)
    anchors = ~fit.bounded
    if reference_year is not None:
        anchors &= fit.periods.years == reference_year
    builder = _Builder(fit, fit.domain, sampled, anchors, robust)
    regions = range(len(fit.domain.regions))
    with np.errstate(over="ignore"):
        indices = [builder.index(kind, region, days[kind]) for kind in types for region in regions]
    for index in indices:
        _require_finite(fit, index)
    return indices


def _require_finite(fit: Fit, index: Index) -> None:
    """Refuse an index that overflowed. Endless limits are allowed, unless an offset caused them."""
    causes = [notice for notice in fit.notices if notice.code == "offset-without-log"]
    checked = index.table[["index", "cv", "upper"] if causes else ["index"]]
    if np.isinf(checked.to_numpy(float)).any():
        advice = "Check the units of the catch and effort, and that any offset is a logarithm."
        raise FitError(
            f"The {index.index_type} index or its limits are too large to be written as numbers. "
            f"{causes[0] if causes else advice}"
        )


def records_in(fit: Fit, region: str) -> np.ndarray:
    """Which of the fit's records lie in a region."""
    frame, cells = fit.frame, fit.domain.cells
    if region == WHOLE_STOCK:
        return np.ones(len(frame), dtype=bool)
    if fit.logbook.has("region"):
        return frame["region"].isin([region]).to_numpy()
    if "area" in cells:
        return frame["area"].isin(cells["area"][cells["region"] == region]).to_numpy()
    assert fit.geography is not None
    return cells["region"].isin([region]).to_numpy()[fit.geography.nearest_cells(frame)]


def _check_request(fit: Fit, types: list[str], reference_year: int | None, draws: int) -> None:
    unknown = [kind for kind in types if kind not in INDEX_TYPES]
    if unknown:
        raise InputError(f"There is no index {listing(unknown)}. Use {listing(INDEX_TYPES)}.")
    if lacking := [kind for kind in types if kind not in fit.index_types]:
        raise InputError(
            f"The {fit.spec.name} model has no {listing(lacking)} index. Use one of: "
            f"{listing(fit.index_types)}."
        )
    if len(fit.periods) < 2:
        raise InputError(
            f"All the usable records are in {fit.periods.labels[0]}, and an index compares years. "
            "Add records, or check the date column."
        )
    usable = np.unique(fit.periods.years[~fit.bounded])
    if reference_year is not None and reference_year not in usable:
        raise InputError(
            f"The reference year {reference_year} has no usable records with a catch. Use one of: "
            f"{listing(usable, 60)}."
        )
    if draws < 20:
        raise InputError(f"{draws} draws are too few for a standard error. Ask for 20 or more.")


@dataclass(frozen=True)
class _Builder:
    fit: Fit
    domain: Domain
    sampled: IndexDraws
    anchors: np.ndarray  # the periods over which the index has a geometric mean of 1
    robust: RobustErrors | None

    def index(self, kind: str, region: int, days: pd.Series | None) -> Index:
        fit, name = self.fit, self.domain.regions[region]
        log_index, covariance = rescale(*self._moments(kind, region), self.anchors)
        if not (np.isfinite(log_index).all() and np.isfinite(covariance).all()):
            raise FitError(
                f"The {kind} index is not finite: some predictions are far outside what the "
                "records support. Simplify the formula, or trim the grid to the fished ground."
            )
        cells, occupied = self._cells(kind, region), self._area_occupied(kind, region)
        both, freedom, errors = {}, None, {}
        if self.robust:
            both[MODEL_SE] = covariance
            errors = {MODEL_SE: standard_errors(covariance), ROBUST_SE: np.nan, ROBUST_DF: np.nan}
            if robust := self.robust.of(covariance, kind, region, self.anchors):
                both[ROBUST_SE] = robust.covariance
                errors[ROBUST_SE] = standard_errors(robust.covariance)
                errors[ROBUST_DF] = robust.degrees_of_freedom
                if self.robust.request.use_robust:
                    covariance, freedom = robust.covariance, robust.degrees_of_freedom
        totals = self._totals(kind, region)
        pieces = [summarise(log_index, covariance, freedom), self._raw[region]]
        table = pd.concat([*pieces, self._shares(cells), totals], axis=1)
        table = table.assign(**errors)
        table = table[_LEADING_COLUMNS + [c for c in table if c not in _LEADING_COLUMNS]]
        if fit.bounded.any():
            table[BOUND] = fit.bounded
        if fit.spec.creep:
            table["creep"] = fit.spec.creep
        labels = {"model": model_label(fit.spec), "index_type": kind, "region": name}
        steps, times = fit.periods.table(), pd.Index(fit.periods.times, name=fit.periods.column)
        return Index(
            labels["model"],
            kind,
            name,
            pd.concat(
                [pd.DataFrame(labels, steps.index), steps, fit.periods.seasons(), table], axis=1
            ),
            pd.DataFrame(covariance, times, fit.periods.times),
            days,
            cells,
            self._centre(kind, region),
            self._parts(kind, region),
            tuple(self._notices(kind, region, occupied, totals)),
            occupied,
            both,
        )

    def _moments(self, kind: str, region: int) -> tuple[np.ndarray, np.ndarray]:
        if (exact := self.fit.exact_index(kind, region)) is not None:
            return exact[0] - self.fit.creep_to_remove, exact[1]
        draws = self._draws(kind, region)
        assert draws is not None
        covariance = self.sampled.covariance(draws, kind, region)
        return draws.mean(axis=0), covariance + self.fit.assumed_covariance(kind, region)

    def _draws(self, kind: str, region: int, quantity: str = "log_index") -> np.ndarray | None:
        draws = self.sampled.get(kind, quantity)
        if draws is None:
            return None
        return draws[:, :, region] - (self.fit.creep_to_remove if quantity == "log_index" else 0)

    def _cells(self, kind: str, region: int) -> pd.DataFrame | None:
        if kind == "base":
            return None
        means = self.sampled.cell_means[kind] * np.exp(-self.fit.creep_to_remove)[:, None]
        cells = self.domain.rows.assign(predicted=means.ravel())
        cells = pd.concat([cells, self._coverage], axis=1)
        if region:
            cells = cells[cells["region"] == self.domain.regions[region]].reset_index(drop=True)
        return cells

    @cached_property
    def _coverage(self) -> pd.DataFrame | None:
        return self.domain.coverage(self.fit.frame)

    @cached_property
    def _raw(self) -> list[pd.DataFrame]:
        """The raw CPUE of each region."""
        return [raw_cpue(self.fit, inside, self.anchors) for inside in self._members]

    @cached_property
    def _members(self) -> list[np.ndarray]:
        return [records_in(self.fit, name) for name in self.domain.regions]

    @cached_property
    def _design_based(self) -> DesignBased:
        return DesignBased(self.fit, self._members)

    def _shares(self, cells: pd.DataFrame | None) -> pd.DataFrame | None:
        """How much of each year's sum is predicted in areas that have no records."""
        if cells is None or "status" not in cells:
            return None
        amount = cells["predicted"].to_numpy() * cells["cell_weight"].to_numpy()
        when, status = self.fit.periods.positions(cells), cells["status"].to_numpy()
        shares = {"unfished_share": status != FISHED, "never_fished_share": status == NEVER_FISHED}
        total = np.bincount(when, amount)
        return pd.DataFrame({k: np.bincount(when, amount * at) / total for k, at in shares.items()})

    def _totals(self, kind: str, region: int) -> pd.DataFrame | None:
        """The mean of the summed prediction, which needs no further bias correction."""
        draws = self._draws(kind, region)
        if kind == "base" or self.fit.geography is None or draws is None:
            return None
        total = np.exp(draws).mean(axis=0)
        covariance, freedom = self.sampled.covariance(draws, kind, region, relative=False), None
        if self.robust and self.robust.request.use_robust:
            robust = self.robust.of(covariance, kind, region, None)
            assert robust is not None
            covariance, freedom = robust.covariance, robust.degrees_of_freedom
        se = standard_errors(covariance)
        reach = quantile(0.975, freedom) * se
        lower, upper = (np.exp(draws.mean(axis=0) + sign * reach) for sign in (-1, 1))
        table = pd.DataFrame(
            {"total": total, "total_se_log": se, "total_lower": lower, "total_upper": upper}
        )
        return pd.concat([table, self._design_based.table(kind, region)], axis=1)

    def _centre(self, kind: str, region: int) -> pd.DataFrame | None:
        draws = self._draws(kind, region, "centre")
        if draws is None or self.sampled.distribution is None:
            return None
        projection = self.fit.geography.projection if self.fit.geography else None
        return self.sampled.distribution.centre_table(draws, projection)

    def _area_occupied(self, kind: str, region: int) -> pd.DataFrame | None:
        draws = self._draws(kind, region, "log_area")
        if draws is None or self.sampled.distribution is None:
            return None
        return self.sampled.distribution.occupied_table(draws, region)

    def _parts(self, kind: str, region: int) -> pd.DataFrame | None:
        """The chance of a catch, and the catch given one; their product is the index."""
        presence, product = self._draws(kind, region, "presence"), self._draws(kind, region)
        if presence is None or product is None:
            return None
        tables = []
        for part, (name, draws) in enumerate(
            {"presence": presence, "positive": product - presence}.items()
        ):
            covariance = self.sampled.covariance(draws, kind, region, part=part)
            table = summarise(*rescale(draws.mean(axis=0), covariance, self.anchors))
            tables.append(self.fit.periods.table().join(table))
            tables[-1].insert(0, "part", name)
        tables[0]["probability"] = np.exp(presence.mean(axis=0))
        return pd.concat(tables, ignore_index=True)

    def _notices(
        self, kind: str, region: int, occupied: pd.DataFrame | None, totals: pd.DataFrame | None
    ) -> Iterator[Notice]:
        if totals is not None and not region:
            yield self._design_based.notice(kind, totals["total"])
        if self.robust and not region and kind == self.robust.first_type:
            covariance = rescale(*self._moments(kind, region), ~self.fit.bounded)[1]
            yield from self.robust.notices(covariance)
        if region == 1 and not self.fit.has_local_trends:
            yield Notice(
                "shared-trend",
                "This model has one trend for the whole stock, so each region's index only "
                "repeats it.",
                "For regional trends, use glmm-region or space-time.",
            )
        if self.fit.spec.creep and not region:
            yield Notice(
                "creep",
                f"The index assumes that catchability changes by {100 * self.fit.spec.creep:+g}% "
                "a year. The records cannot confirm that, and its limits do not allow for it.",
                "Do not apply the creep again in an assessment.",
                warning=False,
            )
        if self.fit.bounded.any() and not region:
            yield Notice(
                "bounded",
                f"Nothing was caught in {listing(self.fit.periods.labels[self.fit.bounded])}, so "
                "the index there is only a bound. The scale and the other errors are set without "
                "it, and exports and assessments leave it out.",
            )
        if kind == "base" and self.fit.has_local_field and not region:
            yield Notice(
                "base-with-field",
                "The base index averages local trends on the log scale, so a poor area counts as "
                "much as a rich one. Where their trends differ, it does not follow total biomass.",
                f"For an assessment, use {spell('index', 'abundance')}.",
            )
        if occupied is not None and not region:
            yield from few_cells_notice(occupied, len(self.domain.weights))
        presence = self._draws(kind, region, "presence")
        if presence is not None and not region:
            yield Notice(
                "delta-anchor",
                f"The chance of a catch in the {kind} index is anchored at standard conditions: "
                "fixed terms at their mean over the records on the link scale, and random ones "
                f"at zero. It averages {np.exp(presence).mean():.2f} over the years.",
                warning=False,
            )
