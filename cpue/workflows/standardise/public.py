"""`cpue standardise --public`."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import pandas as pd

from cpue.diagnostics.suite import Diagnostics, diagnose
from cpue.errors import InputError, Notice, listing
from cpue.fitted import Fit
from cpue.indices import Index
from cpue.logbook import account_of
from cpue.options import spell, spell_command
from cpue.public.fishers import Fishers, counted_columns
from cpue.public.indices import public_indices, with_withheld_rows
from cpue.public.standardisation import Vetting
from cpue.workflows.keywords import FilePath
from cpue.workflows.publishing.publisher import Publisher
from cpue.workflows.standardise.fitting import Standardised, fit_and_index, index_tables
from cpue.workflows.standardise.previous import Previous
from cpue.workflows.standardise.result import add_exports, run_record
from cpue.workflows.standardise.settings import Inputs
from cpue.workflows.standardise.update import explain_update

if TYPE_CHECKING:
    from cpue.report.page import Page

_DIAGNOSTIC_NOTES = ("implied_residuals", "retrospective", "steps")


def start_publishing(command: str, inputs: Inputs, out: FilePath | None) -> Publisher:
    """Refuse now what would be refused after the fit."""
    settings = inputs.settings
    assert settings.public and inputs.ungroomed
    counted_columns(inputs.logbook, settings.public)
    publisher = Publisher(command, out, inputs.files, settings.public)
    publisher.learn_codes(inputs.ungroomed, inputs.logbook, settings.diagnostics.fleet)
    return publisher


def vetted_indices(
    publisher: Publisher, reference_year: int | None, fit: Fit, indices: Sequence[Index]
) -> list[Index]:
    fishers = Fishers.of(fit.logbook, publisher.settings, fit.catch)
    return public_indices(fit, indices, fishers, publisher.codes, reference_year)


def publish_standardisation(
    inputs: Inputs,
    previous: Previous | None,
    out: FilePath | None,
    report: bool,
    progress: Callable[..., None] | None,
) -> Any:
    settings = inputs.settings
    if settings.export.merge_into:
        raise InputError(
            "A public folder cannot hold a copy of your data file, which cpue has not vetted. "
            f"Remove merge_into from [export], and run {spell_command('export')} afterwards."
        )
    publisher = start_publishing("standardise", inputs, out)
    result = fit_and_index(inputs, progress)
    fit, year = result.fit, settings.index.reference_year
    indices = vetted_indices(publisher, year, fit, result.indices)
    found = diagnose(
        fit,
        result.indices,
        settings.diagnostics,
        cross_validation=settings.cross_validation,
        full=report and out is not None,
        grid=inputs.grid,
        progress=progress,
    )
    notices = [*result.notices, *found.notices]
    fishers = Fishers.of(fit.logbook, publisher.settings, fit.catch)
    side = publisher.settings.square_km
    vetting = Vetting(fit, result.indices[0], indices[0], fishers, publisher.codes, side)
    tables = index_tables(indices) | {"index": with_withheld_rows(indices, fit)}
    tables |= vetting.tables(result.tables) | publisher.logbook_tables(fit.logbook)
    if previous:

        def vet(each: Standardised) -> list[Index]:
            return vetted_indices(publisher, None, each.fit, each.indices)

        update = explain_update(previous, inputs, result, progress, vet)
        notices += update.notices
        if "update" in update.tables:  # a published value's scale would give away a withheld one
            tables["update"] = update.tables["update"].filter(regex="^(?!.*_published)")
    notices += _withheld(tables["index"], result.indices, indices, fishers)
    checks = vetting.tables(found.tables)
    recorded, details = run_record(fit, settings)
    page = partial(
        _page, inputs, publisher, fit, indices, tables | checks, found, publisher.notices(notices)
    )
    tables |= {f"diagnostics/{name}": table for name, table in checks.items()}
    publisher.write(tables, recorded, notices, page if report else None, **details)
    notices += add_exports(publisher.folder, settings.export)
    return publisher.result(account_of(fit.logbook, notices).to_announce(notices))


def _withheld(
    table: pd.DataFrame, private: Sequence[Index], public: Sequence[Index], fishers: Fishers
) -> list[Notice]:
    first = table[table["index_type"] == public[0].index_type]
    counts = {
        "index value": int(first["withheld"].sum()),
        "whole region": len({i.region for i in private} - {i.region for i in public}),
    }
    if not (lost := [f"{n} {what}{'s' * (n > 1)}" for what, n in counts.items() if n]):
        return []
    message = f"Withheld for having {fishers}: {listing(lost)}. The rest are rescaled."
    return [
        Notice(
            "withheld",
            message,
            f"For an assessment, use a folder made without {spell('public', True)}.",
        )
    ]


def _page(
    inputs: Inputs,
    publisher: Publisher,
    fit: Fit,
    indices: Sequence[Index],
    tables: dict[str, pd.DataFrame],
    found: Diagnostics,
    notices: tuple[Notice, ...],
) -> "Page":
    from cpue.report.standardisation import Results
    from cpue.report.standardisation.public import vetted_page

    public = Diagnostics(tables, has_local_trends=found.has_local_trends)
    if found.summed:
        public.summed = replace(indices[0], index_type=found.summed.index_type)
    for name in (name for name in _DIAGNOSTIC_NOTES if name not in tables):
        public.omit(name, "This is withheld." if name in found.tables else "This was not made.")
    settings = inputs.settings
    text = (publisher.codes.hide(t, is_prose=True) for t in (settings.title, settings.description))
    title, description = text
    year = settings.index.reference_year
    return vetted_page(
        Results(title, description, fit, tuple(indices), tables, public, notices, year)
    )
