"""The options of every command, each declared once.

The flags, the argument lists of the docstrings, the settings reference and the warnings about
options that had no effect are all made from these declarations.
"""

from collections.abc import Collection, Iterable

from cpue.errors import Notice
from cpue.options.commands import COMMANDS, OUTPUT
from cpue.options.exports import EXPORTS
from cpue.options.logbooks import LOGBOOKS, PUBLISHING
from cpue.options.models import MODELS
from cpue.options.option import Option
from cpue.options.spelling import spell, spell_command

__all__ = ["OPTIONS", "Option", "options_of", "spell", "spell_command", "unused_notices"]

OPTIONS = (*OUTPUT, *LOGBOOKS, *MODELS, *EXPORTS, *COMMANDS, *PUBLISHING)


def options_of(command: str) -> dict[str, Option]:
    """The options that a command uses, by name."""
    return {option.name: option for option in OPTIONS if command in option.commands}


def is_used(option: Option, features: Collection[str]) -> bool:
    """Whether the option takes effect in a run that has these features."""
    return option.needs is None or any(each in features for each in option.needs.features)


def unused_notices(command: str, given: Iterable[str], features: Collection[str]) -> list[Notice]:
    """Warn of the `given` options that had no effect, with one warning for each reason.

    `features` describes the run: the features of its model, or the names of its export formats.
    """
    options = options_of(command)
    by_reason: dict[str, list[str]] = {}
    for name in given:
        if (option := options.get(name)) is None:
            users = (each for other in OPTIONS if other.name == name for each in other.commands)
            by_reason.setdefault(spell_command(next(users)), []).append(name)
        elif option.needs and not is_used(option, features):
            by_reason.setdefault(option.needs.description, []).append(name)
    return [_unused_notice(names, users) for users, names in by_reason.items()]


def _unused_notice(names: list[str], users: str) -> Notice:
    flagged = {option.name for option in OPTIONS if option.has_flag}
    *others, last = (spell(name) if name in flagged else f"`{name}`" for name in names)
    if others:
        message = f"{', '.join(others)} and {last} were not used, because they apply only to"
    else:
        message = f"{last} was not used, because it applies only to"
    remedy = f"Remove {'them' if others else 'it'}, or check that this is the run that you meant."
    return Notice("option-unused", f"{message} {users}.", remedy)
