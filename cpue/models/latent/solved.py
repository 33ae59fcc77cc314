"""One linear predictor of a model, before it is fitted (`Unsolved`) and after (`Solved`)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from cpue.engine.families import Family, Parameters
from cpue.engine.families.modified import Repeated
from cpue.engine.marginal.approximation import GaussianPosterior
from cpue.engine.matrices import chunks
from cpue.engine.posterior import Draws, Posterior
from cpue.engine.problem import Likelihood, Problem
from cpue.errors import InputError, Notice
from cpue.expressions import evaluate
from cpue.inference import Z95
from cpue.models import limits
from cpue.models.formula import Formula
from cpue.models.latent import checks
from cpue.models.latent.design import Design, ParameterModel
from cpue.models.terms import Context
from cpue.options import spell


@dataclass(frozen=True, eq=False)
class Unsolved:
    design: Design
    parameter_models: dict[int, ParameterModel]  # by the position of the family's parameter
    problem: Problem
    mean_weight: float  # by which the prior weights were divided
    notices: tuple[Notice, ...]

    @classmethod
    def of(
        cls,
        formula: Formula,
        context: Context,
        y: np.ndarray,
        family: Family,
        offset: np.ndarray | None = None,
    ) -> "Unsolved":
        """Build and check the problem. If `offset` is given, it replaces the formula's offset."""
        frame, design = context.frame, Design(formula, context)
        design.notices += checks.unlinked_years(design, frame)
        checks.require_enough_records(design, len(y), family)
        weights, mean_weight = None, 1.0
        if formula.weights is not None:
            weights = evaluate(formula.weights, frame)
            if family.weight_power is not None:  # the dispersion takes up their scale
                mean_weight = float(weights.mean())
                weights /= mean_weight
            elif not family.is_binomial:
                family = Repeated(family)
        known = family.hyperparameters
        models = {
            position: ParameterModel(known[position].name, terms, context)
            for position, terms in ((0, formula.dispersion), (len(known) - 1, formula.zero))
            if terms
        }
        regressions = tuple((position, model.regression) for position, model in models.items())
        nudge, separated = checks.nudge_separated(design, frame, y, family, weights)
        gamma = context.gamma if formula.is_gam else 1.0
        if len(y) / gamma <= design.static.fixed_count:
            raise InputError(
                f"With {spell('gamma', gamma)} the {len(y):,} records count as "
                f"{len(y) / gamma:.0f}, which is too few for {design.static.fixed_count} fixed "
                "coefficients. Lower it."
            )
        problem = Problem(
            y,
            design.offset(frame) if offset is None else offset,
            Likelihood(family, weights, regressions),
            design.static,
            design.plan.field,
            nudge,
            like_mgcv=formula.is_gam,
            gamma=gamma,
        )
        things = "coefficients beside those of the largest factor"
        limits.require_at_most(
            problem.dense_size, limits.MOST_DENSE_COEFFICIENTS, things, _smaller_model_advice()
        )
        limits.require_memory(problem.memory(), _smaller_model_advice())
        limits.announce_if_slow(problem.work(), _smaller_model_advice())
        aliased = (notice for model in models.values() for notice in model.design.notices)
        return cls(design, models, problem, mean_weight, (*design.notices, *aliased, *separated))

    def weights_at(self, frame: pd.DataFrame) -> np.ndarray | None:
        weights = self.design.formula.weights
        return None if weights is None else evaluate(weights, frame) / self.mean_weight


