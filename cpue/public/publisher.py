"""Write a public folder, and vet the warnings, grooming and settings that go into it."""

import tempfile
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any, TypeVar

import pandas as pd
from pydantic import BaseModel

from cpue.errors import Notice, listing
from cpue.fitted import Fit
from cpue.indices import Index
from cpue.logbook import Logbook, account_of, load_rules, preset_names
from cpue.options import spell
from cpue.public.codes import WITHHELD, Codes
from cpue.public.fishers import FISHER_ROLES, Fishers
from cpue.public.indices import Disclosure
from cpue.public.settings import PublicSettings
from cpue.report.page import Page
from cpue.results.result import load
from cpue.results.writing import PublicFolder
from cpue.storage import file_hash

# These notices quote no value from the records. Others may, so their text is withheld.
_GENERAL_NOTICES = {
    *("shared-trend", "base-with-field", "delta-anchor", "creep", "fixed-smooths", "periods"),
    *("binomial-index", "weights-unused", "series-combined", "option-unused", "offset-base"),
    *("replaced-term", "presence-offset", "sparse-column", "competing-term", "areas-chained"),
    *("robust-errors", "robust-errors-differ", "robust-few-clusters", "robust-clusters"),
    "no-robust-errors",
    "levels-published",
    *(
        "withheld",
        "no-design-total",
        "resolution",
        "unscored-records",
        "update-not-split",
        "update-not-reproduced",
    ),
}
_GENERAL_FACTS = ("columns-used", "units", "calendar")
# Other settings are withheld: rules, column maps, areas and file names can all identify a fisher.
_GENERAL_SETTINGS = {"public", "model", "models", "selection", "index", "cross_validation"}
_GENERAL_SETTINGS |= {"bin_width", "smallest", "largest", "effect_scale", "chains", "tune"}
_GENERAL_SETTINGS |= {"draws", "target_accept", "seed"}
_EXPORT_LABELS = ("label", "time_step", "categories", "selectivities", "catchability", "area")

Export = TypeVar("Export", bound=BaseModel)


