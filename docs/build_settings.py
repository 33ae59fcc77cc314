"""Write docs/settings.md from the options and settings classes: python docs/build_settings.py"""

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
from cpue.cli.flags import choices_of
from cpue.evaluation.settings import EvaluationSettings
from cpue.experiment.settings import ExperimentSettings
from cpue.logbook.grooming.rules import RuleSet
from cpue.models.lengths.samples import LengthFrequencySettings
from cpue.options import OPTIONS, Option, options_of
from cpue.options.spelling import flag_of
from cpue.simulator.scenario import Scenario
from cpue.tables import TableSettings
from cpue.workflows.project.settings import ProjectSettings, SeriesExtras
from cpue.workflows.standardise.settings import StandardiseSettings

INTRODUCTION = """# Settings

Use this page to look up a setting for a TOML file, or the flag that does the same job. In Python,
a flag is a keyword with underscores: `--year-start-month 4` is `year_start_month=4`. Flags and
keywords override the file. An option that your model or export format does not use gets a warning.

Start each file with `format_version = 2`. Paths are relative to the file. An unknown name, or a
value out of range, is an error.

<!-- Written by `python docs/build_settings.py`. -->
"""
FILES: dict[str, type[BaseModel]] = {
    "Standardising": StandardiseSettings,
    "Projects": ProjectSettings,
    "Series of a project": SeriesExtras,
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
COMMANDS = {
    "Length frequencies": "lengths",
    "Scenarios": "simulate",
    "Experiments": "experiment",
    "Evaluations": "evaluate",
    "Assessments": "assess",
}
OTHER_FLAGS = "Other flags"
TYPE_NAMES = {bool: "true or false", int: "integer", float: "number", str: "text", Path: "path"}
BOUNDS = {"ge": "≥", "gt": ">", "le": "≤", "lt": "<"}


def link(heading: str) -> str:
    return f"[{heading.lower()}](#{heading.lower().replace(' ', '-')})"


def declared(heading: str, path: str) -> Option | None:
    """The option that stands for the setting at `path`, if there is one."""
    if path.removeprefix("survey_read.") in TableSettings.model_fields:
        path = path.replace("survey_read.", "read.")
    if heading == "Standardising" or path.startswith("read."):
        return next((option for option in OPTIONS if option.setting == path), None)
    option = options_of(COMMANDS.get(heading, "")).get(path)
    return option if option and not option.is_argument else None


def meaning(field: FieldInfo, option: Option | None) -> str:
    """A setting that is a declared option has no description of its own."""
    if field.description or option is None:
        return field.description or ""
    sentences = [option.help, "" if default(field) else option.default_sentence]
    if isinstance(option.choices, str):  # a registry, whose names the type does not show
        sentences.append(f"Choose from {', '.join(f'`{each}`' for each in choices_of(option))}.")
    if option.needs:
        sentences.append(f"For {option.needs.description}.")
    return " ".join(filter(None, sentences))


def row(*cells: str) -> str:
    return "| " + " | ".join(cell.replace("|", "\\|") for cell in cells) + " |"


def table_of(headings: list[str], rows: list[list[str]]) -> list[str]:
    if not any(cells[-1] for cells in rows):  # a table with no flags has no column for them
        headings, rows = headings[:-1], [cells[:-1] for cells in rows]
    return ["", row(*headings), "|---" * len(headings) + "|", *(row(*cells) for cells in rows)]


class Reference:
    def __init__(self) -> None:
        self.homes = {model: link(heading) for heading, model in FILES.items()}
        self.first_given: dict[tuple[str, ...], str] = {}  # where each row first appears
        self.flags_given: set[int] = set()

    def text(self) -> str:
        lines = [INTRODUCTION, *(f"- {link(heading)}" for heading in [*FILES, OTHER_FLAGS])]
        for heading, model in FILES.items():
            lines += ["", f"## {heading}", *self.section(model, "", heading)]
        return "\n".join([*lines, *self.other_flags()]) + "\n"

    def section(self, model: type[BaseModel], table: str, heading: str) -> Iterator[str]:
        """One table's settings, and then its sub-tables. No row is written twice."""
        parent = model.__bases__[0]
        inherited = parent.model_fields if parent in self.homes else {}
        if inherited:
            home = self.homes[parent].removeprefix("as ")
            yield from ("", f"This takes all the settings of {home}, as well as these.")
        here = f"`[{table}]` in {link(heading)}" if table else link(heading)
        rows, repeated, sub_tables = [], {}, []
        for name, field in model.model_fields.items():
            if name in inherited and inherited[name].annotation == field.annotation:
                continue
            if name == tag_of(model) and table:  # the heading gives it
                continue
            path = f"{table.strip('[]')}.{field.alias or name}".lstrip(".")
            option, nested = declared(heading, path), []
            value = self.describe(field.annotation, path, heading, nested) + bounds(field)
            cells = (f"`{field.alias or name}`", value, default(field), meaning(field, option))
            is_only_a_table = len(nested) == 1 and " or " not in value and not tag_of(nested[0][0])
            needed = " It is required." if field.is_required() else ""
            sub_tables += [(*each, cells[3] + needed if is_only_a_table else "") for each in nested]
            has_flag = option and option.has_flag and table != "survey_read"
            flag = f"`{flag_of(option.name)}`" if option and has_flag else ""
            self.flags_given.add(id(option))
            if is_only_a_table and not flag:
                continue
            if (first := self.first_given.setdefault(cells, here)) != here:
                repeated.setdefault(first, []).append(cells[0])
            else:
                rows.append([*cells, flag])
        if rows:
            yield from table_of(["Setting", "Value", "Default", "Meaning", "Flag"], rows)
        if repeated:
            parts = (f"{', '.join(names)} (see {first})" for first, names in repeated.items())
            yield from ("", f"These settings are described above: {'; '.join(parts)}.")
        for inner, path, introduction in sub_tables:
            title = f"### `[{path}]`"
            if tag := tag_of(inner):
                field = inner.model_fields[tag]
                title += f" with `{tag} = {as_toml(get_args(field.annotation)[0])}`"
                introduction = field.description or ""
            yield from ("", title, *(["", introduction] if introduction else []))
            yield from self.section(inner, path, heading)

    def other_flags(self) -> list[str]:
        rows = [
            [
                f"`{flag_of(option.name)}`",
                ", ".join(f"`{each}`" for each in option.commands),
                f"{option.help} {option.default_sentence}".strip(),
            ]
            for option in OPTIONS
            if option.has_flag and not (option.is_argument or option.setting)
            if id(option) not in self.flags_given and option.name not in ("out", "report", "config")
        ]
        introduction = (
            "These flags have no setting of their own. Nor do `--out`, which says where results "
            "go, `--no-report`, which skips the report, and `--config`, which names the TOML file."
        )
        table = table_of(["Flag", "Commands", "Meaning"], rows)
        return ["", f"## {OTHER_FLAGS}", "", introduction, *table]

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


def tag_of(model: type[BaseModel]) -> str | None:
    """The setting, such as `kind`, whose one allowed value chooses this table among several."""
    for name, field in model.model_fields.items():
        if get_origin(field.annotation) is Literal and len(get_args(field.annotation)) == 1:
            return name
    return None


def bounds(field: FieldInfo) -> str:
    limits = {
        sign: number(getattr(each, key))
        for each in field.metadata
        for key, sign in BOUNDS.items()
        if getattr(each, key, None) is not None
    }
    if limits.keys() == {"≥", "≤"}:
        return f", {limits['≥']} to {limits['≤']}"
    return " " + ", ".join(f"{sign} {value}" for sign, value in limits.items()) if limits else ""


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
