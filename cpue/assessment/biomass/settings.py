"""Settings of the biomass-dynamics models."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from cpue.assessment.settings import (
    AssessmentSettings,
    NonNegative,
    Parameter,
    Positive,
    Prior,
    Steepness,
    lognormal,
    within,
)
from cpue.settings import Settings

_USUAL_PROCESS_ERROR = lognormal(0.07, 0.5)
_OWN = {
    "schaefer": {"r"},
    "delay-difference": {"M", "growth_rate", "steepness", "recruitment_lag", "weight_ratio"},
}


def _switched(value: Any) -> Any:
    return _USUAL_PROCESS_ERROR if value is True else value


class BiomassSettings(Settings):
    """A Schaefer or delay-difference model: `[biomass_dynamics]`."""

    model: Literal["schaefer", "delay-difference"] = Field("schaefer", description="The dynamics.")
    K: Positive | None = Field(
        None,
        description="Unfished biomass (t). Default: log-uniform, 1 to 200 times the largest catch.",
    )
    initial_depletion: Annotated[Parameter, within(0, 1.5)] = Field(
        1.0, description="Biomass at the start of the first year, as a share of K."
    )
    r: Annotated[Parameter, within(0, 2)] = Field(
        Prior(prior="lognormal", median=0.25, sd=0.8, upper=2),
        description="Schaefer: the intrinsic rate of increase, per year.",
    )
    M: Positive | None = Field(None, description="Delay-difference: natural mortality, per year.")
    growth_rate: Positive | None = Field(
        None, description="Delay-difference: κ, per year. Ford's coefficient is exp(−κ)."
    )
    steepness: Steepness = Field(
        0.75, description="Delay-difference: Beverton-Holt steepness; 1 is constant recruitment."
    )
    recruitment_lag: int = Field(
        1, ge=1, le=20, description="Delay-difference: years from spawning to recruitment."
    )
    weight_ratio: float = Field(
        0.0,
        ge=0,
        lt=1,
        description="Delay-difference: weight a year before recruitment ÷ weight at recruitment.",
    )
    process_error: Annotated[NonNegative, BeforeValidator(_switched)] = Field(
        0.0,
        description="The log SD of yearly departures from the dynamics. `true` estimates it, "
        "lognormal with a median of 0.07 and an SD of 0.5. With `format_version = 2`, the "
        "default is `true`.",
    )
    index_timing: Literal["mid-season", "start"] = Field(
        "mid-season", description="The biomass that the indices follow."
    )
    max_exploitation: float = Field(
        0.9, gt=0, lt=1, description="The cap on catch ÷ biomass at the start of the year."
    )

    def unused(self) -> list[str]:
        """Settings that were given, but belong to the other model."""
        others = set().union(*_OWN.values()) - _OWN[self.model]
        return sorted(others & self.model_fields_set)

    @model_validator(mode="after")
    def _check_model(self) -> Self:
        if self.model == "delay-difference" and None in (self.M, self.growth_rate):
            raise ValueError("the delay-difference model needs M and growth_rate")
        return self


class BiomassAssessment(AssessmentSettings):
    """An assessment file with a biomass-dynamics model."""

    starts: int = Field(3, ge=1, le=100, description="Searches for the mode; the best is kept.")
    biomass_dynamics: BiomassSettings = Field(description="The model.")
