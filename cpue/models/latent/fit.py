"""A fitted latent Gaussian model, behind the interface of `cpue.fitted`."""

import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from cpue.errors import InputError
from cpue.expressions import Name, evaluate
from cpue.fitted import Fit, IndexBatch, Scores
from cpue.fitted.model import Days, Tangents
from cpue.logbook import Logbook, LogbookSource
from cpue.models.formula import Formula, Term, time_term
from cpue.models.latent import pointwise
from cpue.models.latent.index_predictors import Batch, LatentTangents
from cpue.models.latent.part import LatentClusters, LatentPart
from cpue.models.latent.prediction import Expectation, is_poisson_link, joint_draws, predictor_draws
from cpue.models.latent.summaries import smooth_effects, spatial_tables
from cpue.models.recipe import Recipe
from cpue.models.space.geography import Geography
from cpue.models.spec import ModelSpec
from cpue.options import spell
from cpue.parallel import limited_threads

_EFFORT_ROLES = {"effort", "effort_num", "fishing_duration", "total_hook_num"}
_MOST_CHEAP_DRAWS = 20_000
_FEWEST_PAIRS, _DAILY_CELLS = 40, 15_000_000  # as many pairs are drawn as these cells allow
_MOST_TANGENTS, _MOST_TANGENT_CELLS = 1000, 25_000_000  # of a daily field; more would cost too much


