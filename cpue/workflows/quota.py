"""`cpue quota` as a Python call."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from cpue.assessment.inputs.sources import Sources
from cpue.calling import workflow
from cpue.errors import InputError, Notice, listing
from cpue.evaluation.advice import advise
from cpue.evaluation.closed_loop import check_procedure
from cpue.evaluation.procedure import FunctionSource, Procedure, name_functions, read_functions
from cpue.evaluation.rules import Function
from cpue.evaluation.settings import evaluation_settings
from cpue.experiment.store import fingerprint
from cpue.folders import Stored
from cpue.options import spell, spell_command
from cpue.results.overwriting import is_among
from cpue.results.reading import Run
from cpue.settings import read_settings
from cpue.storage import RUN_FILE
from cpue.tables.load import Frame, as_pandas
from cpue.workflows.evaluate import Quota, recorded_settings


@workflow
def quota(
    evaluation: str | PathLike[str] | Mapping[str, Any],
    *,
    index: str | PathLike[str] | Frame,
    current: float | Mapping[str, float],
    procedure: str | None = None,
    catch: str | PathLike[str] | Frame | None = None,
    year: int | None = None,
    functions: FunctionSource = None,
    out: str | PathLike[str] | None = None,
) -> Quota:
    """Apply a management procedure to the real stock's index.

    Returns:
        The quota, with each step of its working.
    """
    own, inputs = read_functions(functions)
    record: Mapping[str, Any] = {}
    inherited: list[Notice] = []
    if isinstance(evaluation, str | PathLike) and (folder := Path(evaluation)).is_dir():
        stored = Stored.read(folder, "evaluate")
        record, inherited = stored.record, stored.warnings()
        settings = recorded_settings(record, folder)
        inputs.append(folder / RUN_FILE)
    else:
        values, path = read_settings(evaluation)
        name_functions(values, own)
        settings = evaluation_settings(values, path or "Evaluation")
        inputs += [path] if path else []
    name, chosen = _choose(settings.as_tuned(record.get("tuned", {})), procedure)
    # The index has been made already, so its standardiser is not needed.
    check_procedure(chosen.model_copy(update={"index": "raw"}), own)
    sources = Sources(index=_source(index), catch=None if catch is None else _source(catch))
    if out is not None and isinstance(sources.index, Path) and is_among(sources.index, [Path(out)]):
        raise InputError(f"{out} holds the index. Choose another {spell('out')} for the quota.")
    advice = advise(chosen, settings, sources, current, year, own)
    # An evaluation reports failed fits for each procedure, and only one is being applied.
    others = tuple(f": {each} kept its old quota" for each in {*settings.procedures} - {name})
    inherited = [n for n in inherited if not any(other in n.message for other in others)]
    notices = tuple(dict.fromkeys([*advice.notices, *inherited]))
    if record and isinstance(chosen.rule, Function):
        tested = record["settings"]["fingerprints"][chosen.rule.name]
        if fingerprint(own[chosen.rule.name]) != tested:
            message = f"The function {chosen.rule.name} has changed since it was evaluated."
            notices += (Notice("other-rule", message, "Restore it, or evaluate it again."),)
    used = {"procedure": name, "starting_quota": settings.starting_quota}
    run = Run.of(used | chosen.model_dump(mode="json"), [*inputs, *sources.files])
    result = Quota({"quota": advice.quotas, "working": advice.working}, notices, run=run)
    return result if out is None else result.save(out)


def _choose(procedures: Mapping[str, Procedure], name: str | None) -> tuple[str, Procedure]:
    if name is None and len(procedures) == 1:
        (name,) = procedures
    if name is None or name not in procedures:
        fault = "There are several procedures" if name is None else f"No procedure is {name!r}"
        raise InputError(
            f"{fault}. Choose one with {spell('procedure')}: {listing(procedures, 40)}."
        )
    if tuning := procedures[name].tune:
        raise InputError(
            f"The {tuning.parameter} of {name} is still to be tuned. Run "
            f"{spell_command('evaluate')}, and give its result folder in place of the settings."
        )
    return name, procedures[name]


def _source(table: str | PathLike[str] | Frame) -> Path | pd.DataFrame:
    held = as_pandas(table)
    return held if isinstance(held, pd.DataFrame) else Path(held).expanduser()
