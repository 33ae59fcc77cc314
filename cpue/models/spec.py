"""The frozen specification of a standardisation model."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from cpue.errors import listing
from cpue.logbook.calendar import months_of_season
from cpue.models.distribution import NORMAL, Distribution, read_family
from cpue.models.registry import BY_FORMULA, MODELS, NamedModel
from cpue.settings import Settings


def _known_model(name: str) -> str:
    if name not in MODELS:
        raise ValueError(f"use one of {listing(MODELS, 40)}")
    return name


def _none_if_zero(text: str | None) -> str | None:
    return None if text and text.strip("~ ") == "0" else text  # glmmTMB's way to ask for none


def _as_list(value: object) -> object:
    return [value] if isinstance(value, str) else value


ModelName = Annotated[str, AfterValidator(_known_model)]
Months = Annotated[
    tuple[Annotated[int, Field(ge=1, le=12)], ...],
    Field(min_length=1),
    BeforeValidator(months_of_season),
]
FamilyName = Annotated[str, AfterValidator(lambda text: read_family(text).name)]


class ModelSpec(Settings):
    model: ModelName | None = None
    formula: str | None = None
    presence_formula: str | None = None
    family: FamilyName = "lognormal"
    weights: str | None = None
    dispersion_formula: str | None = None
    zero_formula: Annotated[str | None, AfterValidator(_none_if_zero)] = None
    smooths: Literal["penalised", "fixed"] | None = None
    gamma: float = Field(1, ge=0.1, le=100)
    period: Literal["year", "quarter", "month", "season"] = "year"
    seasons: dict[Annotated[str, Field(min_length=1)], Months] = Field(default_factory=dict)
    starts_unfished: bool = False
    creep: float = Field(0, ge=-0.25, le=0.25)
    engine: Literal["laplace", "nuts"] = "laplace"
    knots: int | None = Field(None, ge=5, le=5000)
    yearly_fields: Literal["independent", "ar1", "random-walk", "none"] = "independent"
    anisotropy: bool = False
    spatial_varying: Annotated[tuple[str, ...], BeforeValidator(_as_list)] = ()
    chains: int = Field(4, ge=2)
    warmup: int = Field(500, ge=10)
    samples: int = Field(1000, ge=10)
    seed: int = Field(1, ge=0)

    @property
    def name(self) -> str:
        """What the `model` column of a result says."""
        return self.model or ("formula" if self.formula else "glmm")

    @property
    def named(self) -> NamedModel:
        return MODELS.get(self.name, BY_FORMULA)

    @property
    def distribution(self) -> Distribution:
        """A zero formula makes any family zero-inflated, which for one with no zeros is delta."""
        is_implied = self.zero_formula and not self.family.startswith(("delta-", "zero-inflated-"))
        return read_family(f"zero-inflated-{self.family}" if is_implied else self.family)

    @property
    def is_delta(self) -> bool:
        return len(self.distribution.parts) > 1

    @model_validator(mode="after")
    def _check_parts(self) -> Self:
        if self.starts_unfished and not self.named.uses_removals:
            raise ValueError("starts_unfished is only for the depletion model; remove it")
        months = [month for season in self.seasons.values() for month in season]
        if twice := sorted({month for month in months if months.count(month) > 1}):
            raise ValueError(f"the seasons give month {listing(twice)} twice; put it in one season")
        if self.period == "season" and self.named.uses_removals:
            raise ValueError("the depletion model needs equal periods; use quarter or month")
        if self.creep and self.distribution.last.is_binomial:
            raise ValueError("creep multiplies a catch, which a binomial index is not; remove it")
        if self.zero_formula and self.family == NORMAL:
            raise ValueError("a logged catch has no zeros. Use the catch, and delta-lognormal")
        if self.presence_formula and not self.is_delta:
            raise ValueError("presence_formula needs a delta family, such as delta-lognormal")
        if self.presence_formula and self.zero_formula:
            raise ValueError("presence_formula and zero_formula say the same thing; keep one")
        return self
