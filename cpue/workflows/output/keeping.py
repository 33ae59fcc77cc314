"""Keep a file that is in the way, under a name that nothing else has."""

import os
from collections.abc import Iterable, Sequence
from itertools import count
from pathlib import Path

from cpue.errors import Notice, listing
from cpue.storage import reporting_failure


def is_among(path: Path, others: Iterable[Path]) -> bool:
    """Whether it is the same file as one of `others`, under any link or spelling."""
    return path.exists() and any(other.exists() and path.samefile(other) for other in others)


def keep(paths: Sequence[Path], reason: str) -> list[Notice]:
    """Rename each as NAME-earlier, or NAME-earlier-2 and so on. One call's files share a number."""
    if not paths:
        return []
    for number in count(1):
        ending = "-earlier" if number == 1 else f"-earlier-{number}"
        copies = [path.with_stem(path.stem + ending) for path in paths]
        if not any(map(os.path.lexists, copies)):
            break
    for path, copy in zip(paths, copies, strict=True):
        with reporting_failure(path):
            path.rename(copy)
    # Without their folder, because run.json and the report name no path of the user's machine.
    top = os.path.commonpath([path.absolute().parent for path in paths])
    old, new = (
        listing((path.absolute().relative_to(top).as_posix() for path in each), 3)
        for each in (paths, copies)
    )
    return [Notice("file-kept", f"Kept {old} as {new}: {reason}.", warning=False)]
