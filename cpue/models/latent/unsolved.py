"""One part of a model as a problem for the engine."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from cpue.engine.families import Family
from cpue.engine.families.modified import Repeated
from cpue.engine.likelihood import Likelihood
from cpue.engine.problem import Problem
from cpue.errors import InputError, Notice
from cpue.expressions import evaluate
from cpue.models import limits
from cpue.models.formula import Formula
from cpue.models.latent import checks
from cpue.models.latent.design import Design
from cpue.models.latent.regressions import ParameterModel
from cpue.models.terms import Context

_SMALLER = "Lower k or --knots, merge areas, keep a core fleet with --rules, or drop the field."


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
        """`offset` takes the place of the formula's own."""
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
                f"With --gamma {gamma:g} the {len(y):,} records count as {len(y) / gamma:.0f}, "
                f"which is too few for {design.static.fixed_count} fixed coefficients. Lower it."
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
        limits.require_at_most(problem.dense_size, limits.MOST_DENSE_COEFFICIENTS, things, _SMALLER)
        limits.require_memory(problem.memory(), _SMALLER)
        limits.announce_if_slow(problem.work(), _SMALLER)
        aliased = (notice for model in models.values() for notice in model.design.notices)
        return cls(design, models, problem, mean_weight, (*design.notices, *aliased, *separated))

    def weights_at(self, frame: pd.DataFrame) -> np.ndarray | None:
        weights = self.design.formula.weights
        return None if weights is None else evaluate(weights, frame) / self.mean_weight
