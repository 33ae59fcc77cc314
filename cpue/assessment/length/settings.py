"""Settings of the length-based model. Default priors are for pāua, in millimetres."""

from typing import Annotated, Literal, Self

from pydantic import Discriminator, Field, Tag, model_validator

from cpue.assessment.settings import (
    WHOLE_STOCK,
    AssessmentSettings,
    NonNegative,
    Positive,
    Prior,
    Steepness,
    lognormal,
    uniform,
)
from cpue.errors import Notice, listing
from cpue.indices.export.settings import Years
from cpue.settings import Settings

Length = Annotated[float, Field(gt=0)]
Regional = Literal["g_alpha", "g_beta", "L50", "L95_50", "D50", "D95_50"]

SCHNUTE = ("g_alpha", "g_beta", "growth_shape", "growth_cv")
MATURITY = ("L50", "L95_50")
_REPLACED = {
    "growth_prior": (*SCHNUTE, *MATURITY, "alpha", "beta", "min_growth_sd"),
    "legal_size": ("D50", "D95_50", "D_a"),
}


class LengthDataSettings(Settings):
    """Lengths: `[length_based.commercial_lengths]` or `[length_based.survey_lengths]`."""

    file: str = Field(
        description="A table of `fishing_year`, `length` and, optionally, `count` and `region`; "
        "or the result folder of `cpue lengths`."
    )
    likelihood: Literal["multinomial", "normal"] = Field(
        "multinomial",
        description="The likelihood for a table of lengths. `normal` is that of FAR 2004/55, "
        "and needs an entry in `weights`.",
    )
    smallest: Length | None = Field(
        None,
        description="For a table of lengths, smaller animals are left out. Default: 91, or "
        "the legal size.",
    )
    largest: Length = Field(171, description="A table: where the plus group starts.")
    process_error: NonNegative = Field(
        Prior(prior="normal", mean=0, sd=2, lower=0, start=0.5),
        description="For a result folder, the covariances are multiplied by 1 plus this value.",
    )
    unshrunk: bool = Field(
        True,
        description="For a result folder, fit its `unshrunk_clr`, and count the error that "
        "years share once. "
        "`false` fits the posterior means as independent data, as FAR 2020/30 does.",
    )


class TagSettings(Settings):
    """Growth of recaptured animals: `[length_based.tags]`."""

    file: str = Field(
        description="A table of `length` at release, `increment`, `years_at_liberty` or "
        "`days_at_liberty` and, optionally, `region`."
    )
    observation_sd: float = Field(0.25, ge=0, description="The measurement error of an increment.")


class MaturitySettings(Settings):
    """Maturity at length: `[length_based.maturity]`."""

    file: str = Field(
        description="A table of `length`, numbers `examined` and `mature`, and optional `region`."
    )
    likelihood: Literal["binomial", "normal"] = Field(
        "binomial", description="`normal` is that of FAR 2004/55, and needs an entry in `weights`."
    )


class GrowthDataSettings(Settings):
    """Data from which to make the growth and maturity prior: `[length_based.growth_prior]`."""

    tags: str = Field(description="A table as for `tags`, with an optional `site` or `region`.")
    maturity: str = Field(description="A table as for `maturity`, with the same option.")
    least_increment: Length = Field(
        1.0,
        description="Increments up to this size, including negative ones, may come from "
        "animals that did not grow.",
    )


GrowthSource = Annotated[
    Annotated[str, Tag("file")] | Annotated[GrowthDataSettings, Tag("data")],
    Discriminator(lambda given: "file" if isinstance(given, str) else "data"),
]


