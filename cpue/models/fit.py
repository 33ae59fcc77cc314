"""A fitted standardisation model."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from cpue.engine.approximation import Z95
from cpue.engine.families import Family
from cpue.engine.posterior import Posterior
from cpue.engine.problem import Problem
from cpue.errors import Notice
from cpue.logbook import AreaMap, Logbook
from cpue.models.arithmetic import evaluate
from cpue.models.design import Design
from cpue.models.fields import FieldTerm, field_rows
from cpue.models.formula import YEAR, Formula
from cpue.models.geography import Geography
from cpue.models.spec import ModelSpec
from cpue.models.syntax import Name


@dataclass(frozen=True, eq=False)
class Part:
    """One linear predictor: `catch`, or a delta model's `presence` and `positive`."""

    name: str
    rows: np.ndarray  # positions in the fit's records
    frame: pd.DataFrame  # those records
    design: Design
    field: FieldTerm | None
    problem: Problem
    posterior: Posterior

    @property
    def formula(self) -> Formula:
        return self.design.formula

    @property
    def family(self) -> Family:
        return self.problem.family

    def contributions(self) -> pd.DataFrame:
        """What each term adds to each record's linear predictor; the columns sum to it."""
        static, effects = self.design.static, self.posterior.effects
        columns = {
            block.name: block.design @ effects[at]
            for block, at in zip(static.blocks, static.effect_slices, strict=True)
        }
        for term in self.formula.of_kind("offset"):
            columns[term.label] = evaluate(term.variables[0], self.frame)
        if self.field and self.posterior.field is not None:
            at_records = field_rows(self.field, self.frame)
            columns[self.field.label] = at_records @ self.posterior.field.ravel()
        return pd.DataFrame(columns)

    def coefficients(self) -> pd.DataFrame:
        """Fixed coefficients, each against its factor's first level, and random effects."""
        static = self.design.static
        sizes = [block.design.shape[1] for block in static.blocks]
        estimate, se = self.posterior.effects.copy(), np.sqrt(self.posterior.effect_variance)
        origin = self.design.intercept_at_origin()
        estimate[0], se[0] = (
            (origin @ estimate)[0],
            np.sqrt(self.posterior.covariance(origin)[0, 0]),
        )
        kinds = ["random" if block.random else "fixed" for block in static.blocks]
        return pd.DataFrame(
            {
                "part": self.name,
                "term": np.repeat([block.name for block in static.blocks], sizes),
                "kind": np.repeat(kinds, sizes),
                "level": [level for term in self.design.terms for level in term.levels()],
                "estimate": estimate,
                "se": se,
                "lower": estimate - Z95 * se,
                "upper": estimate + Z95 * se,
                "n_records": (static.design != 0).sum(axis=0),
            }
        )

    def hyperparameters(self) -> pd.DataFrame:
        rows = [
            (self.name, name, each.value, each.lower, each.upper)
            for name, each in self.posterior.hyperparameters.items()
        ]
        return pd.DataFrame(rows, columns=["part", "name", "estimate", "lower", "upper"])


@dataclass(frozen=True, eq=False)
class Fit:
    spec: ModelSpec
    logbook: Logbook  # the records used; the others are in its `rejected`
    frame: pd.DataFrame  # the same records, with numeric columns checked and positions in km
    parts: tuple[Part, ...]
    areas: AreaMap | None
    geography: Geography | None
    notices: tuple[Notice, ...]  # the logbook keeps its own

    @property
    def formula(self) -> Formula:
        """A delta model's is that of its positive part."""
        return self.parts[-1].formula

    @cached_property
    def years(self) -> np.ndarray:
        """The fishing years that have records."""
        return np.sort(self.frame[YEAR].unique().astype(int))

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

    def coefficients(self) -> pd.DataFrame:
        return pd.concat([part.coefficients() for part in self.parts], ignore_index=True)

    def hyperparameters(self) -> pd.DataFrame:
        return pd.concat([part.hyperparameters() for part in self.parts], ignore_index=True)
