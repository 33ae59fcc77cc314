"""A fitted depletion model, behind the interface of `cpue.fitted`."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from cpue.fitted import YEAR, Fit, IndexBatch
from cpue.fitted.model import log_creep
from cpue.logbook import Logbook, LogbookSource
from cpue.models.depletion.ground import Ground
from cpue.models.depletion.kernel import A
from cpue.models.depletion.removals import Removals
from cpue.models.latent.expected import Expectation
from cpue.models.latent.fit import LatentFit
from cpue.models.latent.part import LatentPart
from cpue.models.latent.prediction import StaticPredictor, require_even
from cpue.models.named import add_structure

_DRAWS_AT_A_TIME = 100


@dataclass(frozen=True, eq=False, repr=False)
class DepletionPart(LatentPart):
    """The catchability terms. Each record's log density is in the posterior's offset."""

    @property
    def description(self) -> str:
        return (
            f"{self.family.name}, fitted to {len(self.rows):,} records. Each area's density falls "
            "by what is taken from it and recovers towards unfished. Catchability follows"
        )


@dataclass(frozen=True)
class _Batch:
    logs: np.ndarray  # of the standard catch, as (draws, periods, cells)
    shares: np.ndarray  # (cells, regions)

    def base(self) -> list[np.ndarray]:
        return [self.logs @ self.shares]

    def cells(self, period: int) -> list[np.ndarray]:
        return [np.exp(self.logs[:, period, None])]


@dataclass(frozen=True, eq=False, repr=False)
class DepletionFit(LatentFit):
    """Its domain weights the areas by their estimated sizes."""

    ground: Ground
    removals: Removals
    fit_latent: Callable[..., LatentFit]  # as `fit_again`, but with no dynamics

    index_types = ("abundance", "base")
    has_local_trends = has_field = has_local_field = uses_removals = True

    @property
    def creep_to_remove(self) -> np.ndarray:
        """None is left: it is in the offset, so that the dynamics see the true decline."""
        return np.zeros(len(self.periods))

    def require_index(self) -> None:
        """The dynamics always determine one."""

    def index_draws(self, count: int, rng: np.random.Generator) -> Iterator[IndexBatch]:
        ground, part = self.ground, self.parts[0]
        area = ground.names.get_indexer(self.domain.cells["area"])
        standard = StaticPredictor.at(part, pd.DataFrame(index=[0]))
        for draws in part.posterior.draws(count, _DRAWS_AT_A_TIME, rng):
            level = part.family.log_mean(standard.draw(draws, rng), part.standard_phi)
            # The doubt about an area's size is carried by its density.
            sizes = ground.traits(draws)[0][..., A]
            sizes -= ground.posterior.path.own[:, A] + ground.process.sizes
            logs = ground.period_densities(draws, rng) + (level + sizes)[:, None]
            yield _Batch(logs[:, :, area], self.domain.shares)

    def assumed_covariance(self, kind: str, region: int) -> np.ndarray:
        """That of adults moving from untouched ground to fished ground."""
        area = self.ground.names.get_indexer(self.domain.cells["area"])
        weights = np.bincount(area, self.domain.shares[:, region], len(self.ground.names))
        error = self.ground.movement_error(weights, by_biomass=kind != "base")
        return np.outer(error, error)

    def predict(self, records: Logbook | LogbookSource, draws: int = 1000) -> pd.DataFrame:
        return _Expectation(self, self.parts, None).of(records, draws)

    def held_out_scores(self, logbook: Logbook, draws: int) -> pd.DataFrame:
        return _Expectation(self, self.parts, None).held_out_scores(logbook, draws)

    def _draws_at_records(self, count: int) -> list[np.ndarray]:
        return _Expectation(self, self.parts, None)._draws(self.frame, count)

    def hyperparameters(self) -> pd.DataFrame:
        table = super().hyperparameters()
        rows = [("catch", *row) for row in self.ground.parameters()]
        rows = rows[:-1] if self.spec.starts_unfished else rows
        return pd.concat([table, pd.DataFrame(rows, columns=table.columns)], ignore_index=True)

    def tables(self) -> dict[str, pd.DataFrame]:
        explained = pd.DataFrame({"explained_share": [self.ground.explained(self.frame)]})
        return super().tables() | {
            "area_depletion": self.ground.area_table(self.frame),
            "removals": self.removals.by_year,
            "removals_effect": explained,
        }

    @property
    def steps(self) -> list[str]:
        return [*super().steps, "depletion"]

    def first_steps(self, count: int) -> Fit:
        return LatentFit.first_steps(replace(self, fit_again=self.fit_latent), count)

    def without_removals(self, areas: Sequence[str]) -> Fit:
        assert self.areas is not None
        is_inside = np.isin(self.areas.names, areas)
        weights = np.exp(self.ground.log_sizes) * is_inside
        logbook = self.logbook.drop(~self.frame["area"].isin(areas), "other ground")
        spec = self.spec.model_copy(update={"model": "space-time", "starts_unfished": False})
        formulas = tuple(add_structure(each, logbook, spec, []) for each in self.recipe.formulas)
        recipe = replace(self.recipe, logbook=logbook, spec=spec, formulas=formulas)
        return self.fit_latent(recipe, replace(self.areas, weights=weights))


class _Expectation(Expectation):
    """The removals are those that were fitted, whatever the new records caught."""

    fit: DepletionFit

    def _frame(self, logbook: Logbook) -> pd.DataFrame:
        ground = self.fit.ground
        logbook.column("area")
        is_unknown = ground.names.get_indexer(logbook.records["area"]) < 0
        logbook.check(is_unknown, "area", "is not an area of the fit. Remove the record.")
        years = ground.clock.years_of(logbook.records)
        problem = "is outside the years that the depletion model covers. Remove the record."
        logbook.check(~((years >= 0) & (years < ground.clock.years)), YEAR, problem)
        return super()._frame(logbook)

    def _draws(self, frame: pd.DataFrame, count: int) -> list[np.ndarray]:
        require_even(count)
        (part,), ground, rng = (
            self.parts,
            self.fit.ground,
            np.random.default_rng(self.fit.spec.seed),
        )
        static, at = StaticPredictor.at(part, frame), ground.at(frame)
        batches = part.posterior.draws(count, _DRAWS_AT_A_TIME, rng)
        etas = np.vstack([static.draw(each, rng) + ground.densities(at, each) for each in batches])
        return [
            etas + part.design.offset(frame) + log_creep(self.fit.spec, self.fit.periods, frame)
        ]
