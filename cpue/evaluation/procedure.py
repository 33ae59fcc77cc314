"""A management procedure: an index, a rule, and how and when the rule is applied."""

import runpy
from collections.abc import Callable, Iterator, Mapping
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeAlias

import numpy as np
from pydantic import Field, model_validator

from cpue.errors import InputError, listing
from cpue.evaluation.rules import Constant, Evidence, Function, Functions, Rule, Working
from cpue.experiment.scores import describe_failure
from cpue.experiment.settings import Candidate
from cpue.indices import INDEX_TYPES
from cpue.models import ModelSpec
from cpue.models.registry import BY_FORMULA, MODELS
from cpue.options import spell
from cpue.settings import Settings, validate
from cpue.simulator import Controls


class Rotation(Settings):
    groups: int = Field(3, ge=2, description="Groups of areas, of which one is closed at a time.")
    years: int = Field(1, ge=1, description="Years for which a group stays closed.")
    width: int = Field(
        1,
        ge=1,
        description=(
            "Number of neighbouring areas in a block. Blocks are assigned to the "
            "groups in rotation."
        ),
    )

    def closed(self, areas: int, years_managed: int) -> np.ndarray:
        turn = years_managed // self.years % self.groups
        return np.arange(areas) // self.width % self.groups == turn


class Spatial(Settings):
    regions: Annotated[int, Field(ge=2)] | dict[str, tuple[int, int]] | None = Field(
        None,
        description="Regions that each have a quota: a number of equal stretches, or NAME = "
        "[first area, last area], counted along the coast from 1.",
    )
    shares: tuple[Annotated[float, Field(gt=0)], ...] | None = Field(
        None,
        description="Each region's share of the quota. Default: its share of the last five years' "
        "catch at the first review.",
    )
    rule_by_region: bool = Field(
        False,
        description=(
            "Apply the rule to each region's own index, starting from `shares`. "
            "Otherwise one quota is set for the stock and divided by `shares`."
        ),
    )
    spreading: float | None = Field(
        None,
        ge=1,
        description="The most that an area may yield, as a multiple of an even share of its "
        "region's quota.",
    )
    rotation: Rotation | None = Field(None, description="Close groups of areas in turn.")

    @property
    def names(self) -> list[str]:
        """The names of the regions, if there are any."""
        if isinstance(self.regions, int):
            return [str(number + 1) for number in range(self.regions)]
        return list(self.regions or ())

    def region_of(self, areas: int) -> np.ndarray:
        """Each area's region, as a position in `names`."""
        if not isinstance(self.regions, dict):
            return np.arange(areas) * (self.regions or 1) // areas
        positions = np.zeros(areas, int)
        for position, (first, last) in enumerate(self.regions.values()):
            positions[first - 1 : last] = position
        return positions

    def controls(self, quotas: np.ndarray, areas: int, years_managed: int) -> Controls:
        """One year's controls, from `quotas` in kg for each region or for the whole coast."""
        region = self.region_of(areas)
        closed = np.zeros(areas, bool)
        if self.rotation:
            closed = self.rotation.closed(areas, years_managed)
        caps = None
        if self.spreading:
            open_areas = np.bincount(region, ~closed).clip(1)
            caps = self.spreading * (quotas / open_areas)[region]
        return Controls(closed, caps, *((region, quotas) if self.regions else ()))

    def faults(self, areas: int) -> Iterator[str]:
        """Describe any settings that do not suit a coast with this many areas."""
        if isinstance(self.regions, int) and self.regions > areas:
            yield f"regions: there are only {areas} areas; ask for fewer regions"
        if isinstance(self.regions, dict):
            ends = sorted(self.regions.values())
            starts = [1, *(last + 1 for _, last in ends)]
            if starts != [*(first for first, _ in ends), areas + 1] or any(a > b for a, b in ends):
                seen = listing(f"{first} to {last}" for first, last in ends)
                yield f"regions: they must hold each of areas 1 to {areas} once (saw {seen})"
        if self.rotation and (self.rotation.groups - 1) * self.rotation.width >= areas:
            yield f"rotation: {areas} areas leave a group empty; lower groups or width"

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.regions is not None and (len(self.names) < 2 or "all" in self.names):
            raise ValueError("name two or more regions, and none of them 'all'")
        if self.regions is None and (self.shares or self.rule_by_region):
            raise ValueError("shares and rule_by_region need `regions`")
        if self.shares is not None and len(self.shares) != len(self.names):
            raise ValueError(f"give one share for each of the {len(self.names)} regions")
        if self.shares and abs(sum(self.shares) - 1) > 0.011:
            raise ValueError(f"the shares add up to {sum(self.shares):g}; make that 1")
        return self


