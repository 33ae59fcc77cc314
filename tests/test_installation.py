import os
import subprocess
import sys
from importlib import import_module

import pytest

import cpue
from cpue import caches

SCRIPT = """
import cpue

if __name__ == "__main__":
    small = {"years": 3, "stock": {"areas": 3, "unfished_tonnes": 90}, "fleet": {"divers": 2}}
    print(len(cpue.simulate(small).biomass))
    settings = {"runs": 2, "models": ["glm"], "scenario": small}
    print(*cpue.run_experiment(settings, workers=2).bias["status"])
"""
LIBRARIES = """
import cpue, arviz, matplotlib, numba, pytensor

scope = {}
exec(compile("def one(): return 1", cpue.__file__, "exec"), scope)
numba.config.CACHE_LOCATOR_CLASSES = "UserWideCacheLocator"  # as in a read-only install
print(numba.njit(cache=True)(scope["one"]).stats.cache_path)
print(matplotlib.get_cachedir(), pytensor.config.compiledir, sep="\\n")
"""
CACHE_SETTINGS = ("XDG_", "MPL", "NUMBA_CACHE", "PYTENSOR")


def python(*arguments, root, cwd, **changes):
    usual = {name: text for name, text in os.environ.items() if not name.startswith(CACHE_SETTINGS)}
    environment = usual | {"PYTHONPATH": str(root), **changes}
    command = [sys.executable, *arguments]
    done = subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done


def test_a_users_own_simulate_py_is_never_imported(root, tmp_path):
    (tmp_path / "simulate.py").write_text("import cpue\nprint(cpue.simulate.__name__)")
    assert python("simulate.py", root=root, cwd=tmp_path).stdout.split() == ["simulate"]


@pytest.mark.slow
def test_a_users_own_simulate_py_can_start_workers(root, tmp_path):
    (tmp_path / "simulate.py").write_text(SCRIPT)
    assert python("simulate.py", root=root, cwd=tmp_path).stdout.split() == ["3", "ok", "ok"]


def test_the_simulators_first_name_still_works():
    from simulate.scenario import Scenario

    assert (
        import_module("simulate").Scenario is Scenario is import_module("cpue.simulator").Scenario
    )
    assert callable(cpue.simulate)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="other systems keep caches elsewhere")
def test_every_library_finds_a_cache_without_a_home(root, tmp_path):
    (tmp_path / "file").touch()  # not even root can make a folder inside it
    places = {"HOME": str(tmp_path / "file/home"), "TMPDIR": str(tmp_path)}
    done = python("-c", LIBRARIES, root=root, cwd=tmp_path, **places)
    spare = tmp_path / f"cpue-cache-{os.getuid()}"
    assert [line.startswith(str(spare)) for line in done.stdout.splitlines()] == [True] * 3
    assert "writable" not in done.stderr


@pytest.mark.parametrize(
    ("home", "added"),
    [(".", set()), ("file/home", {"XDG_CACHE_HOME", "MPLCONFIGDIR", "PYTENSOR_FLAGS"})],
)
def test_only_an_unwritable_home_changes_settings(tmp_path, monkeypatch, home, added):
    (tmp_path / "file").touch()
    given = dict.fromkeys(("HOME", "USERPROFILE"), str(tmp_path / home))
    monkeypatch.setattr(os, "environ", dict(given))
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    monkeypatch.delitem(sys.modules, "numba", raising=False)
    caches.ensure_caches()
    assert os.environ.keys() - given.keys() == added
    assert all(str(tmp_path / "cpue-cache-") in os.environ[name] for name in added)


@pytest.mark.skipif(os.name == "nt", reason="uses POSIX permissions")
def test_a_cache_that_others_can_write_is_not_used(tmp_path, monkeypatch):
    (shared := tmp_path / f"cpue-cache-{os.getuid()}").mkdir()
    shared.chmod(0o777)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    spare = caches._spare_folder()
    assert spare != shared and spare.stat().st_mode & 0o777 == 0o700


QUIET = """
import logging, warnings
import numpy, pandas, scipy.optimize, scipy.sparse, scipy.special, scipy.stats
before = list(warnings.filters)
import cpue.assessment.age.dynamics, cpue.assessment.run
assert warnings.filters == before
logging.getLogger("cpue").warning("ours")
"""


def test_pymc_loads_quietly_without_a_compiler(tmp_path):
    # An empty cache folder also makes ArviZ give its daily warning.
    changes = {"PATH": str(tmp_path), "XDG_CACHE_HOME": str(tmp_path)}
    done = subprocess.run(
        [sys.executable, "-c", QUIET], env=os.environ | changes, capture_output=True, text=True
    )
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "ours\n")
