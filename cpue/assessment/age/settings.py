"""Settings of the age-structured model."""

from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from cpue.assessment.settings import (
    AssessmentSettings,
    IndexSettings,
    Parameter,
    Positive,
    Steepness,
    log_uniform,
    uniform,
)
from cpue.errors import listing
from cpue.indices.export.settings import Years
from cpue.settings import Settings

Share = Annotated[float, Field(ge=0, le=1)]


class TableSelectivity(Settings):
    """Selectivity from a table with an `age` column. It is rescaled to peak at 1."""

    form: Literal["table"] = Field(description="The kind of curve.")
    file: str = Field(
        description="The table of selectivity at age. Older ages take its last row, and "
        "younger ages are not selected."
    )
    male: str = Field("male", description="The males' column.")
    female: str = Field("female", description="The females' column.")


class LogisticSelectivity(Settings):
    """Selectivity that rises with age, and may change from year to year."""

    form: Literal["logistic"] = Field(description="The kind of curve.")
    a50: Positive = Field(description="The age at 50% selectivity.")
    to95: Positive = Field(description="The further years to 95% selectivity.")
    by_sex: bool = Field(False, description="Estimate `a50` and `to95` for each sex.")
    vary_years: Years = Field((), description="The years in which both parameters change.")
    vary_sd: float = Field(0.15, gt=0, le=2, description="The log SD of those changes.")
    random_walk: bool = Field(
        True,
        description="If true, the yearly changes accumulate, as in a random walk. Otherwise "
        "each lasts for one year.",
    )


class DoubleGaussianSelectivity(Settings):
    """exp(−(age − full)² ÷ variance), with one variance on each side of the peak."""

    form: Literal["double-half-gaussian"] = Field(description="The kind of curve.")
    full: Positive = Field(description="The females' age at full selectivity.")
    male_shift: Parameter = Field(0.0, description="The males' age at full selectivity, less that.")
    left_variance: Positive = Field(description="The variance below that age (years²).")
    right_variance: Positive = Field(1e6, description="The variance above it; large means no dome.")


Selectivity = Annotated[
    TableSelectivity | LogisticSelectivity | DoubleGaussianSelectivity, Field(discriminator="form")
]


