"""The defaults that differ between versions of the settings.

To change a default without changing anyone's results, add a row to `CHANGED_DEFAULTS`, and to the
table in docs/upgrading.md.

A result folder records every setting's value, and no version. Its settings are therefore read as
version 1, which affects only those that were added after the folder was written.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Literal

from cpue.settings import plain, settings_version

Command = Literal["standardise", "assess", "experiment", "evaluate", "simulate", "lengths"]
Table = dict[str, Any]


@dataclass(frozen=True)
class ChangedDefault:
    """A setting's default in each version. None leaves it to the setting's own declaration.

    The default goes into each of the `tables` that the settings have, if `applies` accepts it.
    Both names are dotted. In `tables`, "" is the whole file, and `*` is every item of a list or
    table. Any table that `name` passes through is added.
    """

    command: Command
    tables: str
    name: str
    version_1: Any = None
    version_2: Any = None
    applies: Callable[[Table], bool] = lambda _: True


def _has_formula(model: Table) -> bool:
    """A model with no formula has no smooths, so its saved runs serve under either version."""
    return any(str(name).endswith("formula") and text for name, text in model.items())


CHANGED_DEFAULTS = (
    # In version 1, the reading of s() depends on the formula: see `cpue.compat.models`.
    ChangedDefault("standardise", "", "model.smooths", version_2="penalised"),
    ChangedDefault(
        "experiment", "models.*", "smooths", version_2="penalised", applies=_has_formula
    ),
    ChangedDefault(
        "evaluate", "procedures.*.model", "smooths", version_2="penalised", applies=_has_formula
    ),
    ChangedDefault("assess", "", "sampler.extra_divergent_at_cap", version_1=0.15),
    ChangedDefault("assess", "biomass_dynamics", "process_error", version_2=True),
    ChangedDefault("experiment", "assessment", "process_error", version_2=True),
    ChangedDefault(
        "evaluate",
        "procedures.*.rule",
        "biomass_dynamics.process_error",
        version_2=True,
        applies=lambda rule: rule.get("kind") == "hockey-stick",
    ),
)


def with_defaults(
    command: Command, values: Mapping[str, Any], source: object = "Settings"
) -> Table:
    """A copy of a command's settings that states the defaults of their `format_version`.

    Call it after flags and keywords have been laid over the settings, and before validating them.
    """
    version, stated = settings_version(values, source), plain(values)
    stated.pop("format_version", None)
    for row in CHANGED_DEFAULTS:
        default = row.version_1 if version == 1 else row.version_2
        if row.command == command and default is not None:
            for table in filter(row.applies, _find(stated, row.tables)):
                _set_default(table, row.name, default)
    return stated


def _find(value: Any, name: str) -> Iterator[Table]:
    """The tables of that dotted name. A value of the wrong type is left for validation."""
    first, _, rest = name.partition(".")
    if isinstance(value, list) and first == "*":
        value = dict(enumerate(value))
    if not isinstance(value, dict):
        return
    if not name:
        yield value
        return
    for inner in value.values() if first == "*" else [value.get(first)]:
        yield from _find(inner, rest)


def _set_default(table: Table, name: str, default: Any) -> None:
    first, _, rest = name.partition(".")
    if not rest:
        table[name] = default if table.get(name) is None else table[name]
    elif isinstance(inner := table.setdefault(first, {}), dict):
        _set_default(inner, rest, default)
