import numpy as np
import pandas as pd
import pytest

from cpue.storage import write_run, write_table

YEARS = [2018, 2019, 2021]
LOG_INDEX = np.array([0.3, 0.1, -0.1])
COVARIANCE = np.array([[0.04, 0.01, 0.0], [0.01, 0.02, 0.005], [0.0, 0.005, 0.03]])


@pytest.fixture
def series():
    return pd.DataFrame(
        {
            "fishing_year": [2019, 2020, 2021],
            "index": [1.12, 0.95, 0.94],
            "se_log": [0.1, 0.12, 0.15],
        }
    )


@pytest.fixture
def make_folder(tmp_path):
    """A standardise folder written by hand, so that its numbers are known."""

    def make(name="run", reference_year=None, regions=("all",), types=("base",)):
        scale = np.eye(3) - (1 / 3 if reference_year is None else np.equal(YEARS, reference_year))
        covariance = scale @ COVARIANCE @ scale.T
        indices, covariances = [], []
        for power, (kind, region) in enumerate(((t, r) for t in types for r in regions), start=1):
            labels = {"model": "glm", "index_type": kind, "region": region}
            values = {
                "index": np.exp(power * scale @ LOG_INDEX),
                "se_log": np.diag(covariance) ** 0.5,
            }
            pairs = {"fishing_year": np.repeat(YEARS, 3), "other_year": np.tile(YEARS, 3)}
            indices.append(pd.DataFrame({**labels, "fishing_year": YEARS, **values}))
            covariances.append(pd.DataFrame({**labels, **pairs, "covariance": covariance.ravel()}))
        folder = tmp_path / name
        write_table(pd.concat(indices), folder / "index.csv")
        write_table(pd.concat(covariances), folder / "covariance.csv")
        files = ["covariance.csv", "index.csv"]
        write_run(folder, "standardise", {}, reference_year=reference_year, files=files)
        return folder

    return make
