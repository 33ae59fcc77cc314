"""Find the records on which several models' scores can be compared, or say why there are none."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from cpue.errors import InputError, Notice, listing
from cpue.expressions import evaluate
from cpue.logbook import AreaMap, Logbook
from cpue.models.frame import model_frame, usable_records
from cpue.models.recipe import make_recipe
from cpue.models.spec import ModelSpec
from cpue.options import OPTIONS, given_in, spell, unused_notices

_ROW = "row among those compared"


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
        for name, spec in sorted(specs.items(), key=lambda item: not _fits_zeros(item[1])):
            try:
                numbered = logbook.records.assign(**{_ROW: logbook.records.index})
                recipe = make_recipe(replace(logbook, records=numbered), spec, areas)
                formulas = recipe.formulas
                usable, found = usable_records(recipe.logbook, formulas, spec.distribution.first)
            except InputError:
                continue
            if _fits_zeros(spec):
                catch = evaluate(formulas[0].response, model_frame(usable, formulas))
                _require_zeros_fitted(specs, int((catch == 0).sum()))
            responses[name] = str(formulas[0].response)
            records = logbook.records.iloc[usable.records[_ROW]].reset_index(drop=True)
            logbook = replace(
                usable, records=records, roles=logbook.roles, calendar=logbook.calendar
            )
            notices += found
        _require_one_response(responses)
    if count < read and len(specs) > 1:
        message = (
            f"All models are fitted to the same {count:,} records, without the {read - count:,} "
            "that one or more of them cannot use."
        )
        notices.append(Notice("common-records", message, "See grooming.csv.", warning=False))
    return logbook, notices


def unused_by_models(
    logbook: Logbook,
    specs: Mapping[str, ModelSpec],
    areas: AreaMap | None,
    shared: Sequence[str],
    command: str = "compare",
    other: ModelSpec | None = None,
) -> list[Notice]:
    """Warn of `shared` options that no model uses, and of a model's own options that it ignores.

    `other` is a further model that the command makes for itself, which may use a shared option.
    """
    notices: list[Notice] = []
    of_any_model = make_recipe(logbook, other, areas).features if other else set()
    for name, spec in specs.items():
        try:
            features = make_recipe(logbook, spec, areas).features
        except InputError:  # its fit will say why, and until then it might have any feature
            features = {each for o in OPTIONS if o.needs for each in o.needs.features}
        of_any_model |= features
        own = [option for option in given_in(spec) if option not in shared]
        for notice in unused_notices(command, own, features):
            notices.append(replace(notice, message=f"{name}: {notice.message}"))
    return [*unused_notices(command, shared, of_any_model), *notices]


def _fits_zeros(spec: ModelSpec) -> bool:
    return spec.distribution.first.allows_zero


def _describes(spec: ModelSpec) -> str:
    family = spec.distribution.last
    if family.is_binomial:
        return "whether anything was caught"
    return "a count" if family.is_count else "an amount"


def _require_one_kind(specs: Mapping[str, ModelSpec]) -> None:
    kinds = {_describes(spec): spec.family for spec in specs.values()}
    if len(kinds) > 1:
        described = "; ".join(f"{family} describes {kind}" for kind, family in kinds.items())
        raise InputError(
            f"These families' scores cannot be compared: {described}. Compare each kind in a run "
            "of its own."
        )


def _require_zeros_fitted(specs: Mapping[str, ModelSpec], zeros: int) -> None:
    unable = sorted(spec.family for spec in specs.values() if not _fits_zeros(spec))
    if zeros and unable:
        raise InputError(
            f"{zeros:,} records have no catch. The {unable[0]} family cannot fit them, so its "
            f"scores cannot be compared with those of a family that does. Use delta-{unable[0]} "
            f"in its place, or groom the zeros out with {spell('rules')}."
        )


def _require_one_response(responses: Mapping[str, str]) -> None:
    distinct = list(dict.fromkeys(responses.values()))
    if len(distinct) > 1:
        raise InputError(
            f"The formulas have different left sides ({listing(distinct)}), so their scores cannot "
            "be compared. Give all the same one, with effort as offset(log(effort))."
        )
