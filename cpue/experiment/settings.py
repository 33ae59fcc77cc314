"""The settings of an experiment, and the scenario that they give each run."""

import itertools
import math
import zlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from cpue.errors import InputError, listing
from cpue.indices import INDEX_TYPES
from cpue.models import ModelSpec
from cpue.settings import Settings, validate
from cpue.simulator import Scenario


class Candidate(ModelSpec):
    """A model under test."""

    label: str | None = Field(
        None,
        min_length=1,
        description="The model's name in the results. Default: the name of the model.",
    )
    indices: tuple[str, ...] | None = Field(
        None,
        min_length=1,
        description="Index types to score for this model. Default: the experiment's `indices`.",
    )
    cases: tuple[str, ...] | None = Field(
        None,
        min_length=1,
        description="The named cases to which this model is fitted. Default: all cases.",
    )
    true_landings: bool = Field(
        False, description="Give `depletion` every year's true catch as its catch history."
    )
    survey: bool = Field(
        False, description="Correct the index with the survey that `[scenario.survey]` describes."
    )

    @property
    def title(self) -> str:
        return self.label or (f"{self.name}-survey" if self.survey else self.name)

    @property
    def spec(self) -> ModelSpec:
        return ModelSpec.model_validate(self.model_dump(include=set(ModelSpec.model_fields)))

    @model_validator(mode="before")
    @classmethod
    def _from_name(cls, value: Any) -> Any:
        if isinstance(value, ModelSpec):
            return value.model_dump()
        return {"model": value} if isinstance(value, str) else value


class Subsets(Settings):
    most_biased: int | None = Field(
        None,
        ge=1,
        description="Runs per case in the most biased subset. Default: 40 of every 240 runs.",
    )
    least_hyperdepleted: int | None = Field(
        None,
        ge=1,
        description=(
            "Number of runs per case in the least hyper-depleted subset. Default: 35 of every 240 "
            "runs."
        ),
    )


class AssessmentLoop(Settings):
    """Settings for assessing the true catches with each index, and with a perfect index."""

    biomass_dynamics: dict[str, Any] | None = Field(
        None,
        description="The model, as in an assessment file. By default it has the simulated "
        "dynamics and M, and estimates κ or r under a lognormal prior (median 0.4, log SD 1).",
    )
    process_error: bool = Field(
        False,
        description="Estimate process error, unless `biomass_dynamics` says otherwise. With "
        "`format_version = 2`, the default is `true`.",
    )
    index: dict[str, Any] = Field(
        {"cv": 0.05},
        description=(
            "Settings of the index, as in an assessment's `[indices.cpue]`. They apply to every "
            "index, and the indices' own standard errors are not used."
        ),
    )
    limit: float = Field(
        0.2,
        gt=0,
        lt=1,
        description="The share of unfished biomass below which a stock is depleted.",
    )
    compiled: bool = Field(True, description="Has no effect: assessments need no compiling.")


