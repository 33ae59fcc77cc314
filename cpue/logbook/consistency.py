"""What looks wrong across a logbook's records, though each could be read."""

from dataclasses import replace

from cpue.errors import Notice, listing
from cpue.logbook.checks.dates import date_notices
from cpue.logbook.checks.forms import form_notices
from cpue.logbook.checks.names import spelling_notices
from cpue.logbook.checks.repeats import repeat_notices
from cpue.logbook.checks.scales import ScaleCheck
from cpue.logbook.checks.values import amounts, value_notices
from cpue.logbook.logbook import Logbook

CODES = (
    *("similar-names", "files-overlap", "repeated-records", "several-species", "future-dates"),
    *("stray-years", "sentinel", "far-values", "scale-jump", "form-change"),
)


def check_consistency(logbook: Logbook) -> Logbook:
    """Bring these notices up to date, since a rule may have removed their cause."""
    checks = (
        *(spelling_notices, repeat_notices, _species_notices),
        *(date_notices, _number_notices, form_notices),
    )
    found = [notice for check in checks if len(logbook.records) for notice in check(logbook)]
    return replace(logbook, notices=(*(n for n in logbook.notices if n.code not in CODES), *found))


def _number_notices(logbook: Logbook) -> list[Notice]:
    scales, notices = ScaleCheck(logbook), []
    for column, values in amounts(logbook):
        found = value_notices(logbook, column, values)
        sentinels = [notice for notice in found if notice.code == "sentinel"]
        # Sentinels would pass for a jump, and a jump for far values: give the likelier cause.
        notices += found if sentinels else scales.notices(column, values) or found
    return notices


def _species_notices(logbook: Logbook) -> list[Notice]:
    records = logbook.records
    if "species_code" not in records or records["species_code"].nunique() < 2:
        return []
    counts = records["species_code"].value_counts()
    species = listing((f"{code} ({count:,})" for code, count in counts.items()), 6)
    message = f"The records are of several species, which are treated as one: {species}."
    remedy = "Choose one with `species` (--species)."
    return [Notice("several-species", message, remedy, topic="species", evidence=species)]