@dataclass(frozen=True, eq=False, repr=False)
class LatentFit(Fit):
    spec: ModelSpec
    geography: Geography | None
    parts: tuple[LatentPart, ...]
    recipe: Recipe
    smooths: pd.DataFrame
    fit_again: Callable[..., "LatentFit"]  # of a recipe, areas, a grid and extra years

    @property
    def formula(self) -> Formula:
        return self.parts[-1].formula

    @property
    def default_index(self) -> str:
        has_grid = self.geography is not None and not self.geography.is_footprint
        return "abundance" if has_grid else self.spec.named.default_index

    @property
    def has_local_trends(self) -> bool:
        return any(part.predictors.has_local_trends for part in self.parts)

    @property
    def has_field(self) -> bool:
        return any(part.design.fields for part in self.parts)

    @property
    def has_daily_field(self) -> bool:
        return any(term.is_daily for part in self.parts for term in part.design.fields)

    @property
    def has_local_field(self) -> bool:
        return any(part.predictors.has_local_field for part in self.parts)

    @cached_property
    def catch(self) -> np.ndarray:
        """The formula's left side."""
        return evaluate(self.formula.response, self.frame)

    @cached_property
    def effort(self) -> np.ndarray:
        """What raw CPUE divides by: the offset if any, or else the effort column, or else 1."""
        if self.formula.of_kind("offset") and self.parts[-1].family.link == "log":
            return np.exp(self.parts[-1].design.offset(self.frame))
        is_plain_catch = self.formula.response == Name("catch") or (
            isinstance(self.formula.response, Name) and "effort" in self.formula.columns
        )
        if is_plain_catch and self.logbook.has("effort"):
            return self.frame["effort"].to_numpy(float, na_value=np.nan)
        return np.ones(len(self.frame))

    @property
    def raw(self) -> tuple[np.ndarray, np.ndarray]:
        problem = self.parts[-1].problem
        if not problem.family.is_binomial:
            return self.catch, self.effort
        trials = problem.likelihood.weights
        trials = np.ones(len(problem.y)) if trials is None else trials
        return problem.y * trials, trials

    @cached_property
    def density(self) -> np.ndarray | None:
        last = self.parts[-1]
        terms = [term for term in last.formula.terms if term.kind != "offset"]
        if any(_EFFORT_ROLES & {*term.columns} for term in terms):
            return None
        if last.family.is_binomial:
            return None if last.formula.of_kind("offset") else last.problem.y
        # A Poisson-link delta model has its offset in the number of groups met.
        part = self.parts[0] if is_poisson_link(self.parts) else last
        return self.catch / np.exp(part.design.offset(self.frame))

    @cached_property
    def bounded(self) -> np.ndarray:
        caught = np.bincount(self.periods.positions(self.frame), self.catch > 0)
        return (caught == 0) & (time_term(self.periods.kind) in self.parts[0].formula.terms)

    def require_index(self) -> None:
        for part in self.parts:
            part.predictors.require_determined(part.predictors.by_period)
        kind, columns = self.periods.kind, [c for p in self.parts for c in p.formula.columns]
        has_process = any(term.varies_in_time for p in self.parts for term in p.design.fields)
        if self.periods.column not in columns and kind != "year" and not has_process:
            raise InputError(
                f"{self.formula} has no term in `period`, so every {kind} of a year would get the "
                "same index. Add period, s(period) or rw(period), or use "
                f"{spell('period', 'year')}."
            )
        if not any(part.predictors.has_trend for part in self.parts):
            raise InputError(
                f"{self.formula} has no fishing year, so it gives no index. If one of its terms "
                f"is the year, name it with {spell('columns', {'fishing_year': 'HEADER'})}. If "
                f"none is, add {time_term(self.periods.kind).label} to it."
            )

    def exact_index(self, kind: str, region: int) -> tuple[np.ndarray, np.ndarray] | None:
        part = self.parts[0]
        is_linear = part.link in ("log", "cloglog")  # whose index is of density
        if len(self.parts) > 1 or self.has_field or not is_linear or part.formula.zero:
            return None
        if kind == "base":
            return part.predictors.base[region].contrast_moments()
        if self.has_local_trends:
            return None
        return part.predictors.cells.averaged(self.domain.averaging(region)).contrast_moments()

    def usual_draws(self, kinds: Sequence[str]) -> int:
        """The number of posterior draws for these index types: more where they cost little."""
        if self.has_daily_field and self._has_tangents(len(kinds)):
            return 2 * self._daily_pairs()
        if self.has_field or self.spec.engine == "nuts":
            return 1000
        cost = sum(part.design.static.size for part in self.parts)
        cost += len(self.domain.rows) * (list(kinds) != ["base"])
        cost += len(self.frame) * is_poisson_link(self.parts) // 2
        return int(np.clip(2e7 // cost, 1000, _MOST_CHEAP_DRAWS))

    def _daily_pairs(self) -> int:
        """Choose a number of pairs of draws that divides almost evenly among the design points."""
        cells = sum(np.prod(term.field.shape) for p in self.parts for term in p.design.fields)
        points = [2 * len(p.laplace.state.theta) for p in self.parts if p.design.fields]
        least = int(np.clip(_DAILY_CELLS // cells, _FEWEST_PAIRS, 200))
        return next(n for n in itertools.count(least) if all(n % each <= n / 20 for each in points))

    def tangents(self, days: Mapping[str, Days]) -> Tangents | None:
        if not self._has_tangents(len(days)):
            return None
        return LatentTangents([part.predictors for part in self.parts], self.domain, days)

    def _has_tangents(self, kinds: int) -> bool:
        if self.spec.engine == "nuts" or not self.has_field:
            return self.spec.engine != "nuts"
        fields, periods = [part.design.fields for part in self.parts], len(self.periods)
        return (
            self.has_daily_field
            and all(len(own) < 2 and all(term.is_daily for term in own) for own in fields)
            and periods * kinds * len(self.domain.regions) <= _MOST_TANGENTS
            and periods * len(self.frame) <= _MOST_TANGENT_CELLS
        )

    @property
    def lacks_robust_errors(self) -> str:
        if self.has_field:
            return "they are not worked out for a model with a random field"
        return "they are not worked out for the NUTS engine" if self.spec.engine == "nuts" else ""

    def clustered(self, days: Mapping[str, Days], cluster: np.ndarray) -> LatentClusters:
        return LatentClusters(self.parts, self.domain, days, cluster)

    def index_draws(self, count: int, rng: np.random.Generator) -> Iterator[IndexBatch]:
        predictors = [part.predictors for part in self.parts]
        for draws in joint_draws(self.parts, count, len(self.domain.rows), rng):
            yield Batch(predictors, draws, rng)

    def residuals(self) -> list[pd.DataFrame]:
        rng, drawn, tables = np.random.default_rng(self.spec.seed), None, []
        for number, part in enumerate(self.parts):
            eta = part.posterior.eta
            if pointwise.needs_a_draw(part):
                drawn = drawn or self._draws_at_records(2)
                eta = drawn[number][0, part.rows]
            tables.append(pointwise.residuals(part, eta, rng))
        return tables

    def _draws_at_records(self, count: int) -> list[np.ndarray]:
        return predictor_draws(self.parts, self.frame, count, self.spec.seed)

    def scores(self) -> Scores:
        """A delta model's parts add up. They come from the Laplace engine, whichever fitted it."""
        log_scores = np.zeros(len(self.frame))
        deviance = parameters = marginal = 0.0
        with limited_threads():
            for part in self.parts:
                posterior = part.laplace
                log_scores[part.rows] -= pointwise.leave_one_out(posterior)
                density = part.family.log_density(part.problem.y, posterior.eta, posterior.phi)
                deviance -= 2 * float(density.sum())
                parameters += float(pointwise.leverage(posterior).sum()) + len(posterior.own)
                marginal += posterior.log_marginal_likelihood
        return Scores(log_scores, deviance, parameters, marginal)

    def predict(self, records: Logbook | LogbookSource, draws: int = 1000) -> pd.DataFrame:
        return Expectation(self, self.parts, self.geography).of(records, draws)

    def held_out_scores(self, logbook: Logbook, draws: int) -> pd.DataFrame:
        return Expectation(self, self.parts, self.geography).held_out_scores(logbook, draws)

    def left_out(self) -> pd.DataFrame | None:
        with limited_threads():
            return Expectation(self, self.parts, self.geography).left_out()

    def coefficients(self) -> pd.DataFrame:
        return pd.concat([part.coefficients() for part in self.parts], ignore_index=True)

    def hyperparameters(self) -> pd.DataFrame:
        table = pd.concat([part.hyperparameters() for part in self.parts], ignore_index=True)
        # A part with no hyperparameters has an empty table, whose columns have no numeric type.
        return table.astype({"estimate": float, "lower": float, "upper": float})

    def tables(self) -> dict[str, pd.DataFrame]:
        tables = spatial_tables(self.parts, self.domain.cells)
        if self.smooths.empty:
            return tables
        curves = pd.concat(map(smooth_effects, self.parts), ignore_index=True)
        return {"smooths": self.smooths, "smooth_effects": curves, **tables}

    def refit(self, logbook: Logbook, **options: Any) -> Fit:
        # A process in time may have several modes, so its search starts afresh.
        if not self.has_field:
            options["earlier"] = self
        return self._again(logbook, self.recipe.formulas, **options)

    @property
    def steps(self) -> list[str]:
        return [term.label for term in self._ordered_terms]

    def first_steps(self, count: int) -> Fit:
        time, *added = self._ordered_terms[:count]
        partial = [
            formula.with_terms(
                [time, *(t for t in formula.terms if t in added or t.kind == "offset")]
            )
            for formula in self.recipe.formulas
        ]
        return self._again(self.logbook, partial)

    @cached_property
    def _ordered_terms(self) -> list[Term]:
        terms = [t for f in reversed(self.recipe.formulas) for t in f.terms if t.kind != "offset"]
        factor = time_term(self.periods.kind)
        first = factor if factor in terms else next((t for t in terms if t.is_of_time), factor)
        return list(
            dict.fromkeys(
                [first, *sorted(terms, key=lambda term: (term.is_field, term.kind == "varying"))]
            )
        )

    def _again(self, logbook: Logbook, formulas: Sequence[Formula], **options: Any) -> Fit:
        changes = {"engine": "laplace", "knots": options.pop("knots", self.spec.knots)}
        spec = self.spec.model_copy(update=changes)
        recipe = replace(self.recipe, logbook=logbook, spec=spec, formulas=tuple(formulas))
        return self.fit_again(recipe, self.areas, **options)