class Design(Settings):
    """Which fisheries are simulated, in an experiment or an evaluation."""

    runs: int = Field(20, ge=1, le=100_000, description="Replicates of each case.")
    seed: int = Field(1, ge=0, description="Seed for all random draws.")
    scenario: Scenario = Field(
        Scenario.model_validate({}), description="Scenario settings that all runs share."
    )
    ranges: dict[str, tuple[float, float]] = Field(
        {}, description="Scenario settings drawn uniformly for each replicate: NAME = [low, high]."
    )
    sweep: dict[str, tuple[Any, ...]] = Field(
        {}, description="Scenario settings and their values; every combination is a case."
    )
    cases: dict[str, dict[str, Any]] = Field(
        {}, description="Named cases, each with its own scenario settings; crossed with the sweep."
    )
    runs_by_case: dict[str, Annotated[int, Field(ge=1)]] = Field(
        {}, description="Named cases that stop at fewer replicates than `runs`: NAME = count."
    )

    @field_validator("ranges", "sweep", mode="before")
    @classmethod
    def _flatten(cls, value: Any) -> Any:
        return dict(dotted(value)) if isinstance(value, Mapping) else value

    @field_validator("cases")
    @classmethod
    def _flatten_cases(cls, cases: dict[str, dict[str, Any]]) -> dict[str, dict[str, Any]]:
        return {name: dict(dotted(values)) for name, values in cases.items()}

    @model_validator(mode="after")
    def _check(self) -> Self:
        faults = [*self._own_faults(), *self._design_faults()]
        if faults:
            raise ValueError("\n  ".join(faults))
        return self

    def _own_faults(self) -> Iterator[str]:
        yield from ()

    def _design_faults(self) -> Iterator[str]:
        known = dict(dotted(self.scenario.model_dump()))
        if known.pop("seed") != Scenario.model_fields["seed"].default:
            yield "scenario.seed: each replicate has its own; set `seed` at the top of the file"
        for name in self.runs_by_case:
            if name not in self.cases:
                yield f"runs_by_case.{name}: there is no such case; name one under [cases]"
        in_cases = {f"cases.{name}": values for name, values in self.cases.items()}
        for section, values in {"ranges": self.ranges, "sweep": self.sweep, **in_cases}.items():
            for name in values:
                if name not in known:
                    part = name.rpartition(".")[2]
                    choices = [each for each in known if each.endswith(f".{part}")] or known
                    yield f"{section}.{name}: no such setting can vary; use {listing(choices, 40)}"
                elif section != "sweep" and name in self.sweep:
                    yield f"{section}.{name}: it is in the sweep too; keep one"
        for name, (low, high) in self.ranges.items():
            if low > high:
                yield f"ranges.{name}: {low:g} is above {high:g}; write [low, high]"
            if isinstance(known.get(name), int) and (low % 1 or high % 1):
                yield f"ranges.{name}: needs whole numbers (saw {low:g}, {high:g})"
        for name, levels in self.sweep.items():
            if not levels or any(levels.count(level) > 1 for level in levels):
                yield f"sweep.{name}: give one or more values, each once (saw {list(levels)})"


class ExperimentSettings(Design):
    title: str = Field("Simulation experiment", description="The heading of the report.")
    models: tuple[Candidate, ...] = Field(
        tuple(Candidate.model_validate(name) for name in ("glm", "space-time")),
        description=(
            "Model names, or tables of model settings. Runs are assigned to subsets by the bias "
            "of the first model's first index."
        ),
    )
    indices: tuple[str, ...] | None = Field(
        None,
        min_length=1,
        description="Index types to score; by default, each model's usual one.",
    )
    draws: int = Field(
        200,
        ge=20,
        description="Number of posterior draws for indices that are computed by simulation.",
    )
    subsets: Subsets = Field(Subsets.model_validate({}), description="The sizes of the subsets.")
    hypotheses: bool = Field(False, description="Test the findings of FAR 2017/57 on the results.")
    published: str | None = Field(
        None,
        description="Path of a table of published biases, to compare with those of the subsets.",
    )

    assessment: AssessmentLoop | None = Field(
        None, description="Pass each index to a biomass-dynamics assessment."
    )

    def index_types(self, candidate: Candidate) -> tuple[str, ...]:
        usual = candidate.named.default_index
        return tuple(dict.fromkeys(candidate.indices or self.indices or [usual]))

    @property
    def _has_survey(self) -> bool:
        return bool(self.scenario.survey.sites) or "survey.sites" in varied_settings(self)

    def _own_faults(self) -> Iterator[str]:
        titles = [candidate.title for candidate in self.models]
        for title in sorted({title for title in titles if titles.count(title) > 1}):
            yield f"models: two are called {title!r}; drop one, or give each a `label`"
        if self.models and self.models[0].cases:
            yield "models: the first is the reference for every run; put one without `cases` first"
        for candidate in self.models:
            if candidate.true_landings and candidate.model != "depletion":
                yield f"models: {candidate.title} has no use for true_landings; only depletion has"
            if candidate.survey and not self._has_survey:
                yield f"models: {candidate.title} needs a survey; set sites in [scenario.survey]"
            for name in sorted(set(candidate.cases or ()) - set(self.cases)):
                yield f"models: there is no case {name!r}; name one under [cases]"
        asked = {kind for candidate in self.models for kind in self.index_types(candidate)}
        for kind in sorted(asked - set(INDEX_TYPES)):
            yield f"indices: there is no index {kind!r}; use {listing(INDEX_TYPES)}"


