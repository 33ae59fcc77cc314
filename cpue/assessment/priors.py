"""A parameter in a settings file: a number fixes it, and a prior estimates it."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Discriminator, Field, Tag, model_validator

from cpue.settings import Settings

_NEEDS = {
    "uniform": ("lower", "upper"),
    "log-uniform": ("lower", "upper"),
    "normal": ("mean", "sd"),
    "lognormal": ("median", "sd"),
    "beta": ("a", "b"),
}


class Prior(Settings):
    """How a parameter is estimated, as in `{ prior = "lognormal", median = 0.1, sd = 0.35 }`."""

    prior: Literal["uniform", "log-uniform", "normal", "lognormal", "beta"] = Field(
        "uniform", description="The distribution. A half-normal is a normal with `lower = 0`."
    )
    lower: float | None = Field(None, description="The lower bound; a beta's default is 0.")
    upper: float | None = Field(None, description="The upper bound; a beta's default is 1.")
    mean: float | None = Field(None, description="A normal's mean.")
    median: float | None = Field(None, gt=0, description="A lognormal's median.")
    sd: float | None = Field(None, gt=0, description="The SD; for a lognormal, of the log.")
    a: float | None = Field(None, gt=0, description="A beta's first shape.")
    b: float | None = Field(None, gt=0, description="A beta's second shape.")
    truncated: bool = Field(
        False, description="Cut a beta off at `lower` and `upper`, rather than stretch it to them."
    )
    start: float | None = Field(None, description="Where the search starts. Default: the centre.")

    @property
    def is_logged(self) -> bool:
        return self.prior in ("log-uniform", "lognormal")

    @property
    def bounds(self) -> tuple[float, float]:
        is_beta = self.prior == "beta"
        lower = 0.0 if is_beta or self.is_logged else -math.inf
        upper = 1.0 if is_beta else math.inf
        return (
            lower if self.lower is None else self.lower,
            upper if self.upper is None else self.upper,
        )

    @model_validator(mode="after")
    def _check(self) -> Self:
        needs = _NEEDS[self.prior]
        if any(getattr(self, name) is None for name in needs):
            raise ValueError(f"a {self.prior} prior needs {' and '.join(needs)}")
        for name in ("mean", "median", "sd", "a", "b"):
            if name not in needs and getattr(self, name) is not None:
                raise ValueError(f"a {self.prior} prior takes {' and '.join(needs)}, not {name}")
        lower, upper = self.bounds
        if self.is_logged and self.lower is not None and lower <= 0:
            raise ValueError(f"a {self.prior} prior needs a positive lower bound, not {lower:g}")
        if self.truncated and (self.prior != "beta" or lower < 0 or upper > 1):
            raise ValueError("truncated is for a beta prior with bounds from 0 to 1")
        if lower >= upper:
            raise ValueError(f"lower ({lower:g}) must be below upper ({upper:g})")
        if self.start is not None and not lower < self.start < upper:
            raise ValueError(f"start ({self.start:g}) must lie between {lower:g} and {upper:g}")
        return self


def _form(value: Any) -> str:
    return "estimated" if isinstance(value, dict | Prior) else "fixed"


Parameter = Annotated[
    Annotated[float, Tag("fixed")] | Annotated[Prior, Tag("estimated")], Discriminator(_form)
]


def within(lower: float, upper: float = math.inf, *, closed: bool = False) -> AfterValidator:
    """Keep a parameter and its prior in range. Only if `closed` may it be fixed at `lower`."""

    def check(value: float | Prior) -> float | Prior:
        low, high = value.bounds if isinstance(value, Prior) else (value, value)
        if low < lower or high > upper or (high == lower and not closed):
            span = f"{'at least' if closed else 'above'} {lower:g}"
            span += f" and at most {upper:g}" if math.isfinite(upper) else ""
            hint = "; give the prior bounds within that" if isinstance(value, Prior) else ""
            raise ValueError(f"must be {span}{hint}")
        return value

    return AfterValidator(check)


Positive = Annotated[Parameter, within(0)]
NonNegative = Annotated[Parameter, within(0, closed=True)]
Steepness = Annotated[Parameter, within(0.2, 1)]


def uniform(lower: float, upper: float, start: float | None = None) -> Prior:
    return Prior(lower=lower, upper=upper, start=start)


def log_uniform(lower: float, upper: float, start: float | None = None) -> Prior:
    return Prior(prior="log-uniform", lower=lower, upper=upper, start=start)


def lognormal(median: float, sd: float) -> Prior:
    return Prior(prior="lognormal", median=median, sd=sd)
