"""Write docs/settings.md from the settings classes: python docs/build_settings.py"""

import json
from collections.abc import Iterator
from pathlib import Path
from types import NoneType
from typing import Annotated, Any, Literal, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from cpue.assessment.age.settings import AgeAssessment
from cpue.assessment.biomass.settings import BiomassAssessment
from cpue.assessment.length.settings import LengthAssessment
from cpue.assessment.settings import AssessmentSettings, Prior
from cpue.evaluation.settings import EvaluationSettings
from cpue.experiment.settings import ExperimentSettings
from cpue.logbook.grooming.rules import RuleSet
from cpue.models.lengths.samples import LengthFrequencySettings
from cpue.simulator.scenario import Scenario
from cpue.workflows.standardise.settings import StandardiseSettings

INTRODUCTION = """# Settings

Every TOML setting, with its default. `python docs/build_settings.py` writes this page.

A file may start with `format_version = 1`. Paths are relative to the file. An unknown name or a
value out of range is an error, and all faults are reported together.
"""
FILES: dict[str, type[BaseModel]] = {
    "Standardising": StandardiseSettings,
    "Grooming rules": RuleSet,
    "Length frequencies": LengthFrequencySettings,
    "Scenarios": Scenario,
    "Experiments": ExperimentSettings,
    "Evaluations": EvaluationSettings,
    "Assessments": AssessmentSettings,
    "Priors": Prior,
    "Biomass dynamics": BiomassAssessment,
    "Length-based models": LengthAssessment,
    "Age-structured models": AgeAssessment,
}
TYPE_NAMES = {bool: "true or false", int: "integer", float: "number", str: "text", Path: "path"}
BOUNDS = {"ge": "≥", "gt": ">", "le": "≤", "lt": "<"}


def link(heading: str) -> str:
    return f"[{heading.lower()}](#{heading.lower().replace(' ', '-')})"


class Reference:
    def __init__(self) -> None:
        self.homes = {model: link(heading) for heading, model in FILES.items()}

    def text(self) -> str:
        lines = [INTRODUCTION, *(f"- {link(heading)}" for heading in FILES)]
        for heading, model in FILES.items():
            lines += ["", f"## {heading}", *self.section(model, "", heading)]
        return "\n".join(lines) + "\n"

    def section(self, model: type[BaseModel], table: str, heading: str) -> Iterator[str]:
        if table:
            yield from ("", f"### `[{table}]`")
        parent = model.__bases__[0]
        shared = parent.model_fields if parent in self.homes else {}
        if shared:
            yield from ("", f"All the settings of {self.homes[parent].removeprefix('as ')}, and:")
        yield from ("", "| Setting | Value | Default | Meaning |", "|---|---|---|---|")
        nested: list[tuple[type[BaseModel], str]] = []
        for name, field in model.model_fields.items():
            if name in shared and shared[name].annotation == field.annotation:
                continue
            name = field.alias or name
            path = f"{table}.{name}".lstrip(".")
            value = self.describe(field.annotation, path, heading, nested) + bounds(field)
            cells = f"`{name}`", value, default(field), field.description or ""
            yield "| " + " | ".join(cell.replace("|", "\\|") for cell in cells) + " |"
        for inner, path in nested:
            yield from self.section(inner, path, heading)

    def describe(self, kind: Any, path: str, heading: str, nested: list[Any]) -> str:
        origin, arguments = get_origin(kind), get_args(kind)
        if origin is Annotated:
            return self.describe(arguments[0], path, heading, nested)
        if origin is Literal:
            return ", ".join(f"`{each}`" for each in arguments)
        if origin in (tuple, list):
            inner = f"[{path}]" if is_settings(arguments[0]) else path
            return f"list of {self.describe(arguments[0], inner, heading, nested)}"
        if origin is dict:
            return f"table of {self.describe(arguments[1], f'{path}.NAME', heading, nested)}"
        if arguments:
            choices = (each for each in arguments if each is not NoneType)
            return " or ".join(
                dict.fromkeys(self.describe(c, path, heading, nested) for c in choices)
            )
        if not is_settings(kind):
            return TYPE_NAMES.get(kind, "any")
        if kind in self.homes:
            return self.homes[kind]
        self.homes[kind] = f"as `[{path}]` in {link(heading)}"
        nested.append((kind, path))
        return f"`[{path}]`, below"


def is_settings(kind: Any) -> bool:
    return get_origin(kind) is None and isinstance(kind, type) and issubclass(kind, BaseModel)


def bounds(field: FieldInfo) -> str:
    limits = [
        f"{sign} {number(getattr(each, key))}"
        for each in field.metadata
        for key, sign in BOUNDS.items()
        if getattr(each, key, None) is not None
    ]
    return " " + ", ".join(limits) if limits else ""


def number(value: float) -> str:
    """Four digits have no comma, as they may be a year."""
    return f"{value:,.10g}" if abs(value) >= 10_000 else f"{value:g}"


def default(field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    value = field.get_default(call_default_factory=True)
    if isinstance(value, Prior):
        value = value.model_dump(exclude_defaults=True)
    items = value if isinstance(value, tuple | list) else [value]
    if value in (None, (), [], {}, "") or any(isinstance(each, BaseModel) for each in items):
        return ""
    return f"`{as_toml(value)}`"


def as_toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {as_toml(each)}" for key, each in value.items()) + "}"
    if isinstance(value, tuple | list):
        return f"[{', '.join(map(as_toml, value))}]"
    return json.dumps(value, ensure_ascii=False, default=str)


if __name__ == "__main__":
    Path(__file__).with_name("settings.md").write_text(Reference().text(), encoding="utf-8")
