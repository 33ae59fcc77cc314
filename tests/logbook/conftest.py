import pandas as pd
import pytest

from cpue.logbook import read_logbook


@pytest.fixture
def save(tmp_path):
    """Write text or bytes to a file, and give its path."""

    def write(content, name="log.csv"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.fixture
def logbook_of():
    return lambda **columns: read_logbook(pd.DataFrame(columns))


@pytest.fixture
def codes():
    return lambda result: [notice.code for notice in result.notices]
