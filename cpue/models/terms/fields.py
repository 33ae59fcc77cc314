"""The terms for random fields, `ar1()` and `matern()`, and for slopes that vary over space.

Each term places records, areas and grid cells in one of the fields of `cpue.engine.fields`.
"""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple, get_args

import numpy as np
import pandas as pd
import scipy
from scipy import sparse

from cpue.engine.fields.daily import DailyField
from cpue.engine.fields.matern import (
    MaternFields,
    YearlyKind,
    correlations,
    kriging,
    scaled,
    spatial_hyperparameters,
)
from cpue.engine.fields.matern_exact import ExactField
from cpue.engine.fields.matern_knots import KnotField, between_knots
from cpue.engine.hyperparameters import standard_deviation
from cpue.engine.matrices import at_times, scale_rows
from cpue.engine.priors import Separable
from cpue.engine.problem import Field
from cpue.engine.static import Block
from cpue.errors import InputError, listing
from cpue.expressions import Call, Expression, Name, columns_of, evaluate, option_value
from cpue.fitted import STEP, YEAR
from cpue.models.formula import TIME_COLUMNS, Term, TermKind
from cpue.models.limits import MOST_DAILY_AREAS, require_at_most
from cpue.models.surface import Surface
from cpue.models.terms.component import Component, Context, register
from cpue.models.terms.variables import Covariate, indicators, is_factor
from cpue.options import spell

_SAMPLED_RECORDS = 2000


class FieldOptions(NamedTuple):
    """The keyword arguments of a field term."""

    reach: float | None  # the range, if it is fixed
    yearly: str | None  # the kind of a Matérn term's yearly fields


class FieldTerm(Component):
    """A component whose effects are the values of a random field, at times × sites.

    It is always part of the index, and is never held at standard conditions.
    """

    field: Field
    period_of_time: np.ndarray  # the number of the period in which each time lies
    is_daily = False
    varies_in_time = True

    def __init__(self, term: Term, context: Context) -> None:
        super().__init__(term, len(context.frame))
        self.periods, self.variables = context.periods, ()

    def names(self) -> list[str]:
        return [f"time {time + 1}, site {site + 1}" for time, site in np.ndindex(self.field.shape)]

    def times(self, frame: pd.DataFrame) -> np.ndarray:
        """Return each row's position among the field's times, which are usually the periods."""
        times = self.periods.positions(frame)
        if (times < 0).any():
            raise InputError("The field covers only the fitted years. Fit it with extra_years.")
        return times

    @abstractmethod
    def sites(self, frame: pd.DataFrame) -> sparse.csr_array:
        """Each row's weights on the field's sites."""

    def columns(self, frame: pd.DataFrame) -> sparse.csr_array:
        """Return the matrix that takes the flattened field to its value at each row."""
        return at_times(self.sites(frame), self.times(frame), self.field.shape[0])

    def at_new_rows(
        self, frame: pd.DataFrame, values: Mapping[str, float]
    ) -> tuple[sparse.csr_array, np.ndarray | None]:
        """Return `columns` for prediction, and the kriging SD at each row if there is one."""
        return self.columns(frame), None

    def at_cells(self, values: np.ndarray, sites: sparse.csr_array) -> np.ndarray:
        """Take one period's draws from (draws, times, sites) to (draws, days, cells).

        `sites` holds the cells' weights on the sites. A field that is not daily has a single day.
        """
        return (sites.astype(values.dtype, copy=False) @ values[:, 0].T).T[:, None]

    def interpolation_variance(
        self, frame: pd.DataFrame, values: Mapping[str, float]
    ) -> np.ndarray:
        """Return, for each time, the variance that knots miss at a typical fitted record."""
        return np.zeros(self.field.shape[0])


