import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import pytest

import cpue

RECORDS = pd.DataFrame({"fishing_year": [2010, 2011] * 4, "catch": range(1, 9), "effort": 1.0})
HOLDER = """
import pathlib, sys
from cpue.locking import holding_locks, lock_folder
with holding_locks():
    lock_folder(pathlib.Path(sys.argv[1]))
    print(flush=True)
    sys.stdin.read()
"""


def test_a_folder_is_refused_while_in_use_and_free_once_its_run_is_killed(tmp_path):
    index = pd.DataFrame({"fishing_year": [2010, 2011], "index": [1.1, 0.9], "se_log": 0.1})
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", HOLDER, tmp_path], **pipes) as holder:
        holder.stdout.readline()
        for run in (
            lambda: cpue.groom(RECORDS, out=tmp_path),
            lambda: cpue.groom(RECORDS, public=True, out=tmp_path),
            lambda: cpue.groom(RECORDS).save(tmp_path),
            lambda: cpue.export(index, format="jabba", out=tmp_path),
        ):
            with pytest.raises(cpue.InputError, match="Another run"):
                run()
        holder.kill()
    assert not list(tmp_path.iterdir())
    assert cpue.groom(RECORDS, out=tmp_path).folder == tmp_path


def test_the_lock_lasts_for_the_whole_run(tmp_path):
    errors = []

    def intrude(*_):
        with ThreadPoolExecutor(1) as pool:
            errors.append(pool.submit(cpue.groom, RECORDS, out=tmp_path).exception())

    formula = "catch ~ fishing_year"
    cpue.standardise(RECORDS, formula=formula, out=tmp_path, report=False, progress=intrude)
    assert errors
    assert all("Another run" in str(error) for error in errors)


def test_a_failed_run_leaves_no_folder(tmp_path):
    with pytest.raises(cpue.InputError):
        cpue.standardise(RECORDS, formula="catch ~ absent", out=tmp_path / "new" / "out")
    assert not list(tmp_path.iterdir())
