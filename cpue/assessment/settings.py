"""The settings that every kind of assessment shares."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Discriminator, Field, Tag, model_validator

from cpue.indices.export.settings import Factors, Years
from cpue.inference import RULE, Rule
from cpue.settings import Settings
from cpue.tables import TableSettings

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
    """Check that a parameter and its prior are in range.

    It may be fixed at `lower` only if `closed`.
    """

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


WHOLE_STOCK = "all"
Tonnes = Annotated[float, Field(ge=0)]
Names = Annotated[tuple[str, ...], BeforeValidator(lambda x: (x,) if isinstance(x, str) else x)]


class IndexSettings(Settings):
    """An abundance index: `[indices.NAME]`."""

    file: str | None = Field(
        None,
        description="A table of `fishing_year`, `index` and, optionally, its errors and "
        "`region`; or the result folder of `cpue standardise`. `--index` overrides it.",
    )
    column: str | None = Field(None, description="The index's column. Default: `index` or `cpue`.")
    index_type: str | None = Field(None, description="Which index of a folder. Default: its first.")
    omit_years: Years = Field((), description='Years to leave out, such as "1990-1993,1998".')
    cv: float | None = Field(
        None, gt=0, description="One CV for all years, in place of the table's."
    )
    inflate: Factors = Field(
        {}, description='Factors on chosen years\' log SEs, such as {"1983-1986" = 3}.'
    )
    process_error: NonNegative | None = Field(
        None,
        description="A log SD, added in quadrature. Default: 0 if a table or `cv` gives the "
        "errors; estimated for a `standardise` folder or an index without errors.",
    )
    shape: Positive = Field(
        1.0, description="β in index = q × biomass^β. Below 1, the index is hyperstable."
    )
    q: Positive | None = Field(
        None, description="Catchability. Default: integrated out, with a flat prior on its log."
    )
    creep: Annotated[Parameter, within(-0.5, 0.5)] = Field(
        0.0, description="Catchability is multiplied by 1 plus this each year after the first."
    )
    breaks: Years = Field(
        (), description="The first year of each later reporting regime, which has its own q."
    )
    multiplier: Factors = Field(
        {}, description='Known factors on chosen years\' catchability, such as {"1990-1994" = 0.8}.'
    )
    multiplier_column: str | None = Field(
        None, description="A column of the index's table that gives every year such a factor."
    )
    covariance: bool | str = Field(
        False,
        description="`true` fits a `standardise` folder's between-year covariance. Or name a table "
        "of `fishing_year`, `other_year` and the `covariance` of the log index.",
    )
    integrate_q: bool = Field(
        False, description="Integrate out a `q` that has a lognormal prior without bounds."
    )
    mean_unbiased: bool = Field(
        False, description="The prediction is the index's mean, rather than its median."
    )
    robust: bool = Field(
        False, description="Add 0.01 to each year's normal kernel, so that outliers count less."
    )

    @model_validator(mode="after")
    def _check_q(self) -> Self:
        q = self.q
        is_open = isinstance(q, Prior) and q.prior == "lognormal" and q.lower is q.upper is None
        if self.integrate_q and q is not None and not is_open:
            raise ValueError("integrate_q needs q to have a lognormal prior without bounds")
        if self.robust and (q is None or self.integrate_q):
            raise ValueError("a robust index cannot have q integrated out; give q a prior")
        if self.breaks and isinstance(q, float):
            raise ValueError("breaks need q to be estimated; for a known change, use multiplier")
        if self.covariance and (self.robust or self.cv):
            raise ValueError("covariance gives the errors, so cannot go with cv or robust")
        return self


class SamplerSettings(Settings):
    """NUTS, and what counts as converged: `[sampler]`."""

    chains: int = Field(4, ge=2, le=64, description="The number of chains.")
    tune: int = Field(600, ge=50, description="Warm-up iterations in each chain.")
    draws: int = Field(1000, ge=50, description="Draws kept from each chain.")
    target_accept: float = Field(0.9, gt=0, lt=1, description="Higher takes smaller steps.")
    retries: int = Field(
        2,
        ge=0,
        le=5,
        description="How many times to run the sampler again if it does not converge, with "
        "longer chains or smaller steps.",
    )
    max_r_hat: float = Field(
        RULE.max_r_hat, gt=1, le=1.2, description="The largest R-hat to accept."
    )
    min_ess: float = Field(
        RULE.min_ess, ge=50, description="The smallest bulk effective sample size."
    )
    max_divergent: float = Field(
        RULE.max_divergent,
        ge=0,
        le=0.05,
        description="The largest share of draws that may diverge.",
    )
    extra_divergent_at_cap: float = Field(
        0,
        ge=0,
        le=0.15,
        description="A further share of draws that may diverge, with a warning, if the posterior "
        "reaches the cap on exploitation. It is 0.15 without `format_version = 2`.",
    )

    @property
    def rule(self) -> Rule:
        return Rule(self.max_r_hat, self.min_ess, self.max_divergent)


class ReweightingSettings(Settings):
    """Reweight data sets until their errors match their scatter: `[reweighting]`."""

    method: Literal["sdnr", "francis"] = Field(
        "sdnr",
        description="`francis` weights lengths and ages by their means (TA1.8), and leaves other "
        "data alone unless they are named. `sdnr` brings all normalised residuals to unit SD.",
    )
    max_weight: float | None = Field(
        None, gt=0, description="The highest weight. 1 keeps samples within their given sizes."
    )
    data_sets: tuple[str, ...] | None = Field(
        None,
        description="The data sets to reweight. Default: each that has a weight, five "
        "residuals or more, "
        "and no estimated error of its own.",
    )
    tolerance: float = Field(0.02, gt=0, lt=1, description="How near to 1 each SD must come.")
    iterations: int = Field(20, ge=1, le=200, description="The most refits.")


class StatusSettings(Settings):
    """Reference points, by default those of the Harvest Strategy Standard: `[status]`."""

    target: float = Field(0.4, gt=0, lt=1, description="The target, as a share of B0.")
    soft_limit: float = Field(0.2, gt=0, lt=1, description="The soft limit, as a share of B0.")
    hard_limit: float = Field(0.1, gt=0, lt=1, description="The hard limit, as a share of B0.")
    rebuild_probability: float = Field(
        0.7,
        gt=0,
        lt=1,
        description="A stock has rebuilt when its probability of being at or above the target "
        "reaches this value.",
    )
    rebuild_years: int = Field(50, ge=1, le=200, description="How far ahead to look for that.")

    @property
    def levels(self) -> dict[str, float]:
        return {"target": self.target, "soft limit": self.soft_limit, "hard limit": self.hard_limit}

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if not self.hard_limit <= self.soft_limit <= self.target:
            raise ValueError(
                f"hard_limit ({self.hard_limit:g}), soft_limit ({self.soft_limit:g}) and target "
                f"({self.target:g}) must rise in that order"
            )
        return self


class ProjectionSettings(Settings):
    """Projections under constant catches: `[projections]`."""

    years: int = Field(5, ge=1, le=200, description="How many years follow the last catch.")
    catches: tuple[Tonnes, ...] = Field(
        (), description="Total annual catches (t), one projection each. Default: the last year's."
    )
    recruitment_years: Years = Field(
        (), description='The years whose recruitments are resampled, such as "1993-2002".'
    )
    limits: tuple[Annotated[float, Field(gt=0)], ...] = Field(
        (0.2, 0.4),
        description="Shares of B0; the risk of ending below each is reported. Unless you set "
        "this, the target and limits of `[status]` are added.",
    )
    stock_sizes: tuple[Annotated[float, Field(gt=0)], ...] = Field(
        (),
        description="Current spawning biomasses (t) that divide the decision table's columns. "
        "Default: thirds of the posterior.",
    )


class AssessmentSettings(Settings):
    """The top level of an assessment file. One further table names the kind of model."""

    title: str = Field("Stock assessment", description="The report's heading.")
    notes: tuple[str, ...] = Field((), description="Assumptions to state at the top of the report.")
    catch: str | None = Field(
        None,
        description="A table of `fishing_year` and `catch` (t), optionally by `region`, `fleet` "
        "and `season`. It sets the model's years, so give every year.",
    )
    read: TableSettings | None = Field(
        None, description="How to read the tables, where their format cannot be detected."
    )
    last_year: int | None = Field(None, description="Leave out catches after this year.")
    current_year: int | None = Field(
        None, description="The year of the reported stock status. Default: the last."
    )
    indices: dict[str, IndexSettings] = Field({}, description="Abundance indices, by name.")
    omit: tuple[str, ...] = Field((), description="Data sets to leave out, by name.")
    weights: dict[str, Annotated[float, Field(gt=0)]] = Field(
        {}, description="Weights by data set. A data set's SDs are divided by its weight."
    )
    catch_penalty: float = Field(
        1000, gt=0, description="Multiplies the squared log excess of exploitation over its cap."
    )
    interval: float = Field(0.95, gt=0, lt=1, description="The probability between the limits.")
    seed: int = Field(1, ge=0, lt=2**32, description="Fixes the random numbers.")
    starts: int = Field(1, ge=1, le=100, description="Searches for the mode; the best is kept.")
    sampler: SamplerSettings = Field(SamplerSettings(), description="NUTS.")
    reweighting: ReweightingSettings | None = Field(None, description="Iterative reweighting.")
    status: StatusSettings = Field(StatusSettings(), description="The target and limits.")
    projections: ProjectionSettings | None = Field(None, description="Projections and risks.")
    retrospective_years: int = Field(
        0, ge=0, le=50, description="Refit at the mode without the last 1, 2, … years of data."
    )
    profile: Names = Field(
        (), description="Parameters to profile, by their names in the results. `B0` always works."
    )
    profile_values: dict[str, Annotated[tuple[float, ...], Field(min_length=2)]] = Field(
        {}, description="The values at which to profile each. Default: a grid around the mode."
    )
    prior_draws: int = Field(
        0, ge=0, le=100_000, description="Draws for a prior predictive check; 0 makes none."
    )
    sensitivities: dict[str, dict[str, Any]] = Field(
        {}, description="Refits, by name. Each table holds the settings that differ."
    )
    sample_sensitivities: bool = Field(
        False, description="Sample each sensitivity when the base case is sampled."
    )

    def region_names(self) -> tuple[str, ...]:
        """The model's regions. A spatial model overrides this."""
        return (WHOLE_STOCK,)