class AutoregressiveTerm(FieldTerm):
    """An AR(1) in time, for the whole stock or in each area."""

    def __init__(self, term: Term, context: Context) -> None:
        super().__init__(term, context)
        frame, areas = context.frame, context.areas
        self._areas = pd.Index(areas.names) if areas and "area" in term.columns else None
        sites = 1 if self._areas is None else len(self._areas)
        remedy = f"Merge areas, or use positions with {spell('model', 'geostatistical')}."
        require_at_most(sites, MOST_DAILY_AREAS, f"areas in {self.label}", remedy)
        spans = [self._days_of(position) for position in range(len(self.periods))]
        self.dates = spans[0].append(spans[1:])
        self.period_of_time = np.repeat(self.periods.numbers, [len(span) for span in spans])
        days = self.dates.to_numpy("datetime64[D]").astype(np.int64)
        self.field = DailyField(
            days, self.times(frame), self._site_codes(frame), sites, term.options.reach
        )

    @abstractmethod
    def _days_of(self, position: int) -> pd.DatetimeIndex:
        """The days of one period on which the field has a value."""

    def sites(self, frame: pd.DataFrame) -> sparse.csr_array:
        return indicators(self._site_codes(frame), self.field.shape[1])

    def _site_codes(self, frame: pd.DataFrame) -> np.ndarray:
        if self._areas is None:
            return np.zeros(len(frame), dtype=np.int64)
        codes = self._areas.get_indexer(frame["area"]) if "area" in frame else np.array([-1])
        if (codes < 0).any():
            raise InputError(
                f"{self.label} predicts only in the fitted areas. List every area with "
                f"{spell('areas')}, and use area weights in place of a grid."
            )
        return codes


class DailyTerm(AutoregressiveTerm):
    """`ar1(date)` or `ar1(date, area)`, on every day of the periods."""

    is_daily = True

    def _days_of(self, position: int) -> pd.DatetimeIndex:
        return self.periods.days(position)

    def at_cells(self, values: np.ndarray, sites: sparse.csr_array) -> np.ndarray:
        # Cells are usually the sites themselves, in order, and then the draws need no copying.
        count = self.field.shape[1]
        is_same = count == 1 or np.array_equal(sites.indices, range(count))
        return values if is_same else values[:, :, sites.indices]

    def times(self, frame: pd.DataFrame) -> np.ndarray:
        times = self.dates.get_indexer(frame["date"].dt.normalize())
        years = self.period_of_time[times] // self.periods.per_year
        astray = (times < 0) | (years != frame[YEAR].to_numpy())
        if astray.any():
            record = frame[astray].iloc[0]
            raise InputError(
                f"{record['source_file']}, line {record['source_line']}: {record['date']:%Y-%m-%d} "
                f"is not in fishing year {record[YEAR]:.0f}. Set the month in which the fishing "
                "year starts, or leave the fishing year to be derived from the date."
            )
        return times


