import pytest

import cpue


@pytest.fixture
def logbook(fishery, tmp_path):
    path = tmp_path / "log.csv"
    fishery(count=200)[["date", "diver", "area", "effort", "catch"]].to_csv(path, index=False)
    return path


@pytest.fixture
def out(tmp_path):
    (tmp_path / "out").mkdir()
    return tmp_path / "out"


@pytest.fixture
def standardise(logbook, out):
    def run(source=logbook, **options):
        formula = "catch ~ fishing_year + offset(log(effort))"
        return cpue.standardise(source, formula=formula, out=out, report=False, **options)

    return run


@pytest.fixture
def contents():
    """Every file under a folder, by its relative name."""

    def read(folder):
        files = (path for path in folder.rglob("*") if path.is_file())
        return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}

    return read