class TableMaturity(Settings):
    """Maturity by age. Younger fish are immature, and older ones are all mature."""

    form: Literal["table"] = Field(description="The kind of curve.")
    first_age: int = Field(1, ge=1, description="The age of the first value.")
    proportions: tuple[Share, ...] = Field((), description="The share mature, when unfished.")
    rates: tuple[Share, ...] = Field(
        (), description="In place of `proportions`: the share of the immature that mature."
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        if bool(self.proportions) == bool(self.rates):
            raise ValueError("give either proportions or rates")
        if any(older < younger for younger, older in pairwise(self.proportions)):
            raise ValueError(
                "proportions cannot fall with age; if these are maturation rates, give them "
                "as `rates`"
            )
        return self


class LogisticMaturity(Settings):
    """The share mature in an unfished stock, rising with age."""

    form: Literal["logistic"] = Field(description="The kind of curve.")
    a50: Positive = Field(description="The age at which half are mature.")
    to95: Positive = Field(1.0, description="The further years until 95% are.")
    all_mature_from: int | None = Field(
        None, ge=1, description="The age from which all are mature. Default: `max_age`."
    )


Maturity = Annotated[TableMaturity | LogisticMaturity, Field(discriminator="form")]


SEXES = ("male", "female")
SEASONS = ("pre-spawning", "spawning")
Rate = Annotated[float, Field(gt=0, lt=1)]
Timing = Literal[
    "start", "pre-spawning-catch", "pre-spawning", "between", "spawning-catch", "spawning", "end"
]
Part = Annotated[float, Field(ge=0)]


class SexSettings(Settings):
    """One sex's biology: `[age_structured.male]` and `[age_structured.female]`."""

    M: Positive = Field(description="Natural mortality, per year.")
    L_inf: float = Field(gt=0, description="Von Bertalanffy asymptotic length (cm).")
    k: float = Field(gt=0, description="Von Bertalanffy growth rate, per year.")
    t0: float = Field(lt=1, description="Von Bertalanffy age at zero length.")
    weight_a: float = Field(gt=0, description="a in weight (g) = a × length (cm)^b.")
    weight_b: float = Field(gt=1, lt=5, description="b in the same.")
    maturity: Maturity = Field(description="A table or a logistic.")


class RecruitmentSettings(Settings):
    """Year class strengths, which are 1 unless given or estimated."""

    sd: float = Field(0.6, ge=0, le=3, description="The SD of their logs, past and future.")
    years: Years = Field(
        (), description="The year classes to estimate. They may precede the first catch."
    )
    file: str | None = Field(None, description="A table of known strengths, by `year_class`.")
    column: str = Field("strength", description="The strengths' column.")
    named_by: Literal["spawning", "recruitment"] = Field(
        "spawning", description="A year class is named for the year it was spawned, or turned 1."
    )
    bias_correction: bool | None = Field(
        None, description="Multiply strengths by exp(−sd²/2). Default: only the estimated ones."
    )


class FleetSettings(Settings):
    """A fleet of the catch table: `[age_structured.fleets.NAME]`."""

    selectivity: str | None = Field(
        None, description="The name of its selectivity before spawning. Default: all ages alike."
    )
    mature_only: bool = Field(False, description="Before spawning, it takes only mature fish.")
    spawning_selectivity: str | None = Field(
        None, description="The name of its selectivity among spawning fish. Default: all alike."
    )


class View(Settings):
    """Which fish an observation sees, and when."""

    selectivity: str | None = Field(None, description="A selectivity's name. Default: none.")
    fish: Literal["all", "mature", "spawning"] = Field("all", description="The fish it sees.")
    timing: Timing = Field(
        "pre-spawning",
        description="The year's start or end, the middle of a season, or between the seasons. "
        "`pre-spawning-catch` and `spawning-catch` are the fish that a season's catch comes from.",
    )
    min_age: int = Field(1, ge=1, description="The youngest age it sees.")
    max_age: int | None = Field(None, ge=1, description="The oldest. Default: the plus group.")


class AgeIndexSettings(IndexSettings, View):
    """An abundance index of an age-structured model: `[indices.NAME]`."""

    measure: Literal["biomass", "numbers"] = Field("biomass", description="What it follows.")


class CompositionSettings(View):
    """Proportions at age: `[age_structured.compositions.NAME]`."""

    file: str = Field(
        description="A table of `fishing_year`, `age`, `proportion` and, optionally, `sex` and "
        "`sample_size`. Each year is scaled to sum to 1, and the oldest age is a plus group."
    )
    likelihood: Literal["robust-normal", "lognormal"] = Field(
        "robust-normal", description="Fournier's robust normal, or a lognormal of variance sd²/p."
    )
    sample_size: float | None = Field(
        None, gt=0, description="Robust normal: the effective sample size, in place of the table's."
    )
    sd: Positive = Field(log_uniform(0.001, 3, 0.1), description="Lognormal: its scale.")


class MaturityDataSettings(Settings):
    """Observed shares mature: `[age_structured.maturity_data]`. The data set is `maturity`."""

    file: str = Field(
        description="A table of `fishing_year`, `age`, `proportion` and, unless female, `sex`."
    )
    scale: Positive = Field(
        uniform(0, 1, 0.8), description="The share of mature fish seen as such."
    )
    sd: Positive = Field(log_uniform(0.001, 1, 0.1), description="The SD of an observed share.")


class AgeingErrorSettings(Settings):
    """Misread ages, in the proportions at age."""

    share: float = Field(gt=0, le=0.5, description="The share read a year older; as many younger.")
    from_age: int = Field(2, ge=2, description="The youngest age that is misread.")


class YieldSettings(Settings):
    """MCY and CAY by simulation: `[age_structured.yields]`."""

    limit: Rate = Field(0.2, description="The share of B0 to stay above.")
    risk: Rate = Field(0.1, description="The most of the time that may be spent below it.")
    runs: int = Field(100, ge=10, le=10_000, description="Simulations of each policy.")
    years: int = Field(100, ge=10, le=2000, description="Years counted, after as many to settle.")


class BoundSettings(Settings):
    """Bounded and MIAEL estimates: `[age_structured.bounds]`.

    A rate is a season's catch ÷ the biomass on its ground when it opens. Each limit is a pair, for
    the pre-spawning and spawning seasons.
    """

    max_exploitation: tuple[Rate, Rate] = Field(description="No year's rate was above this.")
    min_exploitation: tuple[Rate, Rate] = Field(description="The highest rate was at least this.")
    simulations: int = Field(500, ge=20, le=20_000, description="Data sets for each trial B0.")


class AgeSettings(Settings):
    """The age- and sex-structured model: `[age_structured]`."""

    max_age: int = Field(ge=3, le=150, description="The plus group. Fish recruit at age 1.")
    B0: Positive | None = Field(None, description="Unfished spawning biomass (t).")
    R0: Positive | None = Field(None, description="In place of B0: unfished recruits, both sexes.")
    steepness: Steepness = Field(0.9, description="Beverton-Holt steepness.")
    male: SexSettings = Field(description="The males' biology.")
    female: SexSettings = Field(description="The females' biology.")
    recruitment: RecruitmentSettings = Field(RecruitmentSettings(), description="Year classes.")
    spawning_season: float = Field(
        0.25,
        ge=0,
        lt=1,
        description="The length of the spawning season, as a share of the year. It comes at "
        "the end of the year. Use 0 for a year with one season.",
    )
    proportion_spawning: float = Field(
        1.0, gt=0, le=1, description="The share of mature fish that spawn in a year."
    )
    spawning_biomass_timing: Literal["mid-season", "start"] = Field(
        "mid-season",
        description="Whether spawning biomass is measured in mid spawning season, or at "
        "the start of the year.",
    )
    spawning_biomass_sexes: Literal["both", "female"] = Field(
        "both", description="The sexes in the reported spawning biomass and B0."
    )
    parents: Literal["both", "female"] = Field(
        "female", description="The sexes whose spawning biomass drives recruitment."
    )
    max_exploitation: tuple[Rate, Rate] = Field(
        (0.8, 0.8),
        description="Caps on the share of fully selected fish caught, before and during spawning.",
    )
    selectivities: dict[str, Selectivity] = Field({}, description="Selectivities, by name.")
    fleets: dict[str, FleetSettings] = Field(min_length=1, description="Fleets, by name.")
    future_shares: dict[str, tuple[Part, Part]] | None = Field(
        None,
        description="Each fleet's share of future catch, before and during spawning. Default: as "
        "in the last five years that had a catch.",
    )
    msy_seasons: Literal["both", "spawning"] = Field(
        "both", description="The seasons that are fished for MSY."
    )
    compositions: dict[str, CompositionSettings] = Field({}, description="Proportions at age.")
    maturity_data: MaturityDataSettings | None = Field(None, description="Shares mature at age.")
    ageing_error: AgeingErrorSettings | None = Field(None, description="Misread ages.")
    yields: YieldSettings | None = Field(None, description="MCY and CAY.")
    bounds: BoundSettings | None = Field(None, description="Bounded and MIAEL estimates.")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.B0 is None) == (self.R0 is None):
            raise ValueError("give either B0 or R0")
        if self.recruitment.years and not self.recruitment.sd:
            raise ValueError("estimated year classes need recruitment.sd above 0")
        if shares := self.future_shares:
            if unknown := set(shares) - set(self.fleets):
                raise ValueError(f"future_shares names {listing(unknown)}, which is not a fleet")
            if not any(map(any, shares.values())):
                raise ValueError("future_shares are all 0")
        return self


