"""What a Python caller sees: keywords, warnings and errors."""

import ast
import inspect
import typing
import warnings

import loky
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cpue
from cpue.assessment.run import KINDS
from cpue.assessment.settings import AssessmentSettings
from cpue.indices.export import ExportSettings
from cpue.logbook import ReadSettings
from cpue.models.lengths import LengthFrequencySettings
from cpue.options.spelling import keeping_spelling, spell, using_keywords
from cpue.workflows.standardise.settings import _PLACES

FUNCTIONS = [name for name in cpue.__all__ if name.islower() and not name.startswith("_")]


@pytest.mark.parametrize("name", FUNCTIONS)
def test_every_keyword_is_explicit_typed_and_documented(name):
    function = getattr(cpue, name)
    hints, text = typing.get_type_hints(function), " ".join(function.__doc__.split())
    for keyword, parameter in inspect.signature(function).parameters.items():
        assert parameter.kind is not parameter.VAR_KEYWORD
        assert hints[keyword] is not typing.Any
        assert f" {keyword}: " in text or "those of `standardise`" in text
    assert hints["return"] is not typing.Any


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("standardise", _PLACES),
        ("compare", _PLACES.keys() - {"previous", "survey", "survey_read"}),
        ("read_logbook", ReadSettings.model_fields),
        ("groom", ReadSettings.model_fields),
        ("export", ExportSettings.model_fields),
        ("assess", [*AssessmentSettings.model_fields, *KINDS]),
        ("standardise_lengths", LengthFrequencySettings.model_fields),
    ],
)
def test_every_setting_has_a_keyword(name, settings):
    assert set(settings) <= set(inspect.signature(getattr(cpue, name)).parameters)


def test_a_misspelt_keyword_is_named_with_its_remedy(fishery):
    with pytest.raises(cpue.InputError, match=r"'famly'.*Did you mean 'family'"):
        cpue.standardise(fishery(), famly="gamma")


def test_dropped_zeros_are_a_warning_from_the_callers_line(fishery):
    records = fishery(count=200)
    records.loc[np.arange(200) % 5 < 2, "catch"] = 0
    with pytest.warns(cpue.CpueWarning) as caught:
        cpue.standardise(records, model="glm")
    (zeros,) = (each for each in caught if "zero" in each.message.notice.code)
    assert "40" in str(zeros.message) and "family=" in str(zeros.message)
    assert zeros.filename == __file__
    assert not any("--" in str(each.message) for each in caught)


def test_clean_records_give_no_warning(fishery):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        cpue.standardise(fishery().drop(columns=["eta", "year_effect"]))


def test_one_mistake_names_a_keyword_in_python_and_a_flag_in_a_shell(fishery, cli, tmp_path):
    fishery(count=60).rename(columns={"catch": "zz"}).to_csv(tmp_path / "a.csv", index=False)
    with pytest.raises(cpue.InputError) as error:
        cpue.standardise(tmp_path / "a.csv", model="glm")
    assert 'columns={"catch": ' in str(error.value) and "--" not in str(error.value)
    with warnings.catch_warnings():
        warnings.simplefilter("error", cpue.CpueWarning)
        run = cli("standardise", tmp_path / "a.csv", "--model", "glm", "--out", tmp_path / "out")
    assert run.code == 2 and "--column catch=" in run.err


@pytest.mark.parametrize(
    ("arguments", "shell", "python"),
    [
        (("model", "space-time"), "--model space-time", 'model="space-time"'),
        (("family",), "--family", "`family`"),
        (("year_start_month", 1), "--year-start-month 1", "year_start_month=1"),
        (("mpd", True), "--mpd", "mpd=True"),
        (("columns", {"catch": "KG"}), "--column catch=KG", 'columns={"catch": "KG"}'),
        (("columns", {"catch": "a b"}), '--column catch="a b"', 'columns={"catch": "a b"}'),
    ],
)
def test_an_option_is_spelt_as_the_user_would_type_it(arguments, shell, python):
    assert spell(*arguments) == shell
    with using_keywords():
        assert spell(*arguments) == python


@given(st.text(st.characters(codec="utf-8")))
def test_a_keywords_value_is_valid_python(text):
    with using_keywords():
        assert ast.literal_eval(spell("sheet", text).removeprefix("sheet=")) == text


def test_a_worker_process_spells_options_as_its_parent_does():
    with using_keywords():
        task = keeping_spelling(spell)
    with loky.ProcessPoolExecutor(1) as pool:
        assert pool.submit(task, "model", "glm").result() == 'model="glm"'


def test_a_column_or_file_named_like_a_flag_is_untouched(fishery, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(cpue.InputError, match="--model glm"):
        cpue.standardise("--model glm")
    records = fishery(count=60).assign(**{"--model": 1})
    with pytest.raises(cpue.InputError, match=r"The columns are: .* --model"):
        cpue.standardise(records, formula="catch ~ fishing_year + absent")


def test_help_is_grouped_and_lists_each_option_once(cli):
    text = cli("standardise", "--help").out
    assert text.index("Reading the files:") < text.index("  --sheet") < text.index("Model:")
    assert text.count("  --family") == text.count("  --out") == 1
    assert "--install-completion" in cli("--help").out


def test_the_shell_completes_a_models_name(cli, monkeypatch):
    monkeypatch.setenv("_CPUE_COMPLETE", "complete_bash")
    monkeypatch.setenv("COMP_WORDS", "cpue standardise --model dep")
    monkeypatch.setenv("COMP_CWORD", "3")
    assert cli().out.split() == ["depletion"]
