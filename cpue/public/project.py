"""Publish a project: which of its own tables, columns and warnings are allowed.

Its series and its characterisation are public folders in their own right. The project's tables and
report are made from those, so they have only the years in which enough fished.
"""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from cpue.errors import InputError, Notice, listing
from cpue.fitted import YEAR
from cpue.logbook.logbook import SOURCE, Logbook
from cpue.options import spell
from cpue.public.codes import Codes
from cpue.public.fishers import Fishers
from cpue.public.publisher import public_notices, public_settings, without_codes
from cpue.public.settings import PublicSettings
from cpue.results.reading import Run

_COLUMNS = {
    "series": "series fishing_year index se_log lower upper period decimal_year scale",
    "overview": "series title kind family index_type formula records first_year last_year "
    "shared_years correlation largest_difference",
    # Exploitation is there only if the catches came from the user's own table, which is left out.
    "status": "fishing_year relative_index se_log lower upper p_below_target p_below_soft_limit "
    "p_below_hard_limit relative_exploitation exploitation_lower exploitation_upper "
    "p_exploitation_above",
}
_VETTED_WITH_THE_SERIES = "update"
# These notices quote only the names of series and steps, and years.
_GENERAL_NOTICES = {
    *("rules-replaced", "series-new", "step-removed", "no-shared-years", "outside-withheld"),
    *(
        "step-withheld",
        "unsettled",
        "exploitation-withheld",
        "reference-years-absent",
        "reference-catch-absent",
    ),
}
_NO_REASON = "The reason is withheld, as it may describe single fishers or records."


def check_names(names: Iterable[str], codes: Codes) -> None:
    """A series' name is also its folder's, so a code in it cannot be hidden."""
    for name in names:
        if any(codes.hide(text, is_prose=True) != text for text in (name, name.replace("_", " "))):
            raise InputError(
                f"The name of the series {name!r} holds a fisher's code, so it cannot be "
                "published. Rename the series."
            )


def close_pairs(logbooks: Mapping[str, Logbook], settings: PublicSettings) -> list[Notice]:
    """Warn the analyst of series that differ, in some year, by the records of too few fishers."""
    lines = {
        name: pd.MultiIndex.from_frame(book.records[SOURCE]) for name, book in logbooks.items()
    }
    pairs = []
    for name, logbook in logbooks.items():
        fishers = Fishers.of(logbook, settings)
        years = logbook.records[YEAR].to_numpy(float) if logbook.has(YEAR) else np.empty(0)
        for other in logbooks:
            is_extra = ~lines[name].isin(lines[other])
            if any(fishers.are_few(is_extra & (years == year)) for year in np.unique(years)):
                pairs.append(f"{name} less {other}")
    if not pairs:
        return []
    message = (
        "In some years, only a few fishers' records separate two sets of results: "
        f"{listing(pairs, 4)}. A reader who subtracts one from the other can count those records, "
        "and learn something of their catch rates."
    )
    remedy = "Publish only one series of each pair, unless your data agreement allows this."
    return [Notice("series-differ-by-few", message, remedy)]


def exploitation_withheld() -> Notice:
    message = "Relative exploitation is withheld, as it would reveal the logbook's yearly catch."
    remedy = "To show it, name a table of published catches in status.catch."
    return Notice("exploitation-withheld", message, remedy, warning=False)


def outside_withheld(name: str) -> Notice:
    message = f"The outside series {name} is withheld, as cpue cannot count the fishers behind it."
    remedy = f"If it may be published, add public = true to [outside.{name}]."
    return Notice("outside-withheld", message, remedy, warning=False)


def step_withheld(step: str) -> Notice:
    message = f"The {step} step was not run, because its results cannot be vetted for publication."
    return Notice("step-withheld", message, f"A run without {spell('public', True)} has it.", False)


def public_tables(tables: Mapping[str, pd.DataFrame], codes: Codes) -> dict[str, pd.DataFrame]:
    public = {
        name: table if name == _VETTED_WITH_THE_SERIES else table.filter(_COLUMNS[name].split())
        for name, table in tables.items()
        if name in (*_COLUMNS, _VETTED_WITH_THE_SERIES)
    }
    titles = [codes.hide(title, is_prose=True) for title in public["overview"]["title"]]
    return public | {"overview": public["overview"].assign(title=titles)}


def project_notices(notices: Iterable[Notice], codes: Codes) -> list[Notice]:
    """Vet the project's own notices. A failure keeps only its first sentence, which names it."""
    shown, others = [], []
    for notice in notices:
        if notice.code == "step-failed":
            what = notice.message.partition(" failed. ")[0]
            shown.append(Notice(notice.code, f"{what} failed. {_NO_REASON}"))
        elif notice.code in _GENERAL_NOTICES:
            shown.append(without_codes(notice, codes))
        else:
            others.append(notice)
    return shown + public_notices(others, codes)


def public_record(run: Run, settings: PublicSettings, codes: Codes) -> Run:
    """Vet run.json, in which files are numbered and failures have no reasons."""
    failures = dict.fromkeys(run.details["failures"], _NO_REASON)
    return replace(
        run,
        settings=public_settings({**run.settings, "public": settings.model_dump()}, codes),
        inputs=tuple({**each, "file": f"input {at}"} for at, each in enumerate(run.inputs, 1)),
        details={**run.details, "failures": failures, "public": True},
    )
