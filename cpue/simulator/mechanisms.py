"""The settings that take a simulated fishery beyond the published model."""

from pydantic import Field

from cpue.simulator.section import Section


class Mechanisms(Section):
    """Departures from the published model. Each is off by default."""

    catchability_creep: float = Field(
        0, ge=-0.5, le=0.5, description="Yearly rise in every diver's catchability: 0.02 is 2%."
    )
    closed_share: float = Field(
        0, ge=0, lt=1, description="Share of the areas closed, as one stretch placed at random."
    )
    closed_after: int = Field(10, ge=0, description="Years of fishing before that stretch closes.")
    handling_time: float = Field(
        0, ge=0, description="Days spent handling a tonne: at 2, no day's catch exceeds 500 kg."
    )
    information_sharing: float = Field(
        0,
        ge=0,
        le=1,
        description="Weight that every diver gives to each reported catch, as news of its area.",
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
        1, ge=0.01, description="Distance, in areas, over which the supply of larvae falls by e."
    )
    shared_recruitment_sd: float = Field(
        0, ge=0, le=3, description="Log SD of a yearly multiplier on the whole coast's recruitment."
    )
    shared_recruitment_autocorrelation: float = Field(
        0.7, gt=-1, lt=1, description="Correlation of its log from one year to the next."
    )
    reaggregation: float = Field(
        0,
        ge=0,
        lt=1,
        description="How far survivors regroup after fishing: a reef's catch rate settles at its "
        "depletion to the power 1 − `reaggregation`.",
    )
    reaggregation_days: float = Field(
        60, ge=0.01, description="Days in which they go 63% of the way."
    )
    unreported_share: float = Field(
        0, ge=0, lt=1, description="Chance that a diver day is left out of the logbook."
    )
    final_unreported_share: float | None = Field(
        None,
        ge=0,
        lt=1,
        description="That chance in the last year, if it changes. It does so in a straight line.",
    )
    logbook_after: int = Field(0, ge=0, description="Years of fishing before the logbook starts.")