class Publisher:
    """Writes one command's public folder. Only vetted tables ever reach the disk.

    Create it before fitting, so that an unsuitable folder is refused at once. Without `out`, a
    temporary folder is used, and is removed when the result has been loaded.
    """

    def __init__(
        self,
        command: str,
        out: str | PathLike[str] | None,
        inputs: Sequence[Path],
        settings: PublicSettings,
        as_read: Logbook,
        groomed: Logbook,
        fleet: str | None = None,
    ) -> None:
        """The codes to hide come from the logbook both before and after grooming."""
        self._scratch = tempfile.TemporaryDirectory(prefix="cpue-") if out is None else None
        path = Path(self._scratch.name if self._scratch else out or ".").expanduser()
        self.folder = PublicFolder(path, inputs, command=command)
        self.folder.check()
        self.settings = settings
        self.codes = Codes.of(
            [as_read, groomed], [*settings.fishers, fleet], settings.publish_levels
        )
        self._as_read, self._groomed = as_read, groomed
        self._reminders: list[Notice] = []  # for the analyst alone
        if out is not None and self.codes.hide(path.name, is_prose=True) != path.name:
            message = "The name of the public folder seems to hold a fisher's code."
            self._reminders.append(Notice("code-in-name", message, "Rename it before sharing it."))
        self._inputs = [
            {"file": f"input {number}", "sha256": file_hash(path)}
            for number, path in enumerate(self.folder.inputs, 1)
            if path.is_file()
        ]

    def indices(
        self, fit: Fit, indices: Sequence[Index], reference_year: int | None = None
    ) -> list[Index]:
        """The indices, without the periods and regions that have too few fishers."""
        return self.disclosure(fit, indices, reference_year).indices

    def disclosure(
        self, fit: Fit, indices: Sequence[Index], reference_year: int | None
    ) -> Disclosure:
        return Disclosure(fit, indices, self.settings, self.codes, reference_year)

    def level_notices(self, shown: Iterable[str] = (), used: Iterable[str] = ()) -> list[Notice]:
        """Say which columns' levels are `shown`, and which others of those `used` could be."""
        header, codes = self._groomed.header, self.codes
        if unlisted := sorted(set(used) - codes.harmless - codes.columns):
            names = [header(column) for column in unlisted]
            message = (
                f"The levels of {listing(names, 40)} are withheld, as they may identify fishers."
            )
            remedy = f"If they do not, list them with {spell('publish_levels')}."
            self._reminders.append(Notice("levels-withheld", message, remedy, warning=False))
        columns = {"fishing_year", *shown, *filter(self._groomed.has, ["region"])}
        message = f"Levels are published only for {listing(sorted(map(header, columns)), 40)}."
        return [Notice("levels-published", message, warning=False)]

    def export_options(self, options: Export) -> Export:
        """Take the codes out of the labels, which go into the exports and their file names."""

        def hidden(label: Any) -> Any:
            if isinstance(label, tuple):
                return tuple(map(hidden, label))
            return label and self.codes.hide(label, is_prose=True).replace(WITHHELD, "withheld")

        labels = {name: getattr(options, name) for name in _EXPORT_LABELS}
        changes = {name: hidden(label) for name, label in labels.items() if hidden(label) != label}
        if changes:
            message = f"A fisher's code in the export's {listing(changes)} became \"withheld\"."
            self._reminders.append(Notice("code-in-label", message, "Choose another in [export]."))
        return options.model_copy(update=changes)

    def logbook_tables(self, used: Logbook) -> dict[str, pd.DataFrame]:
        """`used` is the groomed logbook, less any records that a model could not use."""
        grooming = public_grooming(used, len(self._groomed.grooming), self.codes, self._removes_few)
        return {"grooming": grooming, "account": public_account(used, grooming, self.codes)}

    def _removes_few(self, rule: str) -> bool:
        """Whether a rule's count of records would be that of too few fishers."""
        logbook, rejected = self._as_read, self._groomed.rejected
        columns = [logbook.find(name) for name in self.settings.fishers or FISHER_ROLES]
        if not len(rejected) or not (counted := [c for c in columns if c and logbook.has(c)]):
            return False
        gone = pd.MultiIndex.from_frame(rejected.loc[rejected["rule"] == rule, ["file", "line"]])
        lines = pd.MultiIndex.from_frame(logbook.records[["source_file", "source_line"]])
        fishers = Fishers.of(logbook, self.settings.model_copy(update={"fishers": counted}))
        return fishers.are_few(lines.isin(gone))

    def notices(self, notices: Iterable[Notice]) -> tuple[Notice, ...]:
        return tuple(public_notices(notices, self.codes))

    def write(
        self,
        tables: Mapping[str, pd.DataFrame],
        settings: Mapping[str, Any],
        notices: Iterable[Notice],
        page: Callable[[], Page] | None = None,
        **details: Any,
    ) -> None:
        """Write the folder. The settings, notices and details are vetted here.

        `tables` must have been vetted already, and `page` must draw from them alone.
        """
        self.folder.write(tables)
        self.folder.record(
            public_settings({**settings, "public": self.settings.model_dump()}, self.codes),
            self.notices(notices),
            inputs=self._inputs,
            public=True,
            **self.codes.hide_all(details),
        )
        if page:
            from cpue.public.report import public_page

            files = [f"{name}.csv" for name in tables]
            self.folder.write_report(public_page(page(), files, self.codes.hide, self._statement))

    def result(self, used: Logbook, notices: Sequence[Notice]) -> Any:
        """The folder as `cpue.load` gives it, with the warnings that only the analyst sees."""
        result = load(self.folder.path)
        if self._scratch:
            self._scratch.cleanup()
            result = replace(result, folder=None)
        announced = account_of(used, notices).to_announce(notices)
        announced = [*announced, *(n for n in notices if n.code == "levels-published")]
        private = (without_codes(notice, self.codes, is_prose=True) for notice in announced)
        return replace(result, private_notices=tuple(dict.fromkeys([*private, *self._reminders])))

    @property
    def _statement(self) -> str:
        least, share = self.settings.min_fishers, self.settings.largest_share
        reasons = [f"it comes from fewer than {least} fishers"] if least > 1 else []
        if share < 1:
            reasons.append(f"one fisher has over {100 * share:g}% of its catch or records")
        statement = "This is a public report. It holds no record and no fisher's code."
        if not reasons:
            return statement
        return (
            f"{statement} A year, region, area or map square is withheld if "
            f"{', or if '.join(reasons)}. Others are withheld so that those cannot be found by "
            "subtraction, and an index is scaled over the years that it shows."
        )


