"""Prepare the libraries that we use: give them a cache, and keep their messages off the console.

Numba, ArviZ, Matplotlib and PyTensor fail or complain on import if their usual cache folders are
read-only. We then point them at a private folder, through environment variables so that worker
processes use it too. Where the usual folders are writable, nothing changes.
"""

import atexit
import logging
import os
import shutil
import stat
import sys
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_LAST_RESORT = "/dev/shm"  # writable even in a read-only container


@contextmanager
def quiet_libraries() -> Iterator[None]:
    """Hide warnings and log lines inside the block, and restore the user's own settings after it.

    For example, PyTensor warns on import that there is no C++ compiler, which we do not need.
    Put only calls to libraries in the block, because it would hide our own warnings too.
    """
    previous = logging.root.manager.disable
    logging.disable(max(previous, logging.WARNING))
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        logging.disable(previous)


def ensure_caches() -> None:
    """Choose writable cache folders. Call this before any of the libraries is imported."""
    settings = _settings_needed()
    if not settings:
        return
    spare = _spare_folder()
    if spare is None:
        message = "cpue has nowhere to keep compiled code. Set TMPDIR to a writable folder."
        warnings.warn(message, stacklevel=2)
        return
    os.environ.update({name: text.replace("{}", str(spare)) for name, text in settings.items()})
    if "numba" in sys.modules:  # it read the environment on import; this call is undocumented
        sys.modules["numba"].config.reload_config()


def _settings_needed() -> dict[str, str]:
    """Return the environment variables to set, in which `{}` stands for the spare folder."""
    environment, settings = os.environ, {}
    try:
        home = Path.home()
    except RuntimeError:  # a user with no account, as in some containers
        return {"HOME": "{}"}
    cache = Path(environment.get("XDG_CACHE_HOME") or home / ".cache")
    config = Path(environment.get("XDG_CONFIG_HOME") or home / ".config")

    if not _writable(cache / "arviz", cache / "numba"):
        settings["XDG_CACHE_HOME"] = "{}"
        if not _writable(Path(environment.get("NUMBA_CACHE_DIR") or Path(__file__).parent)):
            settings["NUMBA_CACHE_DIR"] = "{}/numba"

    chosen = environment.get("MPLCONFIGDIR")
    drawing = [Path(chosen)] if chosen else [cache / "matplotlib", config / "matplotlib"]
    if not _writable(*drawing):
        settings["MPLCONFIGDIR"] = "{}/matplotlib"

    flags = environment.get("PYTENSOR_FLAGS", "")
    if not _writable(home / ".pytensor") and "base_compiledir" not in flags + _pytensorrc(home):
        settings["PYTENSOR_FLAGS"] = f'base_compiledir="{{}}/pytensor",{flags}'.rstrip(",")
    return settings


def _pytensorrc(home: Path) -> str:
    try:
        return Path(os.environ.get("PYTENSORRC") or home / ".pytensorrc").read_text("utf-8")
    except (OSError, ValueError):
        return ""


def _writable(*folders: Path) -> bool:
    """Whether every folder could be written to or created. This creates none of them."""
    for folder in folders:
        nearest = next(filter(os.path.lexists, (folder, *folder.absolute().parents)), folder)
        if not (os.access(nearest, os.W_OK | os.X_OK) and nearest.is_dir()):
            return False
    return True


def _spare_folder() -> Path | None:
    """Return a folder that only this user can write to, because cached code will be run."""
    parent = Path(_LAST_RESORT)
    with suppress(OSError):
        parent = Path(tempfile.gettempdir())
    with suppress(OSError, AttributeError):  # Windows has no user id
        reusable = parent / f"cpue-cache-{os.getuid()}"
        reusable.mkdir(mode=0o700, exist_ok=True)
        found = reusable.lstat()
        if (found.st_uid, found.st_mode) == (os.getuid(), stat.S_IFDIR | 0o700):
            return reusable
    with suppress(OSError):
        temporary = tempfile.mkdtemp(prefix="cpue-cache-", dir=parent)
        atexit.register(shutil.rmtree, temporary, ignore_errors=True)
        return Path(temporary)
    return None
