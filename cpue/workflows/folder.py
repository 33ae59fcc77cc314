"""A result folder that holds one run's files, and nothing left over from the run before."""

import contextlib
import json
from collections.abc import Iterable
from pathlib import Path

from cpue.errors import InputError
from cpue.storage import atomic_path, read_run, write_text

_JOURNAL = ".unfinished"  # what a run that was cut short may have written


class ResultFolder:
    """Only files that an earlier run of `command` listed, under `files` in run.json, are removed.

    Call `clear`, then `claim` each file before writing it, write run.json, and `finish`.
    """

    def __init__(self, path: str | Path, inputs: Iterable[Path], *, command: str) -> None:
        self.path = Path(path)
        self._command = command
        self.files: list[str] = []
        self._inputs = {each.resolve() for each in inputs}
        self._claimed: list[str] = []
        if self.path.exists() and not self.path.is_dir():
            raise InputError(f"{path} is a file, not a folder. Choose another --out.")

    def require_free(self, names: Iterable[str]) -> None:
        for name in names:
            if (self.path / name).resolve() in self._inputs:
                raise InputError(
                    f"The results would overwrite {self.path / name}, which is one of the inputs. "
                    "Choose another --out."
                )

    def clear(self) -> None:
        """Remove the earlier run: run.json first, so that the rest cannot pass as finished."""
        earlier = self._earlier_run()
        stale = self._journal()
        if earlier.get("command") == self._command:
            stale += [name for name in earlier.get("files", ()) if isinstance(name, str)]
        elif earlier:
            self._set_aside("run.json", "report.html")
        self._claimed = stale
        self.claim([])
        for name in ("run.json", *stale):
            self._remove(name)

    def claim(self, names: Iterable[str]) -> None:
        """Record files that are about to be written."""
        names = list(names)
        self.require_free(names)
        self.files += names
        write_text(json.dumps([*self._claimed, *self.files]), self.path / _JOURNAL)

    def finish(self) -> None:
        """Call once run.json lists every file claimed."""
        self._claimed = []
        self._remove(_JOURNAL)

    def _set_aside(self, *names: str) -> None:
        """Another command's account of its run is kept, under a name that is not current."""
        for path in (self.path / name for name in names):
            if path.is_file():
                with atomic_path(path.with_stem(f"{path.stem}-earlier")) as partial:
                    partial.write_bytes(path.read_bytes())
                self._remove(path.name)

    def _earlier_run(self) -> dict:
        try:
            return read_run(self.path)
        except InputError:
            return {}

    def _journal(self) -> list[str]:
        try:
            return [str(name) for name in json.loads((self.path / _JOURNAL).read_bytes())]
        except (OSError, ValueError, TypeError):
            return []

    def _remove(self, name: str) -> None:
        path = self.path / name
        if path.resolve() in self._inputs or self.path.resolve() not in path.resolve().parents:
            return
        try:
            path.unlink(missing_ok=True)
        except OSError as error:
            raise InputError(
                f"Cannot replace {path}: {error.strerror}. Close it if it is open, or choose "
                "another place with --out."
            ) from error
        if path.parent != self.path:
            with contextlib.suppress(OSError):  # it still holds something
                path.parent.rmdir()
