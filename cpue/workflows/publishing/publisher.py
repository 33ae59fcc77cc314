"""What every command does for `--public`. Only vetted tables ever reach the disk."""

import tempfile
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from cpue.errors import Notice
from cpue.logbook import Logbook
from cpue.public.fishers import Codes
from cpue.public.record import (
    public_account,
    public_grooming,
    public_notices,
    public_settings,
    without_codes,
)
from cpue.public.settings import PublicSettings
from cpue.storage import file_hash
from cpue.workflows.keywords import FilePath
from cpue.workflows.output.public import PublicFolder

if TYPE_CHECKING:
    from cpue.report.page import Page


class Publisher:
    """Make one before the work. Without `out`, the folder lasts only until it has been loaded."""

    def __init__(
        self, command: str, out: FilePath | None, inputs: Sequence[Path], settings: PublicSettings
    ) -> None:
        self._scratch = tempfile.TemporaryDirectory(prefix="cpue-") if out is None else None
        path = Path(self._scratch.name if self._scratch else out or ".").expanduser()
        self.folder = PublicFolder(path, inputs, command=command)
        self.folder.check()
        self.settings, self.codes, self._grooming_steps = settings, Codes.of([]), 0
        self._inputs = [
            {"file": f"input {number}", "sha256": file_hash(path)}
            for number, path in enumerate(self.folder.inputs, 1)
            if path.is_file()
        ]

    def learn_codes(self, as_read: Logbook, groomed: Logbook, fleet: str | None = None) -> None:
        self.codes = Codes.of([as_read, groomed], [*self.settings.fishers, fleet])
        self._grooming_steps = len(groomed.grooming)

    def logbook_tables(self, used: Logbook) -> dict[str, pd.DataFrame]:
        """`used` is the groomed logbook, less any records that a model could not use."""
        return {
            "grooming": public_grooming(used, self._grooming_steps, self.codes),
            "account": public_account(used, self.codes),
        }

    def notices(self, notices: Iterable[Notice]) -> tuple[Notice, ...]:
        return tuple(public_notices(notices, self.codes))

    def write(
        self,
        tables: Mapping[str, pd.DataFrame],
        settings: Mapping[str, Any],
        notices: Iterable[Notice],
        page: "Callable[[], Page] | None" = None,
        **details: Any,
    ) -> None:
        """`tables` are vetted, and `page` draws from them alone. The rest is vetted here."""
        self.folder.write(tables)
        self.folder.record(
            public_settings({**settings, "public": self.settings.model_dump()}, self.codes),
            self.notices(notices),
            inputs=self._inputs,
            public=True,
            **self.codes.hide_all(details),
        )
        if page:
            from cpue.report.public import public_page

            files = [f"{name}.csv" for name in tables]
            self.folder.write_report(public_page(page(), files, self.codes.hide, self._statement))

    def result(self, notices: Iterable[Notice]) -> Any:
        """The folder as `cpue.load` gives it, with the notices that only its maker should see."""
        from cpue.workflows.results.loading import load

        result = load(self.folder.path)
        if self._scratch:
            self._scratch.cleanup()
            result = replace(result, folder=None)
        return replace(result, private_notices=self.for_console(notices))

    def for_console(self, notices: Iterable[Notice]) -> tuple[Notice, ...]:
        return tuple(
            dict.fromkeys(without_codes(notice, self.codes, is_prose=True) for notice in notices)
        )

    @property
    def _statement(self) -> str:
        least = self.settings.min_fishers
        rule = (
            f" A year, region, area, map square or point is withheld if it comes from fewer than "
            f"{least} vessels, divers or clients, and an index is scaled over the years it shows."
        )
        return (
            f"This is a public report. It holds no record and no fisher's code.{rule * (least > 1)}"
        )
