"""The frozen specification of a standardisation model."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from cpue.errors import listing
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
FamilyName = Annotated[str, AfterValidator(lambda text: read_family(text).name)]


class ModelSpec(Settings):
    model: ModelName | None = Field(
        None,
        description="A named model; `glmm` if there is no formula either. With a formula, it adds "
        "its spatial and temporal terms to it.",
    )
    formula: str | None = Field(
        None, description="An R-style formula, with the catch or its log on the left."
    )
    presence_formula: str | None = Field(
        None, description="The formula of a delta model's presence part, if it is to differ."
    )
    family: FamilyName = Field("lognormal", description="The distribution of the catch.")
    weights: str | None = Field(
        None, description="The column of prior weights, or of trials for a binomial proportion."
    )
    dispersion_formula: str | None = Field(
        None, description="Fixed terms of the log dispersion, as glmmTMB's `dispformula`."
    )
    zero_formula: Annotated[str | None, AfterValidator(_none_if_zero)] = Field(
        None, description="Fixed terms of the chance of an extra zero, as glmmTMB's `ziformula`."
    )
    smooths: Literal["penalised", "fixed"] | None = Field(
        None,
        description="`penalised` reads s() and ns() as R does; `fixed` penalises no smooth. "
        "Default: `penalised` with `format_version = 2`; otherwise see docs/upgrading.md.",
    )
    gamma: float = Field(
        1,
        ge=0.1,
        le=100,
        description="mgcv's `gamma`. Above 1 it gives smoother smooths; 1.4 is a common choice.",
    )
    period: Literal["year", "quarter", "month"] = Field("year", description="The index's step.")
    starts_unfished: bool = Field(
        False, description="For `depletion`: the stock was unfished when the known catches began."
    )
    creep: float = Field(
        0,
        ge=-0.25,
        le=0.25,
        description="An assumed yearly gain in catchability, taken out of the index: 0.02 is 2%.",
    )
    engine: Literal["laplace", "nuts"] = Field(
        "laplace", description="`laplace` is fast, and exact for lognormal; `nuts` samples in PyMC."
    )
    knots: int | None = Field(
        None,
        ge=5,
        le=5000,
        description="Knots placed among the records of a geostatistical model. Default: none if "
        "the field can be exact, and otherwise as many as the records need.",
    )
    yearly_fields: Literal["independent", "ar1", "random-walk", "none"] = Field(
        "independent",
        description="How a geostatistical model's yearly fields follow each other. With `none`, it "
        "has only the lasting field.",
    )
    anisotropy: bool = Field(
        False, description="Let a geostatistical model's range depend on the direction."
    )
    spatial_varying: Annotated[tuple[str, ...], BeforeValidator(_as_list)] = Field(
        (), description="Columns whose slopes vary over space, in a geostatistical model."
    )
    chains: int = Field(4, ge=2, description="NUTS chains.")
    warmup: int = Field(500, ge=10, description="NUTS tuning steps in each chain.")
    samples: int = Field(1000, ge=10, description="NUTS draws kept from each chain.")
    seed: int = Field(1, ge=0, description="Fixes every random draw.")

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
        if self.creep and self.distribution.last.is_binomial:
            raise ValueError("creep multiplies a catch, which a binomial index is not; remove it")
        if self.zero_formula and self.family == NORMAL:
            raise ValueError("a logged catch has no zeros. Use the catch, and delta-lognormal")
        if self.presence_formula and not self.is_delta:
            raise ValueError("presence_formula needs a delta family, such as delta-lognormal")
        if self.presence_formula and self.zero_formula:
            raise ValueError("presence_formula and zero_formula say the same thing; keep one")
        return self