class LengthSettings(Settings):
    """A length-based model: `[length_based]`."""

    regions: tuple[str, ...] = Field((), description="The regions. Default: a single area.")
    shared: tuple[Regional, ...] = Field(
        (), description="Parameters to hold equal in all regions, though they could differ."
    )
    smallest: Length = Field(71, description="The lower edge of the first length bin.")
    bin_width: Length = Field(2, description="The width of a bin.")
    bins: int = Field(55, ge=5, le=300, description="The number of bins.")
    recruit_bins: int = Field(5, ge=1, description="Recruits are spread over this many first bins.")
    weight_a: float = Field(2.99e-8, gt=0, description="a in weight (kg) = a × length^b.")
    weight_b: float = Field(3.303, gt=0, le=5, description="b in weight (kg) = a × length^b.")

    R0: Positive | None = Field(
        None,
        description="Unfished recruits a year, as a number. Default: log-uniform, from 0.05 to "
        "200 times the largest catch counted in animals of the middle bin.",
    )
    M: Positive = Field(lognormal(0.1, 0.35), description="Natural mortality, per year.")
    steepness: Steepness = Field(1.0, description="Beverton-Holt; 1 is no stock-recruit relation.")
    recruitment_lag: int = Field(2, ge=1, le=20, description="Years from spawning to recruitment.")
    recruitment_sd: float = Field(
        0.4, ge=0, le=5, description="The SD of log recruitment deviations; 0 estimates none."
    )
    recruitment_years: Years = Field(
        (), description='Years with deviations, as "1983-2002". Default: all but the last two.'
    )
    other_recruitment: Literal["mean", "median"] = Field(
        "mean",
        description="Recruitment in years without a deviation. The median is lower by "
        "exp(−SD²/2), as in FAR 2004/55 eq. 17 with a deviation of 0.",
    )
    centre_recruitment: bool = Field(
        False, description="Force each region's recruitment multipliers to average exactly 1."
    )
    recruitment_shares: dict[str, Length] = Field(
        {},
        description="Fixed shares of R0 by region. Default: estimated, with a catch-based prior.",
    )
    share_extra_sd: float = Field(
        0.1,
        gt=0,
        description="An SD, on the centred log-ratio scale, that is added to the catch-based "
        "prior on recruitment shares. That prior's own SD may be zero.",
    )

    growth_prior: GrowthSource | None = Field(
        None,
        description="Draws of growth and maturity curves, in place of the Schnute and logistic "
        "ones: a table of `draw`, `length`, `mean_log_increment`, `sd_log_increment`, `no_growth` "
        "and `mature`. Or the tag and maturity data from which to make them.",
    )
    alpha: Length = Field(75, description="The length to which `g_alpha` refers.")
    beta: Length = Field(120, description="The length to which `g_beta` refers.")
    g_alpha: Positive = Field(uniform(1, 50, 15), description="Annual increment at `alpha`.")
    g_beta: Positive = Field(uniform(0.01, 50, 6), description="Annual increment at `beta`.")
    growth_shape: Positive = Field(1.0, description="Schnute's δ; 1 is von Bertalanffy growth.")
    growth_cv: Positive = Field(uniform(0.001, 1, 0.5), description="The CV of an increment, φ.")
    min_growth_sd: Length = Field(1.0, description="The least SD of an increment.")
    L50: Positive = Field(uniform(70, 145, 95), description="Length at 50% maturity.")
    L95_50: Positive = Field(uniform(1, 50, 10), description="From 50% to 95% maturity.")

    D50: Positive = Field(lognormal(123, 0.03), description="Length at 50% commercial selectivity.")
    D95_50: Positive = Field(lognormal(5, 0.5), description="From 50% to 95% selectivity.")
    legal_size: Length | None = Field(
        None,
        description="Use knife-edge selectivity at this length, in place of `D50` and `D95_50`.",
    )
    size_increases: dict[int, float] = Field(
        {},
        description="The harvest size's rise above its first level, from each year on, as in "
        "{2010 = 2, 2014 = 5}.",
    )
    D_a: NonNegative = Field(
        lognormal(1, 1), description="How far `D50` moves for each unit of `size_increases`."
    )
    max_exploitation: float = Field(0.8, gt=0, lt=1, description="The cap on exploitation rate.")

    surveys: tuple[str, ...] = Field(
        ("survey",),
        description="The indices that follow numbers seen by research divers. All others follow "
        "vulnerable biomass.",
    )
    survey_smallest: Length = Field(91, description="Surveys count animals over this length.")
    T50: Positive = Field(uniform(70, 125, 100), description="Length at 50% survey selectivity.")
    T95_50: Positive = Field(uniform(0.001, 50, 25), description="From 50% to 95% selectivity.")
    error_scale: Positive = Field(
        1.0, description="σ̃, which multiplies the SDs of indices and of `normal` likelihoods."
    )
    reference_years: Years = Field((), description='The reference period, such as "1991-1993".')
    recruited_length: Length | None = Field(
        None, description="Also report `recruited_biomass`: that of all animals over this length."
    )

    commercial_lengths: LengthDataSettings | None = Field(None, description="Catch samples.")
    survey_lengths: LengthDataSettings | None = Field(None, description="Survey samples.")
    tags: TagSettings | None = Field(None, description="Tag recaptures.")
    maturity: MaturitySettings | None = Field(None, description="Maturity at length.")

    @model_validator(mode="after")
    def _check_structure(self) -> Self:
        regions, shares = self.regions, self.recruitment_shares
        if len(set(regions)) < len(regions) or (len(regions) > 1 and WHOLE_STOCK in regions):
            raise ValueError(f"regions must all differ, and none can be {WHOLE_STOCK!r}")
        is_whole = set(shares) == set(regions) and abs(sum(shares.values()) - 1) < 0.011
        if shares and len(regions) > 1 and not is_whole:
            raise ValueError("recruitment_shares must name every region, and add up to 1")
        if self.recruit_bins >= self.bins:
            raise ValueError("recruit_bins must be fewer than bins")
        if self.alpha >= self.beta:
            raise ValueError("alpha must be below beta")
        if self.growth_prior is not None and (self.tags or self.maturity):
            raise ValueError(
                "growth_prior stands for tags and maturity data; give one or the other"
            )
        return self

    def notices(self) -> list[Notice]:
        """Report settings that have no effect.

        They are not errors, because a sensitivity cannot unset a setting.
        """
        found = []
        for name, others in _REPLACED.items():
            given = [other for other in others if other in self.model_fields_set]
            if getattr(self, name) is not None and given:
                message = f"{name} takes the place of {listing(given)}, which will have no effect."
                found.append(Notice("setting-replaced", message))
        return found


class LengthAssessment(AssessmentSettings):
    """An assessment file with a length-based model."""

    length_based: LengthSettings = Field(description="The model.")

    def region_names(self) -> tuple[str, ...]:
        regions = self.length_based.regions
        return regions if len(regions) > 1 else (WHOLE_STOCK,)
