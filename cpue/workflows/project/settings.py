"""A project file: shared settings, the series that are laid over them, and the later steps."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from cpue.errors import InputError, Notice, listing
from cpue.indices.status import StatusRule
from cpue.logbook import RuleSet, load_rules, preset_names
from cpue.models.distribution import is_delta
from cpue.options import options_of
from cpue.public.settings import PublicSettings, with_public
from cpue.settings import Settings, lay_over, plain, read_settings, validate
from cpue.workflows.standardise.settings import Config, StandardiseSettings, anchor_paths

Table = dict[str, Any]

TO_SETTLE = "TO SETTLE"  # starts a comment in which `init` leaves a doubt
ONLY_SERIES = "main"  # the series of a file that has no [series.NAME] table
_NAME = re.compile(r"\w[\w .+-]{0,59}(?<![ .])")  # it names a folder on any system
_SHORT_FORMS = {"model": "model", "areas": "file", "index": "types"}
_FOR_ALL_SERIES = ("format_version", "public")
_RECORDS = ("format_version", "files", "read", "rules", "areas", "public")


def _one_as_list(value: object) -> object:
    return [value] if isinstance(value, str) else value


class SeriesExtras(Settings):
    """What a `[series.NAME]` table may hold besides the settings of a standardisation."""

    keep: Annotated[tuple[str, ...], BeforeValidator(_one_as_list)] = Field(
        (),
        description="A condition that chooses the series' records, such as `\"method == 'BT'\"`, "
        "or a list of them. It is applied after the shared rules.",
    )
    extra_rules: str | RuleSet | None = Field(
        None,
        description="More grooming rules, which are applied last: the name of a preset, a TOML "
        "file, or the rules themselves.",
    )


class OutsideSeries(Settings):
    """An index that was made elsewhere, to be shown beside the project's own."""

    file: str = Field(
        description="A table of years and index values, perhaps with their errors, or the result "
        "folder of a standardisation or of a project."
    )
    title: str = Field("", description="Its label in figures. The default is its name.")
    series: str | None = Field(
        None, description="The series, if there are several. A project's default is its main one."
    )
    column: str | None = Field(None, description="The table's column of index values.")
    index_type: str | None = Field(None, description="The type of index, if there are several.")
    region: str = Field("all", description="The region, if there are several.")
    public: bool = Field(
        False, description="Whether you vouch that the series may appear in a public folder."
    )


class Step(Settings):
    series: str | None = Field(
        None, description="The series to use. The default is the main series."
    )


class StatusStep(Step, StatusRule):
    """Stock status from the index alone."""

    catch: str | None = Field(
        None,
        description="A table of the stock's catch by fishing year. The default is the catch in "
        "the logbook.",
    )


class AssessStep(Step):
    """A stock assessment that is fitted to one series."""

    settings: str = Field(description="The assessment's TOML file.")
    mpd: bool = Field(False, description="Stop at the posterior mode, and do not sample.")


class QuotaStep(Step):
    """The quota that a management procedure gives for one series."""

    evaluation: str = Field(description="An evaluation's result folder, or its TOML settings.")
    current: float | dict[str, float] = Field(
        description="The quota now in force, in tonnes, or a table of each region's."
    )
    procedure: str | None = Field(None, description="The procedure, if there are several.")
    catch: str | None = Field(None, description="The landings, for a rule that needs them.")
    year: int | None = Field(None, description="The fishing year of the quota.")


class ProjectSettings(Settings):
    """What a project file may hold besides the settings of a standardisation."""

    series: dict[str, Table] = Field(
        default_factory=dict,
        description="A table for each series, which is laid over the shared settings.",
    )
    main_series: str | None = Field(
        None,
        description="The series that the others are scaled to, and that later steps use. The "
        "default is the first.",
    )
    outside: dict[str, OutsideSeries] = Field(
        default_factory=dict, description="A table for each outside series."
    )
    status: StatusStep | None = Field(None, description="Stock status from the index alone.")
    audit: Table | None = Field(
        None, description="An audit of one `series`, with any keywords of `cpue.audit`."
    )
    assess: AssessStep | None = Field(None, description="A stock assessment.")
    quota: QuotaStep | None = Field(None, description="A quota.")


class _Shared(Settings):
    """The shared settings that the project uses itself."""

    title: str = "CPUE analysis"
    description: str = ""
    previous: str | None = None
    public: PublicSettings | None = None


