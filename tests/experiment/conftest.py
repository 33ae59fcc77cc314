import pytest
import tomli_w


@pytest.fixture(scope="session")
def small():
    """An experiment whose runs take a few hundredths of a second."""
    return {
        "runs": 3,
        "models": ["glm"],
        "draws": 20,
        "scenario": {
            "years": 5,
            "stock": {"areas": 8, "unfished_tonnes": 240},
            "fleet": {"divers": 3},
            "quota": {"cut_after": 3},
        },
        "ranges": {"stock": {"productivity_sd": [0.2, 1.2]}},
    }


@pytest.fixture
def toml(tmp_path):
    def write(settings, name="experiment.toml"):
        (tmp_path / name).write_text(tomli_w.dumps(settings), encoding="utf-8")
        return tmp_path / name

    return write


@pytest.fixture(scope="session")
def csv_files():
    return lambda folder: {path.name: path.read_bytes() for path in folder.glob("*.csv")}
