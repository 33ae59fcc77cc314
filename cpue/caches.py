"""Give numba, ArviZ, Matplotlib and PyTensor a cache when their usual ones cannot be written.

Each would otherwise fail on import, or complain. The settings are made in the environment, so that
worker processes have them too. Where the usual folders are writable, nothing changes.
"""

import atexit
import os
import shutil
import stat
import sys
import tempfile
import warnings
from contextlib import suppress
from pathlib import Path

_LAST_RESORT = "/dev/shm"  # writable even in a read-only container


def ensure_caches() -> None:
    """Call before any of those libraries is imported."""
    settings = _settings_needed()
    if not settings:
        return
    spare = _spare_folder()
    if spare is None:
        message = "cpue has nowhere to keep compiled code. Set TMPDIR to a writable folder."
        warnings.warn(message, stacklevel=2)
        return
    os.environ.update({name: text.replace("{}", str(spare)) for name, text in settings.items()})
    if "numba" in sys.modules:
        sys.modules["numba"].config.reload_config()


def _settings_needed() -> dict[str, str]:
    """Environment variables and their values, in which `{}` stands for the spare folder."""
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
    """Whether each can be written to, or made. None is made here."""
    for folder in folders:
        nearest = next(filter(os.path.lexists, (folder, *folder.absolute().parents)), folder)
        if not (os.access(nearest, os.W_OK | os.X_OK) and nearest.is_dir()):
            return False
    return True


def _spare_folder() -> Path | None:
    """A cache holds code that will be run, so it must be this user's alone."""
    parent = Path(_LAST_RESORT)
    with suppress(OSError):
        parent = Path(tempfile.gettempdir())
    with suppress(OSError, AttributeError):  # Windows has no user id
        lasting = parent / f"cpue-cache-{os.getuid()}"
        lasting.mkdir(mode=0o700, exist_ok=True)
        found = lasting.lstat()
        if (found.st_uid, found.st_mode) == (os.getuid(), stat.S_IFDIR | 0o700):
            return lasting
    with suppress(OSError):
        passing = tempfile.mkdtemp(prefix="cpue-cache-", dir=parent)
        atexit.register(shutil.rmtree, passing, ignore_errors=True)
        return Path(passing)
    return None
