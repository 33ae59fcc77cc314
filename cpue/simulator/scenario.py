"""The settings of one simulated fishery."""

from typing import Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator


class Section(BaseModel):
    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, validate_default=True
    )

    @field_validator("*", mode="before")
    @classmethod
    def _refuse_switches(cls, value: Any) -> Any:
        # Pydantic would read `turnover = true` as a rate of 1.
        if isinstance(value, bool):
            raise ValueError("needs a value, not true or false")
        return value


class Mechanisms(Section):
    """Departures from the published model. Each is off by default."""

    catchability_creep: float = Field(
        0, ge=-0.5, le=0.5, description="Yearly rise in every diver's catchability: 0.02 is 2%."
    )
    closed_share: float = Field(
        0,
        ge=0,
        lt=1,
        description="Proportion of areas closed, as one randomly placed stretch of coast.",
    )
    closed_after: int = Field(10, ge=0, description="Years of fishing before the closure begins.")
    handling_time: float = Field(
        0, ge=0, description="Days spent handling a tonne: at 2, no day's catch exceeds 500 kg."
    )
    information_sharing: float = Field(
        0,
        ge=0,
        le=1,
        description=(
            "Weight that every diver gives to other divers' reported catches when judging an "
            "area's biomass."
        ),
    )
    turnover: float = Field(
        0, ge=0, le=1, description="Chance each year that a diver is replaced by a newcomer."
    )
    newcomer_skill: float = Field(
        1, gt=0, le=100, description="Mean catchability of newcomers, relative to the first divers."
    )
    expansion_years: int = Field(
        0, ge=0, description="Years that the fleet takes to reach the far end of the coast."
    )
    initial_reach: float = Field(
        0.2, gt=0, le=1, description="Share of the coast that an expanding fleet starts with."
    )
    size_sd: float = Field(
        0,
        ge=0,
        le=3,
        description="Log SD of the areas' sizes. A large area holds more stock at the same catch "
        "rate.",
    )
    reefs_per_area: int = Field(
        1,
        ge=1,
        le=100,
        description="Separate stocks in each area. Divers choose a reef, but report only its area.",
    )
    reef_sd: float = Field(
        0.7, ge=0, le=3, description="Log SD of productivity among the reefs of an area."
    )
    adult_movement: float = Field(
        0,
        ge=0,
        le=100,
        description="Yearly rate at which adults leave a reef for its two neighbours, where these "
        "hold as much unfished stock as it does.",
    )
    steepness: float = Field(
        1,
        gt=0.2,
        le=1,
        description="Beverton–Holt steepness of recruitment against the local supply of larvae. "
        "At 1, recruitment does not depend on it.",
    )
    larval_distance: float = Field(
        1,
        ge=0.01,
        description="Distance, in areas, over which larval supply falls by a factor of e.",
    )
    shared_recruitment_sd: float = Field(
        0, ge=0, le=3, description="Log SD of a yearly multiplier on the whole coast's recruitment."
    )
    shared_recruitment_autocorrelation: float = Field(
        0.7,
        gt=-1,
        lt=1,
        description=(
            "Correlation between successive years in the log of the coast-wide recruitment "
            "multiplier."
        ),
    )
    reaggregation: float = Field(
        0,
        ge=0,
        lt=1,
        description="How far survivors regroup after fishing: a reef's catch rate settles at its "
        "depletion to the power 1 − `reaggregation`.",
    )
    reaggregation_days: float = Field(
        60, ge=0.01, description="Days that survivors take to complete 63% of their re-aggregation."
    )
    unreported_share: float = Field(
        0, ge=0, lt=1, description="Chance that a diver day is left out of the logbook."
    )
    final_unreported_share: float | None = Field(
        None,
        ge=0,
        lt=1,
        description=(
            "Chance that a diver day is left out of the logbook in the last year. The chance "
            "changes linearly from `unreported_share` to this value."
        ),
    )
    logbook_after: int = Field(0, ge=0, description="Years of fishing before the logbook starts.")


Dynamics = Literal["delay-difference", "surplus-production"]
# Daily biomass is kept for every area, and a record for every diver day.
_MOST_AREA_YEARS = 100_000
_MOST_DIVER_YEARS = 20_000


class Stock(Section):
    areas: int = Field(
        50, ge=2, le=2000, description="Number of separate areas, in a line along the coast."
    )
    unfished_tonnes: float = Field(
        1500, ge=1e-3, le=1e9, description="Unfished biomass of the whole coast, in tonnes."
    )
    natural_mortality: float = Field(
        0.15,
        ge=1e-3,
        le=5,
        description="Natural mortality M, per year. Used only by delay-difference dynamics.",
    )
    productivity: float = Field(
        0.25,
        ge=1e-3,
        le=5,
        description="Median of the lognormal from which each area's productivity is drawn, per "
        "year: von Bertalanffy κ (delay-difference) or r (surplus production).",
    )
    productivity_sd: float = Field(
        0.9, ge=0, le=3, description="Log SD of productivity among areas."
    )
    autocorrelation: float = Field(
        0.5, ge=0, le=1, description="Weight of the previous area in each area's productivity."
    )
    recruitment_sd: float = Field(
        0.3,
        ge=0,
        le=3,
        description="Log SD of each area's yearly multiplier on recruitment, or on surplus "
        "production.",
    )