class PeriodTerm(AutoregressiveTerm):
    """`ar1(period, area)`, for records with no date. Each period has one value in each area."""

    def __init__(self, term: Term, context: Context) -> None:
        if (kind := context.periods.kind) != "year" and YEAR in term.columns:
            raise InputError(
                f"{term.label} has yearly steps, but the index is by {kind}. Write ar1(period, "
                f"area), or use {spell('period', 'year')}."
            )
        super().__init__(term, context)

    def _days_of(self, position: int) -> pd.DatetimeIndex:
        """Use the middle day, so that the range is in days, as a daily field's is."""
        days = self.periods.days(position)
        return days[[len(days) // 2]]


class MaternTerm(FieldTerm):
    """`matern(x, y)`: a lasting field, and any for each period. Rows need `x` and `y` in km."""

    field: MaternFields

    def __init__(self, term: Term, context: Context) -> None:
        super().__init__(term, context)
        self.surface: Surface = context.surface
        self.period_of_time = self.periods.numbers
        yearly = _yearly_kind(term, context.yearly_fields)
        self.varies_in_time = yearly != "none"
        self.field = self._field(
            self.sites(context.frame),
            self.period_of_time,
            self.times(context.frame),
            yearly,
            term.options.reach,
            self.surface.is_anisotropic,
        )

    @abstractmethod
    def _field(self, *details: Any) -> MaternFields: ...


class KnotMaternTerm(MaternTerm):
    """A Matérn field that has values at knots, and is interpolated between them."""

    def _field(self, *details: Any) -> MaternFields:
        return KnotField(self.surface.mesh.knots, *details)

    def sites(self, frame: pd.DataFrame) -> sparse.csr_array:
        return self.surface.mesh.interpolation(self.surface.places(frame))

    def interpolation_variance(
        self, frame: pd.DataFrame, values: Mapping[str, float]
    ) -> np.ndarray:
        # A field that is solved beside another has this suffix on its parameters' names.
        field, suffix = self.field, f" of {self.label}"
        own = {name.removesuffix(suffix): values[name] for name in values if name.endswith(suffix)}
        theta = field.theta_of(own or values)
        rows = slice(None, None, 1 + len(frame) // _SAMPLED_RECORDS)
        knots = scaled(field.knots, theta[field.spatial])
        places = scaled(self.surface.places(frame[rows]), theta[field.spatial])
        near = field.interpolation[rows]
        lost = near @ correlations(knots, knots) - 2 * correlations(places, knots)
        return (1 + near.multiply(lost).sum(axis=1).mean()) * field.at_one_place(theta).diagonal()


class ExactMaternTerm(MaternTerm):
    """A Matérn field with no knots, whose sites are the places of all the records and cells."""

    field: ExactField

    def _field(self, *details: Any) -> ExactField:
        return replace(
            ExactField(self.surface.every_place, *details), largest_tile=self.surface.tile
        )

    def sites(self, frame: pd.DataFrame) -> sparse.csr_array:
        known = self.surface.every_place
        return indicators(
            scipy.spatial.KDTree(known).query(self.surface.places(frame))[1], len(known)
        )

    def at_new_rows(
        self, frame: pd.DataFrame, values: Mapping[str, float]
    ) -> tuple[sparse.csr_array, np.ndarray | None]:
        field, times = self.field, self.times(frame)
        theta = field.theta_of(values)
        known = scaled(field.knots, theta[field.spatial])
        weights, left = kriging(known, scaled(self.surface.places(frame), theta[field.spatial]))
        variance = left * field.at_one_place(theta).diagonal()[times]
        return at_times(weights, times, field.shape[0]), np.sqrt(variance)


def _yearly_kind(term: Term, setting: str) -> str:
    """The term's own kind of yearly fields, or else the setting's."""
    own, kinds = term.options.yearly, get_args(YearlyKind)
    if own is None:
        return setting
    if own not in kinds:
        raise InputError(f"{term.label} has an unknown `yearly`. Use one of: {listing(kinds)}.")
    if setting not in (own, "independent"):  # the latter is the default
        raise InputError(
            f"{term.label} contradicts {spell('yearly_fields', setting)}. Keep one of them."
        )
    return own


def _autoregressive(term: Term, context: Context) -> AutoregressiveTerm:
    return (DailyTerm if "date" in term.columns else PeriodTerm)(term, context)


def _matern(term: Term, context: Context) -> MaternTerm:
    return (ExactMaternTerm if context.surface.tile else KnotMaternTerm)(term, context)


def _register(function: str, build: Any, forms: tuple[str, ...], summary: str) -> None:
    def read(call: Call) -> list[Term]:
        if "by" in dict(call.keywords):  # a varying slope
            return []
        columns = [each.column if isinstance(each, Name) else "" for each in call.arguments]
        options = {key: option_value(node) for key, node in call.keywords}
        reach = options.pop("range", None)
        yearly = options.pop("yearly", None) if function == "matern" else None
        columns = ["period" if column in (YEAR, STEP) else column for column in columns]
        is_valid = ", ".join(columns) in forms and not options
        is_valid &= reach is None or (isinstance(reach, float) and 0 < reach < np.inf)
        own = FieldOptions(reach, None if yearly is None else str(yearly))
        return [Term(call.arguments, function, call, (), call.arguments, own)] if is_valid else []

    usage = ", ".join(f"`{function}({form})`" for form in forms) + ", with `range=` to fix it"
    if function == "matern":
        usage += ' and `yearly="none"` for a lasting field alone'
    register(TermKind(function, usage, summary, lambda *a: [build(*a)], (function,), read, 3, True))


_register(
    "ar1",
    _autoregressive,
    ("date", "date, area", "period, area"),
    "A field by day or by period: one, or one in each area",
)
_register("matern", _matern, ("x, y", "lon, lat"), "A lasting spatial field, plus one a year")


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
