"""Harvest control rules: from the evidence to a proposed quota, in tonnes."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import Annotated, Any, Literal, Self, TypeAlias

import numpy as np
import pandas as pd
from pydantic import Field, model_validator

from cpue.errors import InputError, Notice
from cpue.experiment.stock_status import fit_assessment
from cpue.settings import Settings


@dataclass(frozen=True, eq=False)
class Evidence:
    """All that a manager knows at a review. Weights are in tonnes.

    Attributes:
        year: The fishing year whose quota is to be set.
        index: By fishing year, as a multiple of its geometric mean in the reference years.
        catch: The landings by fishing year. Like the index, they stop at the procedure's lag.
        quota: The quota now in force.
        starting_quota: The quota when the procedure took over.
        region: `all`, or the region whose quota is to be set. The rest are then the region's.
        share: The region's share of any tonnage that is stated for the whole stock.
    """

    year: int
    index: pd.Series
    catch: pd.Series
    quota: float
    starting_quota: float | None
    region: str = "all"
    share: float = 1.0

    def recent(self, years: int) -> pd.Series:
        """The index in its last `years` years, less any of them that have no value."""
        return self.index[self.index.index > self.index.index[-1] - years]

    def tonnes(self, stated: float | None) -> float:
        """The tonnage stated in the rule, or the starting quota if none is stated."""
        if stated is not None:
            return stated * self.share
        if self.starting_quota is None:
            raise InputError(
                "The rule has no `tonnes`, so it is scaled to the quota at which the procedure "
                "began. Set `starting_quota` at the top of the evaluation's settings."
            )
        return self.starting_quota


@dataclass
class Working:
    """Each step from the evidence to the quota, in words and as a number."""

    steps: list[tuple[str, float]] = field(default_factory=list)
    notices: list[Notice] = field(default_factory=list)

    def note(self, text: str, value: float) -> float:
        self.steps.append((text, float(value)))
        return float(value)


def span(years: pd.Index) -> str:
    return f"{years[0]}" if len(years) == 1 else f"{years[0]}–{years[-1]}"


Functions: TypeAlias = Mapping[str, Callable[..., Any]]

_Smoothing = Annotated[
    int, Field(ge=1, le=50, description="Latest years over which the index is averaged.")
]
_Multiplier = Annotated[
    float, Field(ge=0, le=1000, description="A multiplier on `tonnes`, or on the starting quota.")
]


def _level(evidence: Evidence, smoothing: int, working: Working) -> float:
    recent = evidence.recent(smoothing)
    text = f"Relative index, {'mean of ' if len(recent) > 1 else ''}{span(recent.index)}"
    return working.note(text, recent.mean())


class Constant(Settings):
    kind: Literal["constant"] = Field(description="The same quota in every year.")
    tonnes: float | None = Field(
        None,
        ge=0,
        le=1e9,
        description="The constant quota, in tonnes. Default: the starting quota.",
    )
    multiplier: _Multiplier = 1

    def propose(self, evidence: Evidence, working: Working, _: Functions) -> float:
        return working.note("Constant catch (t)", self.multiplier * evidence.tonnes(self.tonnes))


class Target(Settings):
    kind: Literal["target"] = Field(description="Move the quota until the index is on target.")
    target: float = Field(gt=0, description="The target value of the relative index.")
    gain: float = Field(
        0.5, ge=0, le=100, description="At 0.5, an index 10% under target cuts the quota by 5%."
    )
    smoothing: _Smoothing = 1

    def propose(self, evidence: Evidence, working: Working, _: Functions) -> float:
        level = _level(evidence, self.smoothing, working)
        ratio = working.note(f"Ratio to the target of {self.target:g}", level / self.target)
        factor = max(1 + self.gain * (ratio - 1), 0)
        working.note(f"Factor: 1 + {self.gain:g} × (ratio − 1), and at least 0", factor)
        return working.note("Factor × current quota (t)", factor * evidence.quota)


class Slope(Settings):
    kind: Literal["slope"] = Field(description="Move the quota with the index's recent trend.")
    years: int = Field(5, ge=2, le=50, description="Latest years through which a line is fitted.")
    gain: float = Field(
        1, ge=0, le=100, description="At 1, a log slope of −0.05 a year cuts the quota by 5%."
    )
    target_slope: float = Field(
        0,
        ge=-1,
        le=1,
        description=(
            "The yearly slope of the log index at which the quota is unchanged. A positive value "
            "aims to rebuild the stock."
        ),
    )

    def propose(self, evidence: Evidence, working: Working, _: Functions) -> float:
        recent = evidence.recent(self.years)
        if len(recent) < 2:
            raise InputError(
                f"The index has one value in its last {self.years} years, and a slope needs two. "
                "Raise the rule's `years`."
            )
        slope = np.polyfit(recent.index - recent.index[-1], np.log(recent), 1)[0]
        working.note(f"Slope of the log index over {span(recent.index)}, per year", slope)
        factor = max(1 + self.gain * (slope - self.target_slope), 0)
        text = f"Factor: 1 + {self.gain:g} × (slope − {self.target_slope:g}), and at least 0"
        working.note(text, factor)
        return working.note("Factor × current quota (t)", factor * evidence.quota)


class Plateau(Settings):
    kind: Literal["plateau"] = Field(
        description="Hold the quota over a range of the index, and reduce it below that range."
    )
    tonnes: float | None = Field(
        None, ge=0, le=1e9, description="The quota on the plateau. Default: the starting quota."
    )
    multiplier: _Multiplier = 1
    closure: float = Field(0, ge=0, description="The relative index at which the quota is 0.")
    left: float = Field(gt=0, description="The relative index at which the plateau begins.")
    right: float | None = Field(
        None,
        gt=0,
        description="The relative index at which the plateau ends. Default: no upper end.",
    )
    rise: float = Field(
        1, ge=0, le=100, description="At 1, an index 10% past `right` adds 10% to the quota."
    )
    smoothing: _Smoothing = 1

    def propose(self, evidence: Evidence, working: Working, _: Functions) -> float:
        level = _level(evidence, self.smoothing, working)
        height = working.note("Plateau (t)", self.multiplier * evidence.tonnes(self.tonnes))
        if level <= self.closure:
            text, factor = f"the index is at or under the closure point of {self.closure:g}", 0.0
        elif level < self.left:
            text = f"(index − {self.closure:g}) ÷ ({self.left:g} − {self.closure:g})"
            factor = (level - self.closure) / (self.left - self.closure)
        elif self.right is None or level <= self.right:
            text, factor = "the index is on the plateau", 1.0
        else:
            text = f"1 + {self.rise:g} × (index ÷ {self.right:g} − 1)"
            factor = 1 + self.rise * (level / self.right - 1)
        return working.note(
            "Factor × plateau (t)", working.note(f"Factor: {text}", factor) * height
        )

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if not self.closure < self.left <= (self.right or np.inf):
            raise ValueError("the points must run closure < left ≤ right")
        return self


class HockeyStick(Settings):
    kind: Literal["hockey-stick"] = Field(
        description="Take a share of the biomass that an assessment of the index estimates."
    )
    harvest_rate: float = Field(
        gt=0,
        lt=1,
        description="The proportion of biomass taken when the stock is above `trigger`.",
    )
    trigger: float = Field(
        0.4,
        gt=0,
        le=1,
        description=(
            "The estimated biomass, as a proportion of unfished, below which the harvest rate is "
            "reduced."
        ),
    )
    closure: float = Field(
        0.1,
        ge=0,
        lt=1,
        description="The proportion of unfished biomass at which the harvest rate reaches 0.",
    )
    biomass_dynamics: dict[str, Any] = Field(
        {}, description="The model, as in an assessment file. Default: Schaefer."
    )
    index: dict[str, Any] = Field(
        {"cv": 0.1}, description="Settings of the index, as in an assessment's `[indices.cpue]`."
    )

    def propose(self, evidence: Evidence, working: Working, _: Functions) -> float:
        catch, index = (
            pd.DataFrame({"fishing_year": series.index, name: series.to_numpy()})
            for name, series in (("catch", evidence.catch), ("index", evidence.index))
        )
        fit = fit_assessment(catch, index, self.biomass_dynamics, self.index)
        working.notices += fit.notices
        last = fit.trajectory.iloc[-1]
        year = last["fishing_year"]
        biomass = working.note(f"Assessed biomass in {year} (t)", last["spawning_biomass"])
        status = working.note("As a share of unfished", last["stock_status"])
        ramp = np.clip((status - self.closure) / (self.trigger - self.closure), 0, 1)
        text = f"(share − {self.closure:g}) ÷ ({self.trigger:g} − {self.closure:g})"
        working.note(f"Factor: {text}, held within 0 and 1", ramp)
        text = f"Factor × harvest rate of {self.harvest_rate:g} × biomass (t)"
        return working.note(text, ramp * self.harvest_rate * biomass)

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if self.closure >= self.trigger:
            raise ValueError("closure must be below trigger")
        return self


class Function(Settings):
    kind: Literal["function"] = Field(description="A Python function of your own.")
    name: str = Field(
        min_length=1, description="The name of the function, among those that you supply."
    )
    parameters: dict[str, float] = Field(
        {}, description="Keyword arguments that are passed to the function."
    )

    def propose(self, evidence: Evidence, working: Working, functions: Functions) -> float:
        quota = functions[self.name](evidence, **self.parameters)
        if isinstance(quota, bool) or not isinstance(quota, Real) or not 0 <= float(quota) < 1e12:
            raise InputError(
                f"The rule {self.name} returned {quota!r:.60}. Return a quota in tonnes, 0 or more."
            )
        return working.note(f"From the function {self.name} (t)", float(quota))


Rule: TypeAlias = Constant | Target | Slope | Plateau | HockeyStick | Function
