"""What may be published about a run: its warnings, grooming, account and settings."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from cpue.errors import Notice, listing
from cpue.logbook import Logbook, account_of, load_rules, preset_names
from cpue.options import spell
from cpue.public.fishers import Codes

# These quote no value from the records. Any other notice may, if only as an example.
_GENERAL_NOTICES = {
    *("shared-trend", "base-with-field", "delta-anchor", "creep", "fixed-smooths", "periods"),
    *("binomial-index", "weights-unused", "series-combined", "gamma-unused", "offset-base"),
    *("replaced-term", "presence-offset", "sparse-column", "competing-term", "areas-chained"),
    *("robust-errors", "robust-errors-differ", "robust-few-clusters", "robust-clusters"),
    "no-robust-errors",
    *(
        "withheld",
        "no-knots",
        "no-design-total",
        "resolution",
        "no-selection",
        "unscored-records",
        "update-not-split",
        "update-not-reproduced",
    ),
}
_GENERAL_FACTS = ("columns-used", "units", "calendar")
# Rules, column maps and lists of areas can name anyone, and so can a file's name.
_GENERAL_SETTINGS = {"public", "model", "models", "selection", "index", "cross_validation"}
_GENERAL_SETTINGS |= {"bin_width", "smallest", "largest", "effect_scale", "chains", "tune"}
_GENERAL_SETTINGS |= {"draws", "target_accept", "seed"}


def public_notices(notices: Iterable[Notice], codes: Codes) -> list[Notice]:
    """A reader is told that there were other warnings, and of what kind."""
    notices = list(dict.fromkeys(notices))
    shown = [
        replace(without_codes(each, codes), evidence="")
        for each in notices
        if each.code in _GENERAL_NOTICES
    ]
    kinds = [n.code for n in notices if n.warning and n.code not in _GENERAL_NOTICES]
    if not kinds:
        return shown
    message = (
        f"The text of {len(kinds)} warning{'s' * (len(kinds) > 1)} is withheld, as it may describe "
        f"single fishers or records. The kinds are: {listing(dict.fromkeys(kinds), 40)}."
    )
    return [
        *shown,
        Notice("withheld-warnings", message, f"A run without {spell('public', True)} has them."),
    ]


def without_codes(notice: Notice, codes: Codes, *, is_prose: bool = False) -> Notice:
    message, remedy = (codes.hide(t, is_prose=is_prose) for t in (notice.message, notice.remedy))
    return Notice(notice.code, message, remedy, notice.warning, notice.topic)


def public_grooming(logbook: Logbook, own_steps: int, codes: Codes) -> pd.DataFrame:
    """Counts of records only: the catch that a rule removed may be one fisher's.

    The first `own_steps` are numbered, unless they are a preset's, as a user's own name
    for a rule often says whom it removes.
    """
    presets = {rule.name for name in preset_names() for rule in load_rules(name).rule}
    table = logbook.grooming[["rule", "removed", "remaining"]]
    names = [
        codes.hide(name) if name in presets or not 0 < at < own_steps else f"rule {at}"
        for at, name in enumerate(table["rule"])
    ]
    return table.assign(rule=names)


def public_account(logbook: Logbook, codes: Codes) -> pd.DataFrame:
    """The summary alone, without its evidence."""
    table = account_of(logbook).table().drop_duplicates("code")
    table = table[table["code"].isin(["records", *_GENERAL_FACTS])]
    used, dropped = len(logbook.records), int(logbook.grooming["removed"].sum())
    counts = f"{used + dropped:,} read, {used:,} used, {dropped:,} dropped."
    statement = table["statement"].map(codes.hide).mask(table["code"] == "records", counts)
    return table.assign(statement=statement, evidence="", remedy="").reset_index(drop=True)


def public_settings(settings: Mapping[str, Any], codes: Codes) -> dict[str, Any]:
    prose = {name: settings[name] for name in ("title", "description") if name in settings}
    kept = {name: value for name, value in settings.items() if name in _GENERAL_SETTINGS}
    return {k: codes.hide(text, is_prose=True) for k, text in prose.items()} | codes.hide_all(kept)