@dataclass(frozen=True)
class Plan:
    """A project file that has been read. Each series' own settings are checked when it is run."""

    own: ProjectSettings
    shared: Table  # with paths that are relative to the working folder
    path: Path | None
    title: str
    description: str
    previous: Path | None
    public: PublicSettings | None
    exported: str | None  # the only series to export, if [export] names one

    @property
    def names(self) -> list[str]:
        return list(self.own.series) or [ONLY_SERIES]

    @property
    def main(self) -> str:
        return self.own.main_series or self.names[0]

    def locate(self, file: str) -> Path:
        return (self.path.parent if self.path else Path()) / Path(file).expanduser()

    def label(self, name: str) -> str:
        if name in self.own.outside:
            return self.own.outside[name].title or name
        return str(self.own.series.get(name, {}).get("title") or name)

    def records(self) -> Table:
        """The settings that read and groom the whole fishery's records."""
        values = self.shared if self.shared.get("files") else self.series(self.main)
        return {name: values[name] for name in _RECORDS if name in values}

    def series(self, name: str) -> Table:
        """The settings of one series, as `standardise` takes them."""
        own, where = plain(self.own.series.get(name, {})), f"[series.{name}]"
        if misplaced := [key for key in _FOR_ALL_SERIES if key in own]:
            raise InputError(
                f"{where} sets {listing(misplaced)}, which applies to the whole project. Move it "
                "above the first table."
            )
        extras = {key: own.pop(key) for key in SeriesExtras.model_fields if key in own}
        options = options_of("standardise")
        for key in own.keys() - StandardiseSettings.model_fields.keys():
            remedy = "Check its spelling and section."
            if key in options and options[key].setting:
                remedy = f"Write it as {options[key].setting}."
            raise InputError(f"{where} has no setting {key!r}. {remedy}")
        own = _in_full(own, self.path)
        values = lay_over(self.shared, _with_removals(own, self.shared), _is_merged)
        if self.exported not in (None, name) and "export" not in own:
            values.pop("export")
        model = values.get("model")
        if isinstance(model, dict) and "presence_formula" not in own.get("model", ()):
            family = own.get("model", {}).get("family")
            if family and not is_delta(str(family)):  # the shared formula is for other series
                values = lay_over(values, {("model", "presence_formula"): None})
        if extras:
            added = validate(SeriesExtras, extras, where)
            values["rules"] = self._with_rules(values.get("rules"), added, name)
        return values | {"title": self.label(name)}

    def notices(self) -> list[Notice]:
        replaced = [
            Notice(
                "rules-replaced",
                f"The series {name} has its own rules, so the shared rules were not applied to it.",
                "To apply both, call its own rules `extra_rules`.",
                warning=False,
            )
            for name, own in self.own.series.items()
            if own.get("rules") and "rules" in self.shared
        ]
        lines = self.path.read_bytes().splitlines() if self.path else []
        mark = f"# {TO_SETTLE}".encode()
        if open_doubts := [at for at, line in enumerate(lines, 1) if line.startswith(mark)]:
            message = (
                f"The project file still has doubts that are marked {TO_SETTLE} (line "
                f"{listing(open_doubts)})."
            )
            return [Notice("unsettled", message, "Settle each, and delete its comment."), *replaced]
        return replaced

    def _with_rules(self, rules: Any, added: SeriesExtras, name: str) -> Table:
        last = added.extra_rules
        if isinstance(last, str) and last not in preset_names():
            last = str(self.locate(last))
        chosen = [{"name": f"outside the series ({text})", "keep": text} for text in added.keep]
        return {"rule": [*_rule_tables(rules, name), *chosen, *_rule_tables(last, name)]}


def read_plan(source: Config, options: Mapping[str, Any]) -> Plan:
    """Read a project. `options` are the flags or keywords that override its settings."""
    values, path = read_settings(source)
    where, options = path or "The project", dict(options)
    own = {name: values.pop(name) for name in ProjectSettings.model_fields if name in values}
    if unknown := sorted(values.keys() - {"format_version", *StandardiseSettings.model_fields}):
        raise InputError(
            f"{where}: {listing(unknown)} is not a known setting. Check its spelling and section."
        )
    shared = with_public(_in_full(values, path), options) | plain(options)
    general = {name: shared[name] for name in _Shared.model_fields if name in shared}
    top = validate(_Shared, general, where)
    shared = lay_over(shared, {"title": None, "description": None, "previous": None})
    exports = shared.get("export")
    plan = Plan(
        validate(ProjectSettings, own, where),
        shared,
        path,
        top.title,
        top.description,
        None if top.previous is None else Path(top.previous).expanduser(),
        top.public,
        exports.pop("series", None) if isinstance(exports, dict) else None,
    )
    _check_names(plan, where)
    return plan


def _check_names(plan: Plan, where: object) -> None:
    own, seen = plan.own, set()
    for name in (*plan.names, *own.outside):
        if not is_valid_name(name):
            raise InputError(
                f"{where}: {name!r} cannot name a series, because it also names a folder. Use "
                "letters, digits, - and _, and give a longer label as the series' title."
            )
        if name.casefold() in seen:
            raise InputError(f"{where}: two series are called {name!r}. Rename one.")
        seen.add(name.casefold())
    steps = {"status": own.status, "assess": own.assess, "quota": own.quota}
    chosen = {f"{name}.series": step.series for name, step in steps.items() if step}
    chosen |= {"audit.series": (own.audit or {}).get("series"), "export.series": plan.exported}
    for setting, wanted in (chosen | {"main_series": own.main_series}).items():
        if wanted is not None and wanted not in plan.names:
            raise InputError(
                f"{where}: {setting} is {wanted!r}, which is not one of the project's own series. "
                f"Choose from: {listing(plan.names)}."
            )


def is_valid_name(name: str) -> bool:
    return bool(_NAME.fullmatch(name))


def _in_full(values: Table, path: Path | None) -> Table:
    """Anchor the paths, and expand `model = "glm"` and its like so that tables can be merged."""
    if path:
        anchor_paths(values, path.parent)
    for section, key in _SHORT_FORMS.items():
        if isinstance(values.get(section), str | list):
            values[section] = {key: values[section]}
    return values


def _is_merged(name: str, _: Mapping[str, Any]) -> bool:
    return name != "rules"


def _with_removals(own: Table, shared: Mapping[str, Any]) -> Table:
    """TOML cannot write "nothing", so `false` removes a shared setting that is not a switch."""
    changes: Table = {}
    for name, value in own.items():
        old = shared.get(name)
        if isinstance(value, dict) and isinstance(old, dict):
            value = _with_removals(value, old)
        changes[name] = None if value is False and not isinstance(old, bool | None) else value
    return changes


def _rule_tables(rules: Any, name: str) -> list[Table]:
    if rules is None:
        return []
    if not isinstance(rules, str | RuleSet):
        rules = validate(RuleSet, rules, f"The rules of the series {name}")
    return [rule.model_dump(mode="json", exclude_unset=True) for rule in load_rules(rules).rule]
