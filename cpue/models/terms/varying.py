"""A covariate's slope that varies over space, as sdmTMB's `spatial_varying`."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse

from cpue.engine.hyperparameters import standard_deviation
from cpue.engine.matern import spatial_hyperparameters
from cpue.engine.matrices import scale_rows
from cpue.engine.priors import Separable
from cpue.engine.solvers.yearly import between_knots
from cpue.engine.static import Block
from cpue.errors import InputError
from cpue.expressions import Call, Expression, Name, columns_of, evaluate
from cpue.models.formula import TIME_COLUMNS, Term, TermKind
from cpue.models.surface import Surface
from cpue.models.terms.component import Component, Context, register
from cpue.models.terms.variables import Covariate, is_factor

KIND = "varying"


class VaryingSlope(Component):
    """A Matérn field on knots, times the covariate less its mean. It has its own SD and range."""

    is_zero_when_unknown = True

    def __init__(self, term: Term, context: Context) -> None:
        super().__init__(term, len(context.frame))
        self.by: Expression = term.options
        values = _numbers(self.by, context.frame)
        self.variables = [Covariate(Call("", (self.by,)), context.frame)]
        self._centre, spread = values.mean(), values.std()
        self._surface: Surface = context.surface
        knots = self._surface.mesh.knots
        # The SD is searched as that of the effect on a typical record, so units do not matter.
        sd = replace(standard_deviation(f"sd {self.label}"), natural=lambda x: np.exp(x) / spread)
        (reach,) = spatial_hyperparameters(np.hypot.reduce(np.ptp(knots, axis=0)), None, False)

        def factors(theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            return np.array([[np.exp(2 * theta[0]) / spread**2]]), between_knots(knots, theta[1:])

        prior = Separable((sd, replace(reach, name=f"range (km) of {self.label}")), factors)
        self.random = Block(self.label, self.columns(context.frame), prior)

    def columns(self, frame: pd.DataFrame) -> sparse.csr_array:
        return scale_rows(self.slopes(frame), evaluate(self.by, frame) - self._centre)

    def slopes(self, frame: pd.DataFrame) -> sparse.csr_array:
        """Takes its effects to each row's departure from the common slope."""
        return self._surface.mesh.interpolation(self._surface.places(frame))

    def names(self) -> list[str]:
        return [f"knot {number + 1}" for number in range(len(self._surface.mesh.knots))]

    def applies_to(self, frame: pd.DataFrame) -> bool:
        return super().applies_to(frame) and {"x", "y"} <= {*frame}


def varying_term(field: Term, by: Expression) -> Term:
    """The slope of `by`, over the positions of a Matérn `field`."""
    return _read(Call("matern", field.variables, (("by", by),)))[0]


def _numbers(by: Expression, frame: pd.DataFrame) -> np.ndarray:
    if is_factor(by, frame) and not set(columns_of(by)) <= set(TIME_COLUMNS):
        raise InputError(
            f"{by} has levels, and only a number's slope can vary over space. For one level, "
            "give a column of 0 and 1."
        )
    if not np.ptp(values := evaluate(by, frame)):
        raise InputError(f"{by} is the same in every record, so it has no slope. Leave it out.")
    return values


def _read(call: Call) -> list[Term]:
    columns = [each.column if isinstance(each, Name) else "" for each in call.arguments]
    match call.keywords:
        case (("by", by),) if columns in (["x", "y"], ["lon", "lat"]) and columns_of(by):
            variables = (*call.arguments, by)
            return [Term(variables, KIND, call, variables, options=by)]
    return []


register(
    TermKind(
        KIND,
        "`matern(x, y, by=depth)`",
        "A slope that varies over space",
        lambda term, context: [VaryingSlope(term, context)],
        ("matern",),
        _read,
        order=3,
        is_field=True,
    )
)
