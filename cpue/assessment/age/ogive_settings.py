"""Settings of the curves at age: selectivity and maturity."""

from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from cpue.assessment.priors import Parameter, Positive
from cpue.indices.export.settings import Years
from cpue.settings import Settings

Share = Annotated[float, Field(ge=0, le=1)]


class TableSelectivity(Settings):
    """Selectivity from a table with an `age` column. It is rescaled to peak at 1."""

    form: Literal["table"] = Field(description="The kind of curve.")
    file: str = Field(description="The table. Older ages take its last row, and younger ones 0.")
    male: str = Field("male", description="The males' column.")
    female: str = Field("female", description="The females' column.")


class LogisticSelectivity(Settings):
    """Selectivity that rises with age, and may change from year to year."""

    form: Literal["logistic"] = Field(description="The kind of curve.")
    a50: Positive = Field(description="The age at 50% selectivity.")
    to95: Positive = Field(description="The further years to 95% selectivity.")
    by_sex: bool = Field(False, description="Estimate `a50` and `to95` for each sex.")
    vary_years: Years = Field((), description="The years in which both parameters change.")
    vary_sd: float = Field(0.15, gt=0, le=2, description="The log SD of those changes.")
    random_walk: bool = Field(
        True, description="Changes build on each other. Otherwise each lasts for its year alone."
    )


class DoubleGaussianSelectivity(Settings):
    """exp(−(age − full)² ÷ variance), with one variance on each side of the peak."""

    form: Literal["double-half-gaussian"] = Field(description="The kind of curve.")
    full: Positive = Field(description="The females' age at full selectivity.")
    male_shift: Parameter = Field(0.0, description="The males' age at full selectivity, less that.")
    left_variance: Positive = Field(description="The variance below that age (years²).")
    right_variance: Positive = Field(1e6, description="The variance above it; large means no dome.")


Selectivity = Annotated[
    TableSelectivity | LogisticSelectivity | DoubleGaussianSelectivity, Field(discriminator="form")
]


class TableMaturity(Settings):
    """Maturity by age. Younger fish are immature, and older ones are all mature."""

    form: Literal["table"] = Field(description="The kind of curve.")
    first_age: int = Field(1, ge=1, description="The age of the first value.")
    proportions: tuple[Share, ...] = Field((), description="The share mature, when unfished.")
    rates: tuple[Share, ...] = Field(
        (), description="In place of `proportions`: the share of the immature that mature."
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        if bool(self.proportions) == bool(self.rates):
            raise ValueError("give either proportions or rates")
        if any(older < younger for younger, older in pairwise(self.proportions)):
            raise ValueError("proportions cannot fall with age; if these are rates, call them so")
        return self


class LogisticMaturity(Settings):
    """The share mature in an unfished stock, rising with age."""

    form: Literal["logistic"] = Field(description="The kind of curve.")
    a50: Positive = Field(description="The age at which half are mature.")
    to95: Positive = Field(1.0, description="The further years until 95% are.")
    all_mature_from: int | None = Field(
        None, ge=1, description="The age from which all are mature. Default: `max_age`."
    )


Maturity = Annotated[TableMaturity | LogisticMaturity, Field(discriminator="form")]
