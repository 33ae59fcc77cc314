"""From a fit to its indices."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cpue.engine.approximation import Z95
from cpue.engine.search import Progress
from cpue.errors import FitError, InputError, Notice, listing
from cpue.indices.days import reference_days
from cpue.indices.domain import FISHED, NEVER_FISHED, WHOLE_STOCK, Domain
from cpue.indices.index import Index, rescale, summarise
from cpue.indices.predictors import IndexPredictors
from cpue.indices.raw import raw_cpue
from cpue.indices.sampling import IndexDraws
from cpue.models import Fit
from cpue.models.formula import YEAR
from cpue.models.threads import limited_threads

INDEX_TYPES = ("base", "area", "max", "eoy", "abundance")
_LEADING_COLUMNS = ["index", "se_log", "cv", "lower", "upper", "n_records"]


def default_index_type(fit: Fit) -> str:
    has_grid = fit.geography is not None and not fit.geography.is_footprint
    return "abundance" if has_grid or fit.spec.model == "space-time" else "base"


def compute_indices(
    fit: Fit,
    index_types: Sequence[str] | None = None,
    *,
    reference_year: int | None = None,
    draws: int = 1000,
    seed: int | None = None,
    progress: Progress | None = None,
) -> list[Index]:
    """One `Index` for each type and region, the whole stock first.

    Indices that are linear in the effects are exact. The rest use `draws` posterior draws, and
    their standard errors are then good to about 1/√draws.
    """
    types = list(dict.fromkeys(index_types or [default_index_type(fit)]))
    _check_request(fit, types, reference_year, draws)
    domain = Domain.of(fit)
    predictors = [IndexPredictors(part, domain) for part in fit.parts]
    if not any(each.has_trend for each in predictors):
        raise InputError(
            f"{fit.formula} has no fishing year, so it gives no index. Add fishing_year to it, "
            "naming that column with --column fishing_year=HEADER if need be."
        )
    days = {kind: reference_days(fit, kind) for kind in types}
    sampled = IndexDraws(fit, domain, predictors, days)
    is_linear = len(fit.parts) == 1 and not fit.parts[0].field and fit.parts[0].family.link == "log"
    if not (is_linear and types == ["base"]):
        with limited_threads(), np.errstate(over="ignore", divide="ignore", invalid="ignore"):
            sampled.run(draws + draws % 2, fit.spec.seed if seed is None else seed, progress)
    reference = None if reference_year is None else list(fit.years).index(reference_year)
    builder = _Builder(fit, domain, predictors, sampled, is_linear, reference)
    regions = range(len(domain.regions))
    return [builder.index(kind, region, days[kind]) for kind in types for region in regions]


def _check_request(fit: Fit, types: list[str], reference_year: int | None, draws: int) -> None:
    unknown = [kind for kind in types if kind not in INDEX_TYPES]
    if unknown:
        raise InputError(f"There is no index {listing(unknown)}. Use {listing(INDEX_TYPES)}.")
    if len(fit.years) < 2:
        raise InputError(
            f"All the usable records are in {fit.years[0]}, and an index compares years. Add "
            "records, or check the date column."
        )
    if reference_year is not None and reference_year not in fit.years:
        raise InputError(
            f"The reference year {reference_year} has no usable records. Use one of: "
            f"{listing(fit.years, 60)}."
        )
    if draws < 20:
        raise InputError(f"{draws} draws are too few for a standard error. Ask for 20 or more.")


@dataclass(frozen=True)
class _Builder:
    fit: Fit
    domain: Domain
    predictors: list[IndexPredictors]
    sampled: IndexDraws
    is_linear: bool
    reference: int | None

    def index(self, kind: str, region: int, days: pd.Series | None) -> Index:
        fit, name = self.fit, self.domain.regions[region]
        log_index, covariance = rescale(*self._moments(kind, region), self.reference)
        if not (np.isfinite(log_index).all() and np.isfinite(covariance).all()):
            raise FitError(
                f"The {kind} index is not finite: some predictions are far outside what the "
                "records support. Simplify the formula, or trim the grid to the fished ground."
            )
        in_region = np.ones(len(fit.frame), dtype=bool)
        if name != WHOLE_STOCK:
            in_region = self._records_in(name)
        cells = self._cells(kind, region)
        pieces = [summarise(log_index, covariance), raw_cpue(fit, in_region, self.reference)]
        table = pd.concat([*pieces, self._shares(cells), self._totals(kind, region)], axis=1)
        table = table[_LEADING_COLUMNS + [c for c in table if c not in _LEADING_COLUMNS]]
        labels = {"model": fit.spec.name, "index_type": kind, "region": name, YEAR: fit.years}
        years = pd.Index(fit.years, name=YEAR)
        return Index(
            fit.spec.name,
            kind,
            name,
            pd.concat([pd.DataFrame(labels), table], axis=1),
            pd.DataFrame(covariance, years, fit.years),
            days,
            cells,
            self._centre(kind, region),
            self._parts(kind, region),
            tuple(self._notices(kind, region)),
        )

    def _moments(self, kind: str, region: int) -> tuple[np.ndarray, np.ndarray]:
        first = self.predictors[0]
        if self.is_linear and kind == "base":
            return first.base[region].contrast_moments()
        if self.is_linear and not first.has_local_trends:
            return first.cells.averaged(self.domain.averaging(region)).contrast_moments()
        draws = self._draws(kind, region)
        assert draws is not None
        return draws.mean(axis=0), np.cov(draws, rowvar=False)

    def _draws(self, kind: str, region: int, quantity: str = "log_index") -> np.ndarray | None:
        draws = self.sampled.get(kind, quantity)
        return None if draws is None else draws[:, :, region]

    def _records_in(self, region: str) -> np.ndarray:
        frame, cells = self.fit.frame, self.domain.cells
        if self.fit.logbook.has("region"):
            return frame["region"].isin([region]).to_numpy()
        if "area" in cells:
            return frame["area"].isin(cells["area"][cells["region"] == region]).to_numpy()
        assert self.fit.geography is not None
        return cells["region"].isin([region]).to_numpy()[self.fit.geography.nearest_cells(frame)]

    def _cells(self, kind: str, region: int) -> pd.DataFrame | None:
        if kind == "base":
            return None
        cells = self.domain.rows.assign(predicted=self.sampled.cell_means[kind].ravel())
        cells = pd.concat([cells, self.domain.coverage(self.fit)], axis=1)
        if region:
            cells = cells[cells["region"] == self.domain.regions[region]].reset_index(drop=True)
        return cells

    def _shares(self, cells: pd.DataFrame | None) -> pd.DataFrame | None:
        """How much of each year's sum is predicted in areas that have no records."""
        if cells is None or "status" not in cells:
            return None
        amount = cells["predicted"] * cells["cell_weight"]
        shares = {
            "unfished_share": cells["status"] != FISHED,
            "never_fished_share": cells["status"] == NEVER_FISHED,
        }
        by_year = pd.DataFrame(shares).mul(amount, axis=0).groupby(cells[YEAR]).sum()
        return by_year.div(amount.groupby(cells[YEAR]).sum(), axis=0).reset_index(drop=True)

    def _totals(self, kind: str, region: int) -> pd.DataFrame | None:
        """The mean of the summed prediction, which needs no further bias correction."""
        draws = self._draws(kind, region)
        if kind == "base" or self.fit.geography is None or draws is None:
            return None
        total, se = np.exp(draws).mean(axis=0), draws.std(axis=0, ddof=1)
        lower, upper = (np.exp(draws.mean(axis=0) + sign * Z95 * se) for sign in (-1, 1))
        return pd.DataFrame(
            {"total": total, "total_se_log": se, "total_lower": lower, "total_upper": upper}
        )

    def _centre(self, kind: str, region: int) -> pd.DataFrame | None:
        draws = self._draws(kind, region, "centre")
        if draws is None:
            return None
        (x, y), (x_se, y_se) = draws.mean(axis=0).T, draws.std(axis=0, ddof=1).T
        return pd.DataFrame({YEAR: self.fit.years, "x": x, "x_se": x_se, "y": y, "y_se": y_se})

    def _parts(self, kind: str, region: int) -> pd.DataFrame | None:
        """The chance of a catch, and the catch given one; their product is the index."""
        presence, product = self._draws(kind, region, "presence"), self._draws(kind, region)
        if presence is None or product is None:
            return None
        tables = []
        for name, draws in (("presence", presence), ("positive", product - presence)):
            table = summarise(*rescale(draws.mean(axis=0), np.cov(draws.T), self.reference))
            tables.append(pd.DataFrame({"part": name, YEAR: self.fit.years}).join(table))
        tables[0]["probability"] = np.exp(presence.mean(axis=0))
        return pd.concat(tables, ignore_index=True)

    def _notices(self, kind: str, region: int) -> Iterator[Notice]:
        if region == 1 and not any(each.has_local_trends for each in self.predictors):
            yield Notice(
                "shared-trend",
                "This model has one trend for the whole stock, so each region's index only "
                "repeats it.",
                "For regional trends, use glmm-region or space-time.",
            )
        has_local_field = any(p.field and p.field.field.shape[1] > 1 for p in self.fit.parts)
        if kind == "base" and has_local_field and not region:
            yield Notice(
                "base-with-field",
                "The base index averages local trends on the log scale, so a poor area counts as "
                "much as a rich one. Where their trends differ, it does not follow total biomass.",
                "For an assessment, use --index abundance.",
            )
        presence = self._draws(kind, region, "presence")
        if presence is not None and not region:
            yield Notice(
                "delta-anchor",
                f"The chance of a catch in the {kind} index is anchored at standard conditions: "
                "fixed terms at their mean over the records on the logit scale, and random ones "
                f"at zero. It averages {np.exp(presence).mean():.2f} over the years.",
                warning=False,
            )
