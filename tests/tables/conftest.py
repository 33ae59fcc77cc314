import pytest

from cpue.tables import TableSettings, load_table


@pytest.fixture
def table_of(tmp_path):
    """The table that is read from a file of these lines."""

    def read(*lines, **settings):
        path = tmp_path / "log.csv"
        path.write_text("\n".join(lines) + "\n", encoding="utf-8")
        return load_table(path, TableSettings(**settings))

    return read


@pytest.fixture
def column_of(table_of):
    """A table whose second column holds these cells."""

    def read(header, *cells, **settings):
        return table_of(f"boat\t{header}", *(f"Kea\t{cell}" for cell in cells), **settings)

    return read