RAW, TRUTH = "raw", "true-biomass"
BUILT_IN = (RAW, TRUTH, *MODELS, BY_FORMULA.name)
_ONE_TREND = ("glm", "glmm", "glmm-sp", "glmm-ar")


class Limits(Settings):
    """Limits on the quota and its change, applied in the order listed."""

    min_change: float = Field(
        0,
        ge=0,
        lt=1,
        description=(
            "The smallest proportional change that is made. At 0.05, a change of "
            "under 5% leaves the quota as it is."
        ),
    )
    max_increase: float | None = Field(
        None,
        ge=0,
        description=(
            "The largest proportional increase at a review. It does not apply when "
            "the current quota is 0."
        ),
    )
    max_decrease: float | None = Field(
        None, ge=0, le=1, description="The largest proportional decrease at a review."
    )
    minimum: float = Field(0, ge=0, le=1e9, description="The lowest quota, in tonnes.")
    maximum: float = Field(1e9, gt=0, le=1e9, description="The highest quota, in tonnes.")

    def apply(self, quota: float, evidence: Evidence, working: Working) -> float:
        now, rise, cut = evidence.quota, self.max_increase, self.max_decrease
        if 0 < abs(quota - now) < self.min_change * now:
            quota = working.note(
                f"A change of under {100 * self.min_change:g}% is not made (t)", now
            )
        if rise is not None and quota > now * (1 + rise) > 0:
            quota = working.note(f"Held to a rise of {100 * rise:g}% (t)", now * (1 + rise))
        if cut is not None and quota < now * (1 - cut):
            quota = working.note(f"Held to a cut of {100 * cut:g}% (t)", now * (1 - cut))
        if quota < (least := self.minimum * evidence.share):
            quota = working.note("Raised to the minimum (t)", least)
        if quota > (most := self.maximum * evidence.share):
            quota = working.note("Lowered to the maximum (t)", most)
        return quota

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if self.minimum > self.maximum:
            raise ValueError("minimum is above maximum")
        return self


class Tuning(Settings):
    parameter: str = Field(
        description="The rule's parameter to tune, such as `tonnes` or `target`."
    )
    between: tuple[float, float] = Field(description="The lowest and highest values to try.")
    risk: float = Field(
        gt=0,
        lt=1,
        description=(
            "The acceptable proportion of managed years, over all cases, in which the "
            "stock is below the limit."
        ),
    )
    limit: Literal["soft", "hard"] = Field(
        "soft", description="The biomass limit to which `risk` refers."
    )
    steps: int = Field(
        5,
        ge=2,
        le=50,
        description=(
            "Number of evenly spaced values to try. The interval in which the risk is "
            "crossed is then divided into this many steps."
        ),
    )

    @property
    def values(self) -> list[float]:
        return np.linspace(*self.between, self.steps).tolist()

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if self.between[0] >= self.between[1]:
            raise ValueError("write between = [low, high]")
        return self


