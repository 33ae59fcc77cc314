"""The options of every command, each declared once.

The flags, the argument lists of the docstrings, the settings reference and the warnings about
options that had no effect are all made from these declarations.
"""

from collections.abc import Collection, Iterable
from dataclasses import replace
from typing import TYPE_CHECKING

from cpue.errors import Notice
from cpue.options.commands import AUDIT, COMMANDS, OUTPUT, PROJECTS
from cpue.options.exports import EXPORTS
from cpue.options.logbooks import LOGBOOKS, PUBLISHING
from cpue.options.models import MODELS
from cpue.options.option import REPORT, Option
from cpue.options.spelling import spell, spell_command

if TYPE_CHECKING:
    from pydantic import BaseModel

__all__ = [
    "OPTIONS",
    "UNUSED",
    "Option",
    "given_in",
    "options_of",
    "spell",
    "spell_command",
    "unused_notices",
]

UNUSED = "option-unused"  # the code of the warning


def _shared_with_audit(option: Option) -> Option:
    """`audit` takes every option of `compare`, though it words a few in its own way."""
    if "compare" not in option.commands or option.name in {each.name for each in AUDIT}:
        return option
    return replace(option, commands=(*option.commands, "audit"))


def _shared_with_characterise(option: Option) -> Option:
    """`characterise` reads, grooms and publishes records as `standardise` does."""
    is_shared = option.name in ("logbook", "config", "rules", "out", "report", "progress", "title")
    is_shared |= option.name == "areas" or option.setting.split(".")[0] in ("read", "public")
    if is_shared and "standardise" in option.commands:
        return replace(option, commands=(*option.commands, "characterise"))
    return option


def _shared_with_projects(option: Option) -> Option:
    """`init` takes the reading options, and `run` those for publishing."""
    if option.setting.startswith("read."):
        return replace(option, commands=(*option.commands, "init"))
    if option in PUBLISHING and option.has_flag:
        return replace(option, commands=(*option.commands, "run"))
    return option


_DECLARED = (*OUTPUT, *LOGBOOKS, *MODELS, *EXPORTS, *COMMANDS, *PUBLISHING)
_SHARED = map(_shared_with_characterise, map(_shared_with_projects, _DECLARED))
OPTIONS = (*map(_shared_with_audit, _SHARED), *AUDIT, *PROJECTS)


def options_of(command: str) -> dict[str, Option]:
    """The options that a command uses, by name."""
    return {option.name: option for option in OPTIONS if command in option.commands}


def given_in(settings: "BaseModel") -> list[str]:
    """The names of the settings that the user chose.

    A stored copy of the settings lists every one, and is known by its Nones, which a user cannot
    write in TOML. In such a copy, only values that differ from their defaults were chosen.
    """
    values = {name: value for name, value in settings if name in settings.model_fields_set}
    if any(value is None for value in values.values()):
        changed = settings.model_dump(exclude_defaults=True)
        values = {name: value for name, value in values.items() if name in changed}
    return [name for name, value in values.items() if value is not False and value not in ((), {})]


def unused_notices(command: str, given: Iterable[str], features: Collection[str]) -> list[Notice]:
    """Warn of the `given` options that had no effect, with one warning for each reason.

    `features` describes the run: the features of its models, or the names of its export formats.
    """
    options = options_of(command)
    by_users: dict[str, list[Option]] = {}
    for name in given:
        option = options.get(name) or next((each for each in OPTIONS if each.name == name), None)
        if option and name not in options:
            by_users.setdefault(spell_command(option.commands[0]), []).append(option)
        elif option and option.needs and not set(option.needs.features) & set(features):
            by_users.setdefault(option.needs.description, []).append(option)
    return [_unused_notice(unused, users) for users, unused in by_users.items()]


def _unused_notice(options: list[Option], users: str) -> Notice:
    *others, last = (spell(each.name) if each.has_flag else f"`{each.name}`" for each in options)
    if others:
        message = f"{', '.join(others)} and {last} were not used, because they apply only to"
    else:
        message = f"{last} was not used, because it applies only to"
    remedy = f"Remove {'them' if others else 'it'}, or check that this is the run that you meant."
    could_matter = any(option.heading != REPORT for option in options)  # a title could not
    return Notice(UNUSED, f"{message} {users}.", remedy, warning=could_matter)
