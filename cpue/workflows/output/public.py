"""A folder that will be published whole, so that it may hold nothing from before."""

import os
from collections.abc import Collection
from pathlib import Path

from cpue.errors import InputError, listing
from cpue.options import spell
from cpue.storage import RUN_FILE
from cpue.workflows.output.earlier import recorded_run
from cpue.workflows.output.folder import LEDGER, ResultFolder

_HARMLESS = (LEDGER, ".DS_Store")


class PublicFolder(ResultFolder):
    """It replaces an untouched run of its command. Anything that would be kept is refused."""

    is_public = True

    def check(self, *own: Path) -> None:
        """Call before the work; it is called again before writing. `own` are this run's folders."""
        earlier, found = recorded_run(self.path), []
        is_replaced = earlier.command == self._command and not earlier.is_record_edited
        for parent, folders, files in os.walk(self.path):
            links = [name for name in folders if Path(parent, name).is_symlink()]
            folders[:] = [name for name in folders if Path(parent, name) not in own]
            found += [Path(parent, name) for name in (*files, *links) if name not in _HARMLESS]
        names = sorted(path.relative_to(self.path).as_posix() for path in found)
        self._refuse_inputs(name for name in names if name in earlier.hashes)
        if is_replaced:
            names = [name for name in names if name != RUN_FILE and not earlier.is_untouched(name)]
        if names:
            raise InputError(
                f"{self.path} holds {listing(names, 5)}, which may be confidential and would be "
                f"published with the results. Give {spell('public', True)} a new or empty "
                f"{spell('out')}."
            )

    def _clear(self, names: Collection[str]) -> None:
        if not self._is_cleared:
            self.check(*self.path.glob(f".{os.getpid()}.*"))
        super()._clear(names)