class Procedure(Settings):
    index: str = Field(
        "glmm",
        min_length=1,
        description="A named model, `formula`, `raw` (catch per diver day), `true-biomass`, or the "
        "name of a function that you supply.",
    )
    model: dict[str, Any] = Field(
        {}, description="Further settings of that model, as in `[model]` when standardising."
    )
    index_type: str | None = Field(
        None, description="The type of index that the rule uses. Default: the model's usual type."
    )
    landings: bool = Field(
        True, description="Give `depletion` each year's landings as its catch history."
    )
    reference_years: tuple[int, int] | None = Field(
        None,
        description="The first and last fishing years over which the index is scaled to a "
        "geometric mean of 1. Default: its first three.",
    )
    rule: Rule = Field(discriminator="kind", description="The harvest control rule.")
    lag: int = Field(
        1,
        ge=0,
        le=20,
        description=(
            "Years by which the data lag. At 1, the 2030 quota is based on data up to 2028."
        ),
    )
    interval: int = Field(1, ge=1, le=200, description="Years from one review to the next.")
    limits: Limits = Field(Limits.model_validate({}), description="Limits on the quota's change.")
    spatial: Spatial = Field(
        Spatial.model_validate({}), description="Spatial controls on the catch."
    )
    tune: Tuning | None = Field(
        None, description="Tune one of the rule's parameters to meet a stated risk."
    )

    @property
    def needs_index(self) -> bool:
        return not isinstance(self.rule, Constant)

    @property
    def candidate(self) -> Candidate | None:
        """The built-in model that produces the index, if there is one."""
        if self.index not in (*MODELS, BY_FORMULA.name):
            return None
        name = self.index if self.index in MODELS else None
        return Candidate.model_validate(ModelSpec.model_validate(self.model | {"model": name}))

    @property
    def function_names(self) -> list[str]:
        """The names of the functions that the user must supply."""
        of_rule = [self.rule.name] if isinstance(self.rule, Function) else []
        return of_rule if self.index in BUILT_IN else [*of_rule, self.index]

    def tuned_to(self, value: float) -> "Procedure":
        assert self.tune is not None
        rule = _with_parameter(self.rule.model_dump(), self.tune.parameter, value)
        source = f"With {self.tune.parameter} = {value:g}"
        return self.model_copy(
            update={"rule": validate(type(self.rule), rule, source), "tune": None}
        )

    @model_validator(mode="before")
    @classmethod
    def _fill_in(cls, values: Any) -> Any:
        """Allow a rule to be given by name alone, and to omit the parameter that will be tuned."""
        if not isinstance(values, Mapping):
            return values
        rule, tune = values.get("rule"), values.get("tune")
        rule = {"kind": rule} if isinstance(rule, str) else rule
        if isinstance(rule, Mapping) and isinstance(tune, Mapping):
            name, between = tune.get("parameter"), tune.get("between")
            if isinstance(name, str) and isinstance(between, list | tuple) and between:
                rule = _with_parameter(rule, name, between[0])
        return {**values, "rule": rule} if rule else values

    @model_validator(mode="after")
    def _check(self) -> Self:
        if "model" in self.model:
            raise ValueError("name the model in `index`, and keep `model` for its settings")
        if (self.index == BY_FORMULA.name) and not self.model.get("formula"):
            raise ValueError("give the formula as model.formula")
        candidate = self.candidate
        if candidate is None and (self.model or self.index_type):
            raise ValueError(f"{self.index} is not a model, so remove `model` and `index_type`")
        if candidate and candidate.period != "year":
            raise ValueError("a rule needs a yearly index; remove model.period")
        if self.index_type not in (None, *INDEX_TYPES):
            raise ValueError(f"index_type must be one of {listing(INDEX_TYPES)}")
        has_one_trend = self.index in _ONE_TREND and not self.model.get("formula")
        if self.spatial.rule_by_region and self.needs_index and has_one_trend:
            raise ValueError(
                f"{self.index} gives every region the same trend; for rule_by_region, use "
                "glmm-region, space-time, depletion or raw"
            )
        if self.reference_years and self.reference_years[0] > self.reference_years[1]:
            raise ValueError("write reference_years = [first, last]")
        if self.tune and self.tune.parameter in ("smoothing", "years"):
            raise ValueError("a count of years cannot be tuned; give each its own procedure")
        return self


def _with_parameter(rule: Mapping[str, Any], name: str, value: float) -> dict[str, Any]:
    if rule.get("kind") == "function" and isinstance(own := rule.get("parameters", {}), Mapping):
        return {**rule, "parameters": {**own, name: value}}
    return {**rule, name: value}


FunctionSource: TypeAlias = Functions | str | PathLike[str] | None


def read_functions(source: FunctionSource) -> tuple[dict[str, Callable[..., Any]], list[Path]]:
    """Return the user's functions by name, and the Python file, if any, that defined them."""
    if source is None:
        return {}, []
    if isinstance(source, str | PathLike):
        path = Path(source).expanduser()
        if not path.is_file():
            raise InputError(f"{path} is not a file. Give {spell('functions')} a Python file.")
        try:
            defined = runpy.run_path(str(path))
        except Exception as error:
            raise InputError(f"{path} cannot be run: {describe_failure(error)}. Fix it.") from error
        return {name: value for name, value in defined.items() if callable(value)}, [path]
    if not isinstance(source, Mapping) or not all(map(callable, source.values())):
        raise InputError("`functions` holds something else. Give {name: function}, or a file.")
    if taken := [name for name in source if name in BUILT_IN]:
        raise InputError(f"An index is called {taken[0]!r} already. Rename your function.")
    return dict(source), []


def name_functions(values: dict[str, Any], functions: dict[str, Callable[..., Any]]) -> None:
    """Move each function that was given as a `rule` or an `index` to `functions`, in place."""
    procedures = values.get("procedures")
    tables = [values.get("shared"), *(procedures.values() if isinstance(procedures, dict) else ())]
    for table in (each for each in tables if isinstance(each, dict)):
        for key in ("rule", "index"):
            if callable(function := table.get(key)):
                name = getattr(function, "__name__", key)
                while name in BUILT_IN or functions.setdefault(name, function) is not function:
                    name += "_"
                table[key] = {"kind": "function", "name": name} if key == "rule" else name
