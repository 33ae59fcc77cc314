"""The settings of an evaluation."""

from collections.abc import Iterator, Mapping
from typing import Any

from pydantic import Field, model_validator

from cpue.compat.defaults import with_defaults
from cpue.errors import listing
from cpue.evaluation.procedure import TRUTH, Procedure
from cpue.experiment.settings import Design
from cpue.settings import Settings, lay_over, validate

_HISTORY_YEARS, _YEARS = 10, 20


class Conditioning(Settings):
    """Paths are relative to the settings file."""

    result: str = Field(description="The folder of `cpue standardise --model depletion`.")
    catch_history: str = Field(
        description="A table of `fishing_year` and `catch` in tonnes, from the start of fishing."
    )
    unfished_tonnes: float | None = Field(
        None,
        gt=0,
        description=(
            "The prior median of unfished biomass, in tonnes. Default: 15 times the "
            "mean annual catch."
        ),
    )
    unfished_sd: float = Field(
        1, gt=0, le=3, description="The log SD of the prior on unfished biomass."
    )
    productivity: float | None = Field(
        None,
        gt=0,
        le=5,
        description="The prior median of κ or r, as a mean over the unfished stock. Default: that "
        "of the result's recovery rates.",
    )
    productivity_sd: float = Field(
        0.7, gt=0, le=2, description="The log SD of the prior on productivity."
    )
    index_error: float = Field(
        0.05, ge=0.005, le=2, description="A log SD that is added to the index's own errors."
    )


class EvaluationSettings(Design):
    title: str = Field("Management procedures", description="The heading of the report.")
    history_years: int = Field(
        _HISTORY_YEARS,
        ge=2,
        le=199,
        description="Years fished under the scenario's own quota, before the procedures take over.",
    )
    years: int = Field(_YEARS, ge=1, le=198, description="Years under the procedures.")
    starting_quota: float | None = Field(
        None,
        ge=0,
        le=1e9,
        description=(
            "The quota, in tonnes, when the procedures begin. Default: the quota in "
            "the last year of the history."
        ),
    )
    procedures: dict[str, Procedure] = Field(min_length=1, description="The procedures, by name.")
    shared: dict[str, Any] = Field(
        {}, description="Settings of every procedure, unless it gives its own."
    )
    benchmark: str | None = Field(
        None,
        description=(
            "The procedure with which the others are compared. Default: the first "
            "that uses `true-biomass`, or else the first listed."
        ),
    )
    target: float = Field(
        0.4, gt=0, lt=1, description="The target biomass, as a proportion of unfished biomass."
    )
    soft_limit: float = Field(
        0.2, gt=0, lt=1, description="The soft limit, as a proportion of unfished biomass."
    )
    hard_limit: float = Field(
        0.1, gt=0, lt=1, description="The hard limit, as a proportion of unfished biomass."
    )
    draws: int = Field(
        40,
        ge=20,
        description="Number of posterior draws for indices that are computed by simulation.",
    )
    conditioning: Conditioning | None = Field(
        None, description="Fit the operating model to a real fishery."
    )

    @property
    def benchmark_name(self) -> str:
        perfect = (n for n, p in self.procedures.items() if p.index == TRUTH and p.needs_index)
        return self.benchmark or next(perfect, next(iter(self.procedures)))

    def as_tuned(self, values: Mapping[str, float]) -> dict[str, Procedure]:
        """The procedures, with the tuned value of each that has one."""
        tuned = {name: self.procedures[name].tuned_to(value) for name, value in values.items()}
        return self.procedures | tuned

    @model_validator(mode="before")
    @classmethod
    def _fill_in(cls, values: Any) -> Any:
        """Copy the `shared` settings into each procedure, and set the scenario's length."""
        if not isinstance(values, Mapping):
            return values
        values = _with_shared(values)
        parts = values.get("history_years", _HISTORY_YEARS), values.get("years", _YEARS)
        scenario = values.get("scenario", {})
        if all(isinstance(part, int) for part in parts) and isinstance(scenario, Mapping):
            values["scenario"] = {"years": sum(parts), **scenario}
        return values

    def _own_faults(self) -> Iterator[str]:
        varied = {*self.ranges, *self.sweep, *(n for case in self.cases.values() for n in case)}
        if self.scenario.years != self.history_years + self.years or "years" in varied:
            yield "scenario.years: remove it; set history_years and years at the top of the file"
        if "first_year" in varied:
            yield "first_year: it cannot vary; set it under [scenario]"
        if not self.hard_limit < self.soft_limit < self.target:
            yield "hard_limit, soft_limit and target must rise in that order"
        if self.benchmark not in (None, *self.procedures):
            yield f"benchmark: no procedure has that name; use one of {listing(self.procedures)}"
        if "" in self.procedures:
            yield "procedures: give each a name"


def evaluation_settings(values: Mapping[str, Any], source: object) -> EvaluationSettings:
    """Validate the settings, with the defaults of their `format_version`."""
    stated = with_defaults("evaluate", _with_shared(values), source)
    return validate(EvaluationSettings, stated, source)


def _with_shared(values: Mapping[str, Any]) -> dict[str, Any]:
    """The settings, with those under `shared` given to each procedure."""
    shared, procedures = values.get("shared"), values.get("procedures")
    if not (isinstance(shared, Mapping) and isinstance(procedures, Mapping)):
        return dict(values)
    procedures = {
        name: lay_over(shared, own, _merges) if isinstance(own, Mapping) else own
        for name, own in procedures.items()
    }
    return {**values, "shared": {}, "procedures": procedures}


def _merges(name: str, own: Mapping[str, Any]) -> bool:
    """A rule of another kind, or a list of regions, replaces the shared one."""
    return "kind" not in own and name != "regions"