def publish_grooming(publisher: Publisher, groomed: Logbook) -> Any:
    """Write the public folder of `cpue groom`, and return it as a result."""
    publisher.write(publisher.logbook_tables(groomed), {}, groomed.notices)
    return publisher.result(groomed, groomed.notices)


def public_notices(notices: Iterable[Notice], codes: Codes) -> list[Notice]:
    """Keep the notices that quote no records, and name the kinds of warning left out."""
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
        f"The text of {len(kinds)} warning{'s' if len(kinds) > 1 else ''} is withheld, as it may "
        f"describe single fishers or records. The kinds are: {listing(dict.fromkeys(kinds), 40)}."
    )
    return [
        *shown,
        Notice("withheld-warnings", message, f"A run without {spell('public', True)} has them."),
    ]


def without_codes(notice: Notice, codes: Codes, *, is_prose: bool = False) -> Notice:
    message, remedy = (codes.hide(t, is_prose=is_prose) for t in (notice.message, notice.remedy))
    return Notice(notice.code, message, remedy, notice.warning, notice.topic)


def public_grooming(
    logbook: Logbook, own_steps: int, codes: Codes, removes_few: Callable[[str], bool]
) -> pd.DataFrame:
    """Return each rule's counts of records, but not its catch, which may be one fisher's.

    The first `own_steps` are numbered, unless they are a preset's, as a user's own name
    for a rule often says whom it removes. If one of those removes too few fishers, its count is
    withheld, and so are the totals before it.
    """
    presets = {rule.name for name in preset_names() for rule in load_rules(name).rule}
    table = logbook.grooming[["rule", "removed", "remaining"]]
    names, table = list(table["rule"]), table.astype({"removed": "Int64", "remaining": "Int64"})
    for at, name in enumerate(names):
        is_own = name not in presets and 0 < at < own_steps
        names[at] = f"rule {at}" if is_own else codes.hide(name)
        if is_own and removes_few(name):
            table.loc[at, "removed"] = table.loc[: at - 1, "remaining"] = pd.NA
    return table.assign(rule=names)


def public_account(logbook: Logbook, grooming: pd.DataFrame, codes: Codes) -> pd.DataFrame:
    """Return the summary of how the logbook was read, without the evidence."""
    table = account_of(logbook).table().drop_duplicates("code")
    table = table[table["code"].isin(["records", *_GENERAL_FACTS])]
    used, dropped = len(logbook.records), int(logbook.grooming["removed"].sum())
    counts = f"{used + dropped:,} read, {used:,} used, {dropped:,} dropped."
    counts = f"{used:,} used." if grooming["removed"].isna().any() else counts
    statement = table["statement"].map(codes.hide).mask(table["code"] == "records", counts)
    return table.assign(statement=statement, evidence="", remedy="").reset_index(drop=True)


def public_settings(settings: Mapping[str, Any], codes: Codes) -> dict[str, Any]:
    prose = {name: settings[name] for name in ("title", "description") if name in settings}
    kept = {name: value for name, value in settings.items() if name in _GENERAL_SETTINGS}
    if isinstance(models := kept.get("models"), Mapping):
        kept["models"] = {codes.hide(name, is_prose=True): spec for name, spec in models.items()}
    return {k: codes.hide(text, is_prose=True) for k, text in prose.items()} | codes.hide_all(kept)
