"""The rules of a stepwise selection."""

from typing import Literal, Self

from pydantic import Field, model_validator

from cpue.settings import Settings

_USUAL_THRESHOLDS = {"r2": 0.01, "deviance": 0.005, "aic": 0.0}


class SelectionSettings(Settings):
    """Stepwise selection of a model's terms."""

    candidates: tuple[str, ...] = Field(
        (),
        description="Terms to offer, written as in a formula; the model's other terms always stay. "
        "Default: the formula's own fixed terms.",
    )
    criterion: Literal["r2", "deviance", "aic"] = Field(
        "r2",
        description="What a term must improve: `r2`, the share of the null deviance explained; "
        "`deviance`, as a share of the residual deviance without the term; or `aic`.",
    )
    threshold: float | None = Field(
        None,
        ge=0,
        description="The improvement that a term must exceed. Default: 0.01 for `r2`, 0.005 for "
        "`deviance` and 0 for `aic`.",
    )
    direction: Literal["forward", "backward", "both"] = Field(
        "forward",
        description="`forward` adds terms, `backward` removes them from the full model, and `both` "
        "adds them and removes any that no longer earn their place.",
    )
    year: Literal["forced", "competing"] = Field(
        "forced", description="Whether the fishing year goes in first, or competes with the rest."
    )
    interactions: bool = Field(
        False, description="Also offer the interaction of each pair of fixed terms in the model."
    )

    @property
    def least_change(self) -> float:
        return _USUAL_THRESHOLDS[self.criterion] if self.threshold is None else self.threshold

    @model_validator(mode="after")
    def _check_share(self) -> Self:
        if self.criterion != "aic" and self.least_change >= 1:
            raise ValueError(f"threshold is {self.threshold:g}, but is a share: write 1% as 0.01")
        return self