class Fleet(Section):
    divers: int = Field(15, ge=1, le=1000, description="Divers fishing in any one year.")
    unfished_catch: float = Field(
        300,
        gt=0,
        description="An average diver's daily catch in an average unfished area, in kg. It sets "
        "catchability.",
    )
    catchability_sd: float = Field(
        0.2, ge=0, le=3, description="Log SD of catchability among divers."
    )
    observation_sd: float = Field(
        0.3, ge=0, le=3, description="Log SD of the reported catch about the true catch."
    )
    fishable_days: float = Field(
        0.35, ge=0, le=1, description="Chance that a diver has the weather and the time to go out."
    )
    expected_catch: float = Field(
        200, gt=0, description="The daily catch, in kg, that a diver considers worth going out for."
    )
    reluctance: float = Field(
        3,
        ge=0,
        description="How fast the chance of going out falls as the best catch that a diver "
        "foresees drops below `expected_catch`.",
    )
    move_on_below: float = Field(
        0.25,
        ge=0,
        le=1,
        description="A diver leaves an area that would yield less than this share of "
        "`expected_catch`.",
    )
    most_moves: int = Field(
        5,
        ge=0,
        le=2000,
        description="The largest number of poor areas that a diver will leave in one day.",
    )
    move_distance: float = Field(
        5,
        ge=0.01,
        description=(
            "Distance, in areas, over which the chance of moving to an area falls by a factor of e."
        ),
    )


class Quota(Section):
    level: float = Field(
        2,
        ge=0,
        le=1000,
        description="The yearly quota before the cut, as a multiple of the areas' summed maximum "
        "sustainable yield.",
    )
    tonnes: float | None = Field(
        None,
        ge=0,
        le=1e9,
        description="The yearly quota before the cut, in tonnes. If given, it replaces `level`.",
    )
    cut_after: int = Field(
        10,
        ge=1,
        description="Years fished at the full quota. There is no cut if this is at least `years`.",
    )
    cut_to: float = Field(0.4, ge=0, le=10, description="Share of the quota left after the cut.")


class Survey(Section):
    sites: int = Field(
        0,
        ge=0,
        le=10_000,
        description="Sites in each survey, placed at random along the coast. At 0 there is none.",
    )
    years: int = Field(
        4,
        ge=1,
        description="Number of surveys, spread evenly from the logbook's first year to its last.",
    )
    starts_after: int = Field(
        0, ge=0, description="Years of fishing before the first survey, if it starts late."
    )
    site_sd: float = Field(
        0.5, ge=0, le=3, description="Log SD of a site's density about the mean of its area."
    )


class Scenario(Section):
    dynamics: Dynamics = Field("delay-difference", description="The stock model of each area.")
    years: int = Field(20, ge=1, le=200, description="Fishing years to simulate.")
    first_year: int = Field(
        2002, ge=1800, le=2050, description="The first fishing year, October to September."
    )
    seed: int = Field(1, ge=0, description="Seed for all random draws.")
    stock: Stock = Field(Stock.model_validate({}), description="The coast and its biology.")
    fleet: Fleet = Field(Fleet.model_validate({}), description="The divers and their decisions.")
    quota: Quota = Field(Quota.model_validate({}), description="The catch limit and its cut.")
    mechanisms: Mechanisms = Field(
        Mechanisms.model_validate({}), description="Further sources of bias, each off by default."
    )
    survey: Survey = Field(
        Survey.model_validate({}), description="An unbiased survey of density, off by default."
    )

    @property
    def catchability(self) -> float:
        """The share of an area's biomass that an average diver takes in a day."""
        return self.fleet.unfished_catch * self.stock.areas / (1000 * self.stock.unfished_tonnes)

    @property
    def reefs(self) -> int:
        """The number of separate stocks on the coast."""
        return self.stock.areas * self.mechanisms.reefs_per_area

    @property
    def shelving_year(self) -> int | None:
        """The first fishing year under the cut quota, if the run lasts that long."""
        return self.first_year + self.quota.cut_after if self.quota.cut_after < self.years else None

    @property
    def survey_start(self) -> int:
        """The years of fishing before the first survey."""
        return max(self.survey.starts_after, self.mechanisms.logbook_after)

    @model_validator(mode="after")
    def _check_logbook(self) -> Self:
        if self.mechanisms.logbook_after >= self.years:
            raise ValueError(
                f"mechanisms.logbook_after ({self.mechanisms.logbook_after}) leaves none of the "
                f"{self.years} years in the logbook; lower it, or raise years"
            )
        if self.survey.sites and self.survey.years > self.years - self.survey_start:
            raise ValueError(
                f"survey.years ({self.survey.years}) is more than the years that are left when "
                "the survey starts; lower it, or raise years"
            )
        return self

    @model_validator(mode="after")
    def _check_scale(self) -> Self:
        if self.catchability >= 1:
            raise ValueError(
                f"fleet.unfished_catch ({self.fleet.unfished_catch:g} kg) would empty an average "
                "area in a day; lower it, or raise stock.unfished_tonnes"
            )
        for name, count, most in (
            ("stock.areas", self.stock.areas, _MOST_AREA_YEARS),
            ("stock.areas × mechanisms.reefs_per_area", self.reefs, _MOST_AREA_YEARS),
            ("fleet.divers", self.fleet.divers, _MOST_DIVER_YEARS),
        ):
            if count * self.years > most:
                raise ValueError(
                    f"{name} × years is {count * self.years:,}, over the limit of {most:,}; "
                    "lower one of them"
                )
        return self