@dataclass(frozen=True, eq=False, repr=False)
class Solved:
    name: str
    rows: np.ndarray  # positions in the fit's records
    frame: pd.DataFrame  # those records
    model: Unsolved
    posterior: Posterior

    @property
    def design(self) -> Design:
        return self.model.design

    @property
    def problem(self) -> Problem:
        return self.model.problem

    @property
    def formula(self) -> Formula:
        return self.design.formula

    @property
    def family(self) -> Family:
        return self.problem.family

    @cached_property
    def standard_phi(self) -> Parameters:
        """The family's parameters under standard conditions, for an average weight."""
        return self.problem.likelihood.parameters_at(self.posterior.own, {})

    def phi_at(self, frame: pd.DataFrame, weighted: bool = True) -> Parameters:
        designs = {at: model.at(frame) for at, model in self.model.parameter_models.items()}
        weights = self.model.weights_at(frame) if weighted else None
        return self.problem.likelihood.parameters_at(self.posterior.own, designs, weights)

    @cached_property
    def laplace(self) -> GaussianPosterior:
        """The REML or Laplace posterior, which is fitted here if the model was fitted by NUTS."""
        if isinstance(self.posterior, GaussianPosterior):
            return self.posterior
        return GaussianPosterior(self.problem)

    def fields_of(self, draws: Draws) -> list[np.ndarray]:
        """Each of the design's fields as (draws, times, sites), however it was solved."""
        found = []
        for term in self.design.fields:
            at = self.design.plan.places[term.label]
            values = draws.field if at is None else draws.effects[:, at]
            found.append(values.reshape(-1, *term.field.shape))
        return found

    def mean_fields(self) -> list[np.ndarray]:
        mean = Draws(self.posterior.effects[None], self.posterior.field)
        return [each[0] for each in self.fields_of(mean)]

    def contributions(self) -> pd.DataFrame:
        """What each term adds to each record's linear predictor; the columns sum to it."""
        design, effects = self.design, self.posterior.effects
        columns = {}
        for term, at in zip(design.terms, design.slices, strict=True):
            own = np.zeros(len(effects))
            own[at] = effects[at]
            columns[term.label] = design.static.design @ own
        columns |= design.offsets(self.frame)
        for field, values in zip(design.fields, self.mean_fields(), strict=True):
            columns[field.label] = field.field.projector() @ values.ravel()
        return pd.DataFrame(columns)

    def variances(self, rows: sparse.csr_array, at: slice, less: np.ndarray) -> np.ndarray:
        """Return the variance of (row − `less`) @ effects[`at`] for each of the sparse `rows`."""
        place = sparse.eye_array(len(less), len(self.posterior.effects), k=at.start, format="csr")
        rows, mean = sparse.csr_array(rows @ place), sparse.csr_array(less[None]) @ place
        variances = []
        for some in chunks(rows.shape[0], 8000):
            v = self.posterior.covariance(sparse.vstack([rows[some], mean], format="csr"))
            variances.append(v.diagonal()[:-1] - 2 * v[-1, :-1] + v[-1, -1])
        return np.concatenate(variances).clip(0)

    def coefficients(self) -> pd.DataFrame:
        """Fixed coefficients, each against its factor's first level, and random effects."""
        blocks = [block for term in self.design.terms for block in term.blocks()]
        sizes, own = [block.design.shape[1] for block in blocks], slice(self.design.slices[-1].stop)
        estimate, se = self.posterior.effects.copy(), np.sqrt(self.posterior.effect_variance[own])
        origin = self.design.intercept_at_origin()
        estimate[0], se[0] = (
            (origin @ estimate)[0],
            np.sqrt(self.posterior.covariance(origin)[0, 0]),
        )
        estimate = estimate[own]
        matrix = self.design.static.design
        kinds = ["random" if block.random else "fixed" for block in blocks]
        return pd.DataFrame(
            {
                "part": self.name,
                "term": np.repeat([block.name for block in blocks], sizes),
                "kind": np.repeat(kinds, sizes),
                "level": [level for term in self.design.terms for level in term.levels()],
                "estimate": estimate,
                "se": se,
                "lower": estimate - Z95 * se,
                "upper": estimate + Z95 * se,
                "n_records": np.bincount(matrix.indices[matrix.data != 0], None, matrix.shape[1])[
                    own
                ],
            }
        )

    def hyperparameters(self) -> pd.DataFrame:
        rows = [
            (self.name, name, each.value, each.lower, each.upper)
            for name, each in self.posterior.hyperparameters.items()
        ]
        return pd.DataFrame(rows, columns=["part", "name", "estimate", "lower", "upper"])


def _smaller_model_advice() -> str:
    return (
        f"Lower k or {spell('knots')}, merge areas, keep a core fleet with {spell('rules')}, or "
        "drop the field."
    )
