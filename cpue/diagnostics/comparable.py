"""Find the records on which several models' scores can be compared, or say why there are none."""

from collections.abc import Mapping
from dataclasses import replace

from cpue.errors import InputError, Notice, listing
from cpue.logbook import AreaMap, Logbook
from cpue.models import ModelSpec
from cpue.models.arithmetic import evaluate
from cpue.models.named import build_formulas
from cpue.models.parts import part_families, with_model_roles
from cpue.models.usable import usable_records
from cpue.models.variables import model_frame, with_columns_used

_DESCRIBES = {
    "binomial": "whether anything was caught",
    "poisson": "a count",
    "negative-binomial": "a count",
}
_POSITIVE_ONLY = {"lognormal", "gamma"}


def common_records(
    logbook: Logbook, specs: Mapping[str, ModelSpec], areas: AreaMap | None
) -> tuple[Logbook, list[Notice]]:
    """Drop what any model cannot use. A model that cannot be built is left to fail in its fit."""
    _require_one_kind(specs)
    notices: list[Notice] = []
    count, read = -1, len(logbook.records)
    while count != len(logbook.records):  # a named model's formula depends on the records left
        count, responses = len(logbook.records), {}
        # Zeros must be looked for before a family that cannot fit them has dropped them.
        for name, spec in sorted(specs.items(), key=lambda item: item[1].family in _POSITIVE_ONLY):
            try:
                ready = with_model_roles(logbook, spec, areas)
                formulas, _ = build_formulas(ready, spec)
                ready = with_columns_used(ready, formulas, by_roles=not spec.formula)
                usable, found = usable_records(
                    ready, formulas, next(iter(part_families(spec).values()))
                )
            except InputError:
                continue
            if spec.family not in _POSITIVE_ONLY:
                catch = evaluate(formulas[0].response, model_frame(usable, formulas))
                _require_zeros_fitted(specs, int((catch == 0).sum()))
            responses[name] = str(formulas[0].response)
            columns = list(logbook.records)
            logbook = replace(usable, records=usable.records[columns])
            notices += found
        _require_one_response(responses)
    if count < read and len(specs) > 1:
        message = (
            f"All models are fitted to the same {count:,} records, without the {read - count:,} "
            "that one or more of them cannot use."
        )
        notices.append(Notice("common-records", message, "See grooming.csv.", warning=False))
    return logbook, notices


def _require_one_kind(specs: Mapping[str, ModelSpec]) -> None:
    kinds = {_DESCRIBES.get(spec.family, "an amount"): spec.family for spec in specs.values()}
    if len(kinds) > 1:
        described = "; ".join(f"{family} describes {kind}" for kind, family in kinds.items())
        raise InputError(
            f"These families' scores cannot be compared: {described}. Compare each kind in a run "
            "of its own."
        )


def _require_zeros_fitted(specs: Mapping[str, ModelSpec], zeros: int) -> None:
    unable = sorted({spec.family for spec in specs.values()} & _POSITIVE_ONLY)
    if zeros and unable:
        raise InputError(
            f"{zeros:,} records have no catch. The {unable[0]} family cannot fit them, so its "
            f"scores cannot be compared with those of a family that does. Use delta-{unable[0]} "
            "in its place, or groom the zeros out with --rules."
        )


def _require_one_response(responses: Mapping[str, str]) -> None:
    distinct = list(dict.fromkeys(responses.values()))
    if len(distinct) > 1:
        raise InputError(
            f"The formulas have different left sides ({listing(distinct)}), so their scores cannot "
            "be compared. Give all the same one, with effort as offset(log(effort))."
        )
