"""The declarations agree with the functions, and an option that has no effect is named."""

import inspect
from collections import Counter

import pandas as pd
import pytest

import cpue
from cpue.cli.commands import COMMANDS
from cpue.options import OPTIONS, UNUSED, options_of
from cpue.options.spelling import FUNCTIONS
from cpue.workflows.standardise.settings import StandardiseSettings

pytestmark = pytest.mark.filterwarnings("ignore::cpue.CpueWarning")


@pytest.fixture
def records(fishery):
    return fishery(count=200)[["date", "diver", "area", "catch"]]


def unused(result):
    return " ".join(n.message for n in result.notices if n.code == UNUSED and n.warning)


def test_no_command_has_two_declarations_of_one_option():
    counts = Counter((command, option.name) for option in OPTIONS for command in option.commands)
    assert max(counts.values()) == 1


@pytest.mark.parametrize("command", sorted(COMMANDS.keys() - {"rules"}))
def test_each_declared_option_is_a_keyword_that_the_docstring_explains(command):
    function = getattr(cpue, FUNCTIONS.get(command, command))
    keywords, text = inspect.signature(function).parameters, " ".join(function.__doc__.split())
    for name, option in options_of(command).items():
        if not (command == "lengths" and option.setting.startswith("read.")):
            assert name in keywords
            assert function.__doc__.count(f"\n    {name}: ") == 1 and option.help in text


def test_a_default_that_the_help_states_is_the_real_one():
    settings = StandardiseSettings(public={}).model_dump()
    stated = [option for option in OPTIONS if option.default and "." in option.setting]
    for option in stated:
        table, name = option.setting.split(".")
        if settings[table][name] not in (None, ()):
            assert option.default.split(",")[0] == str(settings[table][name]).removesuffix(".0")
    assert len(stated) > 20


def test_every_setting_that_is_an_option_is_declared():
    declared = {option.setting for option in OPTIONS}
    for table in ("read", "model", "diagnostics", "index", "export"):
        for name, field in StandardiseSettings.model_fields[table].annotation.model_fields.items():
            assert field.description or f"{table}.{name}" in declared


def test_the_everyday_options_come_first(cli):
    text = cli("standardise", "--help").out
    assert text.index("  --out") < text.index("  --formula") < text.index("Reading the files:")


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("knots", 10),
        ("yearly_fields", "independent"),
        ("anisotropy", True),
        ("gamma", 1.4),
        ("chains", 4),
        ("knot_check", True),
        ("catch_history", pd.DataFrame({"year": [2000], "catch": [1.0]})),
    ],
)
def test_a_keyword_that_the_model_ignores_is_named_and_changes_nothing(records, name, value):
    result = cpue.standardise(records, model="glm", **{name: value})
    assert unused(result).startswith(f"`{name}` was not used")
    pd.testing.assert_frame_equal(result.index(), cpue.standardise(records, model="glm").index())


def test_flags_and_a_settings_file_get_one_warning_for_one_reason(records, cli, tmp_path):
    records.to_csv(file := tmp_path / "log.csv", index=False)
    (config := tmp_path / "a.toml").write_text("[model]\nknots = 10\n")
    flags = ["--config", config, "--yearly-fields", "ar1", "--no-report", "--out", tmp_path / "out"]
    assert (
        "Warning: --knots and --yearly-fields were not used" in cli("standardise", file, *flags).err
    )


def test_stored_settings_raise_no_false_alarm(records):
    stored = cpue.standardise(records, model="glm").settings
    assert not unused(cpue.standardise(records, config=stored))
    assert not unused(cpue.compare(records, config=stored, models="glm,glmm"))


def test_a_comparison_warns_only_if_no_model_uses_the_option(records):
    records = records.assign(depth=range(len(records)))
    plain, smooth = "catch ~ fishing_year", "catch ~ fishing_year + s(depth)"
    assert not unused(cpue.compare(records, formula=[plain, smooth], gamma=1.4))
    result = cpue.compare(records, models="glm,glmm", starts_unfished=True, export="ss3")
    assert unused(result).count("`starts_unfished`") == unused(result).count("`export`") == 1
    models = {"a": {"formula": plain, "gamma": 2}, "b": {"formula": smooth, "gamma": 2}}
    assert unused(cpue.compare(records, models=models)).count("a: `gamma`") == 1


def test_an_export_option_is_named_unless_one_of_the_formats_uses_it(records, tmp_path):
    settings = {"export": {"formats": ["ss3", "casal2"], "fleet": 2, "calendar_time": True}}
    result = cpue.standardise(records, config=settings, out=tmp_path / "out", report=False)
    assert "`calendar_time`" in unused(result) and "fleet" not in unused(result)
    written = cpue.export(result, format="spict", month=3, process_error=0.1, out=tmp_path / "a.R")
    assert unused(written).startswith("`month` was not used")
