"""The steps of a project. Each calls the command of its name, and says what it depends on."""

import inspect
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

import cpue
from cpue.errors import CpueError, InputError, Notice, listing
from cpue.fitted import YEAR
from cpue.indices.export.series import unobserved
from cpue.indices.status import index_status
from cpue.logbook import Logbook, load_rules
from cpue.options import options_of
from cpue.options.spelling import using_settings
from cpue.public.project import exploitation_withheld
from cpue.series import CATCH_HEADERS, YEAR_HEADERS, read_catch
from cpue.settings import read_settings
from cpue.tables import load_table
from cpue.workflows.project.settings import AssessStep, Plan, QuotaStep, StatusStep, Table
from cpue.workflows.standardise.result import Standardisation
from cpue.workflows.standardise.settings import (
    build_settings,
    input_files,
    load_inputs,
    recorded_settings,
)

# `run` has few flags of its own, so a message must name the other options by their settings.
SETTING_OF = {
    name: option.setting
    for name, option in options_of("standardise").items()
    if option.setting and name not in options_of("run")
}
_SET_BY_THE_PROJECT = ("logbook", "config", "files", "out", "report", "progress")


@dataclass(frozen=True)
class Work:
    """A step, which need not be run again while its `settings` and `inputs` stay the same."""

    call: Callable[..., Any]  # takes `out`, `report` and `progress`
    settings: Any
    inputs: list[Path]


def fit_step(command: Callable[..., Any], values: Table, **keywords: Any) -> Work:
    """A command that takes the settings of a standardisation."""
    settings = build_settings(values, {})
    inputs = [*input_files(settings, None, {}), *map(Path, filter(None, [settings.previous]))]
    if settings.rules is not None:
        settings = settings.model_copy(update={"rules": load_rules(settings.rules)})
    # A few settings act differently when they are given, even at their default values.
    given = _names(settings.model_dump(exclude_unset=True))
    basis = [recorded_settings(settings), sorted(given), keywords]

    def call(**output: Any) -> Any:
        with using_settings(SETTING_OF):
            return command(config=values, **keywords, **output)

    return Work(call, basis, inputs)


def _names(values: Mapping[str, Any], prefix: str = "") -> Iterator[str]:
    for name, value in values.items():
        yield prefix + name
        if isinstance(value, Mapping):
            yield from _names(value, f"{prefix}{name}.")


def named_files(plan: Plan) -> list[Path]:
    """The files that the project reads, which its results must not replace."""
    own, paths = plan.own, list[Path]()
    for name in plan.names:
        with suppress(CpueError):  # it is reported when that series is run
            paths += input_files(build_settings(plan.series(name), {}), None, {})
    named: list[str | None] = [each.file for each in own.outside.values()]
    named += [own.status.catch] if own.status else []
    named += [own.assess.settings] if own.assess else []
    named += [own.quota.evaluation, own.quota.catch] if own.quota else []
    return [*paths, *(plan.locate(name) for name in named if name)]


def characterisation(plan: Plan) -> Work:
    """The description of the whole fishery, before any series chooses its records."""
    return fit_step(cpue.characterise, plan.records())


def chosen_steps(plan: Plan) -> dict[str, tuple[str, Callable[[Standardisation], Work]]]:
    """For each later step that the project asks for: its series, and how to prepare it."""
    own, steps = plan.own, dict[str, Any]()
    if own.audit is not None:
        name = own.audit.get("series", plan.main)
        steps["audit"] = name, lambda _: _audit(plan, name, own.audit or {})
    if own.assess:
        steps["assessment"] = own.assess.series or plan.main, partial(_assess, plan, own.assess)
    if own.quota:
        steps["quota"] = own.quota.series or plan.main, partial(_quota, plan, own.quota)
    return steps


def _audit(plan: Plan, name: str, table: Table) -> Work:
    keywords = {key: value for key, value in table.items() if key != "series"}
    known = inspect.signature(cpue.audit).parameters.keys() - {*_SET_BY_THE_PROJECT}
    if unknown := sorted(keywords.keys() - known):
        raise InputError(f"[audit] has no setting {listing(unknown)}. Check its spelling.")
    values = plan.series(name)
    for unused in ("export", "previous", "title", "description"):
        values.pop(unused, None)
    return fit_step(cpue.audit, values, **keywords)


