"""The frozen specification of a standardisation model."""

from typing import Literal, Self, get_args

from pydantic import Field, model_validator

from cpue.settings import Settings

ModelName = Literal[
    "glm", "glmm", "glmm-region", "glmm-sp", "glmm-ar", "glmm-sp-ar", "space-time", "geostatistical"
]
FamilyName = Literal[
    "lognormal",
    "gamma",
    "tweedie",
    "binomial",
    "poisson",
    "negative-binomial",
    "delta-lognormal",
    "delta-gamma",
]
MODEL_NAMES: tuple[str, ...] = get_args(ModelName)
FAMILY_NAMES: tuple[str, ...] = get_args(FamilyName)


class ModelSpec(Settings):
    model: ModelName | None = Field(
        None,
        description="A named model; `glmm` if there is no formula either. With a formula, it adds "
        "its spatial and temporal terms to it.",
    )
    formula: str | None = Field(
        None, description="An R-style formula, with the catch on its natural scale on the left."
    )
    presence_formula: str | None = Field(
        None, description="The formula of a delta model's presence part, if it is to differ."
    )
    family: FamilyName = Field("lognormal", description="The distribution of the catch.")
    engine: Literal["laplace", "nuts"] = Field(
        "laplace", description="`laplace` is fast, and exact for lognormal; `nuts` samples in PyMC."
    )
    knots: int | None = Field(
        None,
        ge=5,
        le=5000,
        description="Knots placed among the records of a geostatistical model; by default one for "
        "every five records, from 50 to 200.",
    )
    yearly_fields: Literal["independent", "ar1", "random-walk"] = Field(
        "independent", description="How a geostatistical model's yearly fields follow each other."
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
    def is_delta(self) -> bool:
        return self.family.startswith("delta-")

    @model_validator(mode="after")
    def _check_parts(self) -> Self:
        if self.presence_formula and not self.is_delta:
            raise ValueError("presence_formula needs family delta-lognormal or delta-gamma")
        return self
