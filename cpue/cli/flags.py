"""Make a command's flags and its help from the declarations in `cpue.options`."""

from inspect import Parameter
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from cpue.calling import inside
from cpue.errors import InputError
from cpue.options import Option, options_of
from cpue.options.option import COMMA_LIST, EVERYDAY, PAIRS, REPEATED
from cpue.options.spelling import flag_of

# Typer reads these as plain text, and `to_keywords` finishes the job.
_READ_AS = {COMMA_LIST: str, PAIRS: REPEATED}
_FEWEST_TO_GROUP = 10  # a command with fewer options lists them together


def parameters(command: str) -> list[Parameter]:
    """The signature from which Typer builds the command."""
    options = [option for option in options_of(command).values() if option.has_flag]
    options.sort(key=lambda option: (not option.is_required, option.name == "report"))
    return [_parameter(option) for option in options]


def _parameter(option: Option) -> Parameter:
    kind = _READ_AS.get(option.type, option.type)
    shown: dict[str, Any] = {"help": _help(option), "show_default": False}
    if option.is_argument:
        info = typer.Argument(metavar=option.placeholder, **shown)
    elif option.name == "report":
        info = typer.Option("--no-report", help="Write the tables, but not the report.")
    elif kind is bool:
        info = typer.Option(flag_of(option.name), **shown)
    else:
        info = typer.Option(
            flag_of(option.name),
            metavar=option.placeholder,
            min=0 if option.name == "seed" else None,
            autocompletion=lambda: [name.removesuffix("NAME") for name in choices_of(option)],
            **shown,
        )
    if option.is_required:
        annotation, default = Annotated[kind, info], Parameter.empty
    else:
        annotation, default = Annotated[kind | None, info], None
    return Parameter(option.name, Parameter.KEYWORD_ONLY, default=default, annotation=annotation)


def _help(option: Option, with_choices: bool = False) -> str:
    sentences = [option.help.replace("`", "")]
    is_listed = all(f"`{each}`" in option.help for each in option.choices)
    if with_choices and not is_listed:
        *others, last = choices_of(option)
        sentences.append(f"Choose from {', '.join(others)} or {last}.")
    if option.type in (REPEATED, PAIRS):
        sentences.append("You may repeat this flag.")
    return " ".join([*sentences, option.default_sentence]).strip()


def choices_of(option: Option) -> list[str]:
    """The registries are slow to import, so only help and shell completion call this."""
    if not isinstance(option.choices, str):
        return list(option.choices)
    from cpue.engine.families import FAMILIES
    from cpue.indices.export import FORMATS
    from cpue.models.distribution import FORMS
    from cpue.models.registry import MODELS

    registries = {"models": [*MODELS], "families": [*FAMILIES, *FORMS], "formats": [*FORMATS]}
    return registries[option.choices]


def to_keywords(command: str, flags: dict[str, Any]) -> dict[str, Any]:
    """The flags that were given, as the keywords of the command's function."""
    options, keywords = options_of(command), {}
    for name, value in flags.items():
        if value is None or value is False or value == []:
            continue
        if name == "report":
            value = False  # the flag is --no-report
        elif options[name].type == PAIRS:
            value = pairs(value, flag_of(name))
        elif options[name].type == COMMA_LIST:
            value = [part.strip() for part in value.split(",") if part.strip()]
        keywords[name] = value
    return keywords


def pairs(values: list[str], flag: str) -> dict[str, str]:
    """Repeated `KEY=VALUE` flags as a dict."""
    found: dict[str, str] = {}
    for text in values:
        key, _, value = (part.strip() for part in text.partition("="))
        if not key or not value:
            raise InputError(f"{flag} {text!r} needs a name on each side of '='. Write KEY=VALUE.")
        if found.setdefault(key, value) != value:
            raise InputError(f"{flag} gives {key} twice: {found[key]!r} and {value!r}. Keep one.")
    return found


class Command(TyperCommand):
    """A command whose help lists its options under headings, with the everyday ones first."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        options = options_of(self.name or "")
        params = self.get_params(ctx)
        sections: dict[str, list[tuple[str, str]]] = {"Arguments": [], EVERYDAY: []}
        for param in params:
            heading = EVERYDAY
            if option := options.get(param.name or ""):
                heading = option.heading if len(params) >= _FEWEST_TO_GROUP else EVERYDAY
                if option.choices:
                    param.help = _help(option, with_choices=True)  # type: ignore[attr-defined]
            if row := param.get_help_record(ctx):
                if not param.opts[0].startswith("-"):
                    heading, row = "Arguments", (param.metavar or "", row[1])
                sections.setdefault(heading, []).append(row)
        for heading, rows in sections.items():
            if rows:
                with formatter.section(heading):
                    formatter.write_dl(rows)

    def invoke(self, ctx: Any) -> Any:
        with inside():  # the command prints its own warnings, and they name flags
            return super().invoke(ctx)