class AgeAssessment(AssessmentSettings):
    """An assessment file with an age-structured model."""

    indices: dict[str, AgeIndexSettings] = Field(  # type: ignore[assignment]
        {}, description="Abundance indices, by name."
    )
    age_structured: AgeSettings = Field(description="The model.")

    @model_validator(mode="after")
    def _check_references(self) -> Self:
        model = self.age_structured
        views: dict[str, View] = {**self.indices, **model.compositions}
        named = [view.selectivity for view in views.values()]
        for fleet in model.fleets.values():
            named += [fleet.selectivity, fleet.spawning_selectivity]
        if unknown := {name for name in named if name} - set(model.selectivities):
            raise ValueError(
                f"no selectivity is called {listing(sorted(unknown))}; define it as "
                "[age_structured.selectivities.NAME]"
            )
        for name, view in views.items():
            if not view.min_age <= (view.max_age or model.max_age) <= model.max_age:
                raise ValueError(
                    f"{name}: min_age and max_age must be in order, within the model's"
                )
            if view.fish == "spawning" and view.timing not in ("spawning", "spawning-catch"):
                raise ValueError(
                    f'{name}: spawning fish need timing "spawning" or "spawning-catch"'
                )
        if model.bounds and (not self.indices or any(s.q for s in self.indices.values())):
            raise ValueError("bounded estimates need an index, and every index's q left unset")
        return self
