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

    index: str | None = None
    region: str = "all"
    omit_years: Years = ()
    inflate: Factors = Field({})
    process_error: float = Field(0.0, ge=0, le=10)
    label: Label = "cpue"
    units: Literal["biomass", "numbers"] = "biomass"
    fleet: int = Field(1, ge=1, le=1000)
    fleets: int | None = Field(None, ge=1, le=1000)
    rows_only: bool = False
    merge_into: Annotated[str | None, BeforeValidator(plain)] = None
    month: float = Field(7, ge=1, lt=13)
    time_step: Label | None = None
    time_step_proportion: float = Field(0.5, ge=0, le=1)
    categories: Labels = ()
    selectivities: Labels = ()
    catchability: Label | None = None
    area: Label | None = None
    catch_years: Years = ()
    calendar_time: bool = False

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        if self.fleets is not None and self.fleets < self.fleet:
            raise ValueError(f"fleet is {self.fleet} but fleets is {self.fleets}; raise fleets")
        if self.rows_only and self.merge_into:
            raise ValueError("give rows_only or merge_into, not both")
        if len(self.selectivities) not in (0, 1, len(self.categories)):
            raise ValueError("give one selectivity for all the categories, or one for each")
        return self