def dotted(values: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Nested settings under names such as `stock.areas`."""
    for name, value in values.items():
        if isinstance(value, Mapping):
            yield from dotted(value, f"{prefix}{name}.")
        else:
            yield f"{prefix}{name}", value


_MOST_RUNS = 100_000


@dataclass(frozen=True)
class Run:
    number: int
    replicate: int
    case: str
    scenario: Scenario
    named_case: str = ""  # its name under `cases`, without the swept settings


def plan_runs(settings: Design) -> list[Run]:
    """Every case for replicate 1, then for replicate 2, and so on.

    A replicate has the same seed and draws in every case, so cases differ only by their settings.
    """
    count = (
        settings.runs * max(len(settings.cases), 1) * math.prod(map(len, settings.sweep.values()))
    )
    if count > _MOST_RUNS:
        raise InputError(
            f"There are {count:,} runs, over the limit of {_MOST_RUNS:,}. Ask for fewer "
            "replicates, or a smaller sweep."
        )
    cases, shared = _cases(settings), dict(dotted(settings.scenario.model_dump()))
    for end in (0, 1):
        limits = {name: bounds[end] for name, bounds in settings.ranges.items()}
        _scenario(shared | limits, "ranges")
    runs: list[Run] = []
    for replicate in range(1, settings.runs + 1):
        drawn = _draw(settings, shared, replicate)
        for case, (name, fixed) in cases.items():
            if replicate <= settings.runs_by_case.get(name, settings.runs):
                scenario = _scenario(shared | drawn | fixed, f"Case {case!r}")
                runs.append(Run(len(runs) + 1, replicate, case, scenario, name))
    return runs


def varied_settings(settings: Design) -> list[str]:
    """The names of the scenario settings that are not the same in every run."""
    in_cases = itertools.chain.from_iterable(settings.cases.values())
    return list(dict.fromkeys([*settings.sweep, *in_cases, *settings.ranges]))


def comparable_design(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Recorded settings under dotted names, with the orders by which runs are numbered."""
    order = {f"the order of {name}": list(settings.get(name, {})) for name in ("cases", "sweep")}
    return dict(dotted(settings)) | order


def _cases(settings: Design) -> dict[str, tuple[str, dict[str, Any]]]:
    """By label: the named case that each comes from, and its settings."""
    cases = {}
    for name, fixed in (settings.cases or {"": {}}).items():
        for levels in itertools.product(*settings.sweep.values()):
            swept = dict(zip(settings.sweep, levels, strict=True))
            parts = [
                str(level) if setting == "dynamics" else f"{setting.rpartition('.')[2]} = {level}"
                for setting, level in swept.items()
            ]
            label = ", ".join(filter(None, [name, *parts])) or settings.scenario.dynamics
            cases[label] = name, fixed | swept
    return cases


def _draw(settings: Design, shared: Mapping[str, Any], replicate: int) -> dict[str, Any]:
    def stream(name: str) -> np.random.Generator:
        # With a stream for each setting, adding a range leaves the others' draws as they were.
        return np.random.default_rng([settings.seed, replicate, zlib.crc32(name.encode())])

    drawn: dict[str, Any] = {"seed": int(stream("seed").integers(10**9))}
    for name, (low, high) in settings.ranges.items():
        if isinstance(shared[name], int):
            drawn[name] = int(stream(name).integers(int(low), int(high), endpoint=True))
        else:
            drawn[name] = stream(name).uniform(low, high)
    return drawn


def _scenario(values: Mapping[str, Any], source: str) -> Scenario:
    nested: dict[str, Any] = {}
    for name, value in values.items():
        section, _, setting = name.rpartition(".")
        (nested.setdefault(section, {}) if section else nested)[setting] = value
    return validate(Scenario, nested, source)
