"""What the declaration of an option holds. This package imports no numerical library."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

EVERYDAY = "Everyday options"
REPORT = "Report"
COMMA_LIST = tuple[str, ...]  # as in --index base,area
REPEATED = list[str]  # the flag is given once for each item
PAIRS = dict[str, str]  # the flag is given once for each KEY=VALUE

_METAVARS = {int: "N", float: "NUMBER", Path: "FILE", COMMA_LIST: "NAME[,NAME]"}


@dataclass(frozen=True)
class Need:
    """What a run must have for an option to take effect: any one of `features`."""

    features: tuple[str, ...]
    description: str  # completes "It applies only to ..."


@dataclass(frozen=True)
class Option:
    """One option, which is a Python keyword, and usually a flag and a TOML setting too.

    Attributes:
        name: The keyword. The flag is the same, with hyphens.
        type: What the flag takes.
        help: Whole sentences, for `--help`, the docstring and the settings reference.
        metavar: What stands for the value in `--help`, if the type does not say enough.
        default: The default, in words.
        choices: The values that the shell completes, or the name of a registry that holds them.
        python: A further sentence for the docstring alone.
        commands: The commands that use it.
        needs: The models or export formats that use it, if only some do.
        setting: Its place in a standardisation's TOML file, such as `model.knots`.
        heading: The heading under which `--help` lists it.
        has_flag: Whether the command line offers it.
        is_argument: Whether it is the command's positional argument.
        is_required: Whether the command line insists on it.
    """

    name: str
    type: Any
    help: str
    metavar: str = ""
    default: str = ""
    choices: tuple[str, ...] | str = ()
    python: str = ""
    commands: tuple[str, ...] = ()
    needs: Need | None = None
    setting: str = ""
    heading: str = ""
    has_flag: bool = True
    is_argument: bool = False
    is_required: bool = False

    @property
    def placeholder(self) -> str:
        return self.metavar or _METAVARS.get(self.type, "NAME")

    @property
    def default_sentence(self) -> str:
        return f"Default: {self.default}." if self.default else ""


def group(
    heading: str, commands: tuple[str, ...], *options: Option, table: str = "", **shared: Any
) -> list[Option]:
    """Options that share a heading, commands and a TOML table, unless they give their own."""
    return [
        replace(
            option,
            heading=option.heading or heading,
            commands=option.commands or commands,
            setting=option.setting or (f"{table}.{option.name}" if table else ""),
            **shared,
        )
        for option in options
    ]
