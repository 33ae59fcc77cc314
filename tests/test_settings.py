import pytest

from cpue.errors import InputError
from cpue.settings import lay_over, read_toml


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "a.toml").write_text(f"# Settings\n{text}", encoding="utf-8")
        return read_toml(tmp_path / "a.toml")

    return read


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (r'files = ["C:\Users\me\log.csv"]', "Use / in paths, or single quotes"),
        (r'grid = "data\grid.csv"', "Use / in paths, or single quotes"),
        (r'result = "out\run\"', "Use / in paths, or single quotes"),
        (r'files = ["a.csv", "data\new.csv"]', r"line 2.*'data\\new\.csv'"),
        (r'catch = "data\tonnes.xlsx"', r"line 2.*'data\\tonnes\.xlsx'"),
        (r'file = "out\base"', r"'out\\base'"),
        ("title = “Pāua”", "curly quotes"),
        ('title = "Pāua”', "curly quotes"),
        ("family = gamma", 'family = "gamma"'),
        ("family = tweedie  # or gamma", 'family = "tweedie"'),
        (r"grid = C:\grid.csv", r"grid = 'C:\\grid\.csv'"),
        ("files = [a.csv, b.csv]", "each piece of text in quotes"),
        ('files = [\n"a.csv",\nb.csv\n]', "each piece of text in quotes"),
        ("all_refits = TRUE", "all_refits = true"),
        ("sd = .5", "0.5"),
        ('family: "gamma"', "name = value"),
        ("seed = 1\nseed = 2", "Give it once"),
    ],
)
def test_a_slip_in_toml_is_named_with_its_remedy(read, text, words):
    with pytest.raises(InputError, match=words):
        read(text)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        (r'separator = "\t"', "\t"),
        (r'file = "data\\new.csv"', r"data\new.csv"),
        (r"""file = 'data\new.csv'  # not "data\new.csv" """, r"data\new.csv"),
        (r'description = "From “the survey”.\nSee log.csv"', "From “the survey”.\nSee log.csv"),
        (r'catch = "Catch\n(kg)"', "Catch\n(kg)"),
    ],
)
def test_an_escape_that_is_meant_is_read(read, text, value):
    assert list(read(text).values()) == [value]


def test_changes_are_laid_over_settings_without_altering_them():
    values = {"seed": 1, "rules": {"a": 1}, "read": {"sheet": 2, "columns": {"catch": "KG"}}}
    before = repr(values)
    changes = {"seed": None, "rules": {"b": 2}, ("read", "columns"): {"area": "Zone"}}
    assert lay_over(values, changes | {("model", "family"): "gamma"}) == {
        "rules": {"b": 2},
        "read": {"sheet": 2, "columns": {"catch": "KG", "area": "Zone"}},
        "model": {"family": "gamma"},
    }
    assert repr(values) == before
