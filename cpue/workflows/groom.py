"""`cpue groom` as a Python call."""

from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

from cpue.logbook import (
    AreaSettings,
    Logbook,
    LogbookSource,
    ReadSettings,
    RuleSource,
    apply_rules,
    load_rules,
    preset_names,
    read_logbook,
)
from cpue.logbook.areas.placing import place_records
from cpue.logbook.files import GROOMING_FILES
from cpue.settings import validate
from cpue.workflows.output import ResultFolder


def groom(
    source: LogbookSource | None = None,
    *,
    rules: RuleSource | None = None,
    out: str | Path | None = None,
    config: str | Path | None = None,
    areas: str | Path | None = None,
    **options: Any,
) -> Logbook:
    """Read logbooks and apply `rules`: a preset's name, a TOML file or a `RuleSet`.

    The result's `records`, `grooming` and `rejected` tables are also written to `out`, if given.
    `options` are reading settings, such as `columns={"catch": "KG"}`. `config` is the TOML
    file of a standardisation, whose `files`, `rules`, `[read]` and `[areas]` apply unless given
    here. `areas` are polygons, in which records with a position but no area are placed.
    """
    placing = AreaSettings()
    if config is None:
        reading = validate(ReadSettings, options, "Reading the logbook")
    else:
        from cpue.workflows.standardisation.settings import build_settings

        settings = build_settings(config, options)
        reading, rules = settings.read, rules or settings.rules
        placing, areas = settings.areas, areas or settings.areas.file
        source = list(settings.files) if source is None else source
    source = [] if source is None else source
    rule_set = None if rules is None else load_rules(rules)
    sources = source if isinstance(source, list | tuple) else [source]
    paths = [Path(path).expanduser() for path in sources if isinstance(path, str | PathLike)]

    def groomed() -> Logbook:
        return apply_rules(place_records(read_logbook(source, reading), areas, placing), rule_set)

    if out is None:
        return groomed()

    named = (config, areas, None if rules in preset_names() else rules)
    paths += [Path(path).expanduser() for path in named if isinstance(path, str | PathLike)]
    folder = ResultFolder(out, paths, command="groom", expected=GROOMING_FILES)
    logbook = groomed()
    used = {
        "read": reading.model_dump(mode="json", exclude_defaults=True),
        "rules": rule_set and rule_set.model_dump(mode="json", exclude_defaults=True),
    }
    folder.write({}, logbook=logbook)
    folder.record(used, logbook.notices, notice_form=str, roles=logbook.roles)
    return replace(logbook, notices=folder.with_notices(logbook.notices))