def _assess(plan: Plan, wanted: AssessStep, index: Standardisation) -> Work:
    path = plan.locate(wanted.settings)
    call = partial(cpue.assess, path, index=Path(index), mpd=wanted.mpd)
    return Work(call, wanted.mpd, [Path(index), path, *_files_named_in(path)])


def _quota(plan: Plan, wanted: QuotaStep, index: Standardisation) -> Work:
    path, catch = plan.locate(wanted.evaluation), wanted.catch and plan.locate(wanted.catch)
    keywords = wanted.model_dump(include={"current", "procedure", "year"})

    def call(out: Path, **_: Any) -> Any:
        return cpue.quota(path, index=Path(index), catch=catch or None, out=out, **keywords)

    named = _files_named_in(path) if path.is_file() else []
    return Work(call, keywords, [Path(index), path, *named, *([catch] if catch else [])])


def _files_named_in(path: Path) -> list[Path]:
    """Every file or folder that any text in a settings file names."""

    def texts(value: Any) -> Iterator[str]:
        if isinstance(value, str):
            yield value
        elif isinstance(value, dict | list):
            for item in value.values() if isinstance(value, dict) else value:
                yield from texts(item)

    found = []
    for text in filter(None, texts(read_settings(path)[0])):
        with suppress(OSError, ValueError, RuntimeError):  # a long note cannot be a path
            if (named := path.parent / Path(text).expanduser()).exists():
                found.append(named)
    return found


def updates(fitted: Mapping[str, Standardisation]) -> list[pd.DataFrame]:
    """Each series' comparison with last year."""
    tables = {
        name: each.tables["update"] for name, each in fitted.items() if "update" in each.tables
    }
    return [table.assign(series=name)[["series", *table]] for name, table in tables.items()]


def status(plan: Plan, name: str, result: Standardisation) -> tuple[pd.DataFrame, list[Notice]]:
    """The status of the stock in each year, by the series `name`."""
    wanted, index = plan.own.status, result.indices[0]
    assert wanted
    if "period" in index.table:
        raise InputError(
            f"The series {name} is by quarter or month, and a status needs one value a year. "
            "Name a yearly series in status.series."
        )
    catch: pd.Series | None
    if wanted.catch:
        table = load_table(
            plan.locate(wanted.catch), expected=[*YEAR_HEADERS, *CATCH_HEADERS], keep_totals=True
        )
        history = read_catch(table, parts=("region", "fleet"))
        catch, notices = (
            history.rows.groupby(YEAR)["value"].sum(),
            [*history.notices, *table.notices],
        )
    elif plan.public:
        catch, notices = None, [exploitation_withheld()]
    else:
        catch, notices = _logbook_catch(load_inputs(None, plan.series(name), {}).logbook), []
    is_used = ~unobserved(index.table)[0].to_numpy()
    covariance = index.covariance.to_numpy()[is_used][:, is_used]
    rows, more = index_status(index.table[is_used], covariance, wanted, catch)
    return rows, [*notices, *more]


def _logbook_catch(logbook: Logbook) -> pd.Series:
    """The catch by year, with that of records that were set aside but not doubted."""
    taken = [rows for fate, rows in logbook.also_caught if fate == "taken"]
    records = pd.concat([rows.filter([YEAR, "catch"]) for rows in (logbook.records, *taken)])
    return records["catch"].astype(float).clip(lower=0).groupby(records[YEAR]).sum(min_count=1)


def status_record(wanted: StatusStep, name: str, rows: pd.DataFrame) -> Table:
    """For run.json and the report: how the status was defined, and the years that it used."""
    used = sorted({*wanted.reference_period} & {*rows[YEAR].tolist()})
    return wanted.model_dump(mode="json", exclude={"catch"}) | {
        "series": name,
        "reference_period": used,
        "catch_from": "table" if wanted.catch else "logbook",
    }
