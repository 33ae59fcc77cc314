"""What to export, and the names that it goes by in the user's assessment model."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from cpue.settings import Settings, plain


def parse_years(value: Any) -> tuple[int, ...]:
    """Years from a number, a list, or text such as `1990-1993,1998`."""
    parts = value if isinstance(value, list | tuple | range) else str(value).split(",")
    years: set[int] = set()
    for part in parts:
        match = re.fullmatch(r"\s*(\d{1,4})\s*(?:[-:–]\s*(\d{1,4})\s*)?", str(part))
        if not match or int(match[2] or match[1]) < int(match[1]):
            raise ValueError("write years in full and in order, as in 1990-1993,1998")
        years.update(range(int(match[1]), int(match[2] or match[1]) + 1))
    return tuple(sorted(years))


def _factor_by_year(value: Any) -> Any:
    if not isinstance(value, dict):
        return value
    factors = {}
    for years, factor in value.items():
        for year in parse_years(years):
            if year in factors:
                raise ValueError(f"{year} is given twice; give each year one factor")
            factors[year] = factor
    return factors


def _check_label(label: str) -> str:
    if not re.fullmatch(r"\w[\w.-]*", label, re.ASCII):
        raise ValueError("use only plain letters, digits, _, - and ., with no spaces")
    return label


def _split(value: Any) -> Any:
    return re.split(r"[+,\s]+", value.strip()) if isinstance(value, str) else value


Years = Annotated[tuple[int, ...], BeforeValidator(parse_years)]
Label = Annotated[str, AfterValidator(_check_label)]
Labels = Annotated[tuple[Label, ...], BeforeValidator(_split)]
Factors = Annotated[dict[int, Annotated[float, Field(gt=0)]], BeforeValidator(_factor_by_year)]


class ExportSettings(Settings):
    """One index series and its place in an assessment model."""

    index: str | None = Field(None, description="The index type. Default: the run's first.")
    region: str = Field("all", description="The region; `all` is the whole stock.")
    omit_years: Years = Field((), description='Years to leave out, such as "1990-1993,1998".')
    inflate: Factors = Field(
        {}, description='Factors on chosen years\' log SEs, such as {"1990-1993" = 3}.'
    )
    process_error: float = Field(
        0.0, ge=0, le=10, description="A CV, added in quadrature to each year's, after `inflate`."
    )
    label: Label = Field("cpue", description="The series' name in Casal2, CASAL and JABBA.")
    units: Literal["biomass", "numbers"] = Field(
        "biomass", description="SS3, Casal2, CASAL: whether catch was weighed or counted."
    )
    fleet: int = Field(1, ge=1, le=1000, description="SS3: the number of the index's fleet.")
    fleets: int | None = Field(
        None, ge=1, le=1000, description="SS3: how many fleets the model has. Default: `fleet`."
    )
    rows_only: bool = Field(
        False, description="SS3: write just the index's rows, to paste among other fleets' rows."
    )
    merge_into: Annotated[str | None, BeforeValidator(plain)] = Field(
        None, description="SS3: a data file. A copy is written, with the index as `fleet`'s rows."
    )
    month: float = Field(7, ge=1, lt=13, description="SS3: the month of the model year.")
    time_step: Label | None = Field(
        None, description="Casal2: the time step's label (`fishing`). CASAL: its number (1)."
    )
    time_step_proportion: float = Field(
        0.5, ge=0, le=1, description="Casal2, CASAL: the share of the step's mortality gone by."
    )
    categories: Labels = Field((), description="Casal2: the categories to sum. Default: `stock`.")
    selectivities: Labels = Field(
        (), description="Casal2: one for all categories, or one each. CASAL: the ogive."
    )
    catchability: Label | None = Field(
        None, description="Casal2, CASAL: the catchability's label. Default: q_ and `label`."
    )
    area: Label | None = Field(None, description="CASAL: the area, in a model with several.")
    catch_years: Years = Field(
        (),
        description="JABBA: the catch series' years, such as \"1974-2021\". Default: the index's.",
    )
    calendar_time: bool = Field(
        False, description="SPiCT: catches are timed by the calendar, not by fishing-year label."
    )

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        if self.fleets is not None and self.fleets < self.fleet:
            raise ValueError(f"fleet is {self.fleet} but fleets is {self.fleets}; raise fleets")
        if self.rows_only and self.merge_into:
            raise ValueError("give rows_only or merge_into, not both")
        if len(self.selectivities) not in (0, 1, len(self.categories)):
            raise ValueError("give one selectivity for all the categories, or one for each")
        return self
