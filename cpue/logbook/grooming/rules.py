"""Rules as they are written in TOML, and the presets that ship with the package."""

from os import PathLike
from pathlib import Path
from typing import Annotated, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from cpue.errors import InputError, listing
from cpue.logbook.grooming.syntax import parse
from cpue.settings import Settings, load_settings
from cpue.tables.settings import Code

_PRESETS = Path(__file__).parent / "presets"
_ACTIONS = (
    "drop",
    "keep",
    "require",
    "duplicates",
    "core_fleet",
    "collapse",
    "set",
    "recode",
    "fill",
)


def _checked(text: str) -> str:
    parse(text)
    return text


def _one_as_list(value: object) -> object:
    return [value] if isinstance(value, str) else value


Expression = Annotated[Code, AfterValidator(_checked)]
Columns = Annotated[tuple[str, ...], BeforeValidator(_one_as_list)]


class CoreFleet(Settings):
    """Keep the vessels, divers or clients that fished often enough in enough years."""

    unit: str = Field("vessel", description="The column that names a member of the fleet.")
    min_trips: int = Field(3, ge=1, description="The trips that make a year count.")
    min_years: int = Field(3, ge=1, description="The fishing years that must count.")
    min_catch: float = Field(
        1.0, ge=0, description="The catch that makes a trip count; 0 counts every trip."
    )


class Collapse(Settings):
    """Make one record of those that agree. Catch and the measures of effort are summed."""

    by: Columns = Field(min_length=1, description="The columns that must agree.")
    sum: Columns = Field((), description="More columns to sum.")
    mean: Columns = Field((), description="Columns to average. The rest keep their first value.")
    clear: Columns = Field((), description="Columns to empty, as they describe only one line.")


class Fill(Settings):
    """Fill gaps from related records: with their commonest code, or their median number."""

    column: str = Field(description="The column whose gaps are filled.")
    by: Columns = Field(
        min_length=1, description="The columns that relate records, such as `trip`."
    )


class Rule(Settings):
    """One step of grooming. It has a name and exactly one action."""

    name: str = Field(min_length=1, description="What the grooming table calls this rule.")
    drop: Expression | None = Field(None, description="Remove records for which this is true.")
    keep: Expression | None = Field(None, description="Remove records unless this is true.")
    require: Columns | None = Field(None, description="Remove records with a gap in any of these.")
    duplicates: Columns | None = Field(
        None, description="Keep the first of the records that agree in these; `[]` means in all."
    )
    core_fleet: CoreFleet | None = Field(None, description="Remove records outside the core fleet.")
    collapse: Collapse | None = Field(None, description="Combine records.")
    set: dict[str, Expression] | None = Field(
        None, description="Give columns, new or old, the values of expressions, all at once."
    )
    recode: dict[str, dict[str, Code]] | None = Field(
        None, description="For each column, the codes to replace and their replacements."
    )
    fill: Fill | None = Field(None, description="Fill gaps from related records.")
    where: Expression | None = Field(None, description="Apply the rule only where this is true.")
    optional: bool = Field(
        False, description="Skip the rule, and say so, if no column plays a role that it needs."
    )

    @model_validator(mode="after")
    def _one_action(self) -> Self:
        if sum(getattr(self, action) is not None for action in _ACTIONS) != 1:
            raise ValueError(f"the rule {self.name!r} needs exactly one of: {', '.join(_ACTIONS)}")
        return self


class RuleSet(Settings):
    """Rules, applied in order."""

    description: str = Field("", description="What the rules are for.")
    rule: tuple[Rule, ...] = Field(min_length=1, description="The rules, each a `[[rule]]` table.")


RuleSource = RuleSet | str | PathLike[str]


def preset_names() -> list[str]:
    return sorted(path.stem for path in _PRESETS.glob("*.toml"))


def preset_path(name: str) -> Path:
    if name not in preset_names():
        raise InputError(
            f"{name!r} is neither a preset nor a file of rules. The presets are: "
            f"{listing(preset_names())}."
        )
    return _PRESETS / f"{name}.toml"


def load_rules(rules: RuleSource) -> RuleSet:
    """The rules that a preset's name or a TOML file stands for."""
    if isinstance(rules, RuleSet):
        return rules
    is_file = str(rules) not in preset_names() and (Path(rules).suffix or Path(rules).is_file())
    return load_settings(RuleSet, Path(rules) if is_file else preset_path(str(rules)))
