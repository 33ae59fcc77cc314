import json

import pandas as pd
import pytest

import cpue
from cpue.simulator.fishery import pcelr_extract


def test_simulate_writes_a_logbook_and_the_truth(cli, root, tmp_path):
    scenario = root / "analyses" / "scenario.toml"
    flags = ["--dynamics", "surplus-production", "--seed", 7, "--out", tmp_path]
    assert cli("simulate", scenario, *flags).code == 0
    logbook, biomass = (pd.read_csv(tmp_path / f"{name}.csv") for name in ("logbook", "biomass"))
    assert {"date", "diver", "area", "catch"} <= set(logbook)
    assert biomass["fishing_year"].tolist() == list(range(2002, 2022))
    daily = pd.read_csv(tmp_path / "daily_biomass.csv", index_col="date")
    assert daily.shape == (7305, 50)
    assert biomass["biomass"][0] == pytest.approx(daily[:365].sum(axis=1).mean())
    settings = json.loads((tmp_path / "run.json").read_text(encoding="utf-8"))["settings"]
    assert (settings["dynamics"], settings["seed"]) == ("surplus-production", 7)
    assert cpue.simulate(settings).logbook["catch"].tolist() == pytest.approx(logbook["catch"])
    read = cpue.read_logbook(tmp_path / "logbook.csv")
    assert read.records["catch"].tolist() == pytest.approx(logbook["catch"])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("[stock]\narea = 3\nareas = -3", ["stock.area: not a known setting", "saw -3"]),
        ('dynamics = "fox"', ["surplus-production"]),
        ("[fleet]\nobservation_sd = nan", ["fleet.observation_sd"]),
        ("[mechanisms]\nturnover = true", ["not true or false"]),
        ("[stock]\nunfished_tonnes = 1", ["would empty an average area"]),
        ("years = 200\n[stock]\nareas = 2000", ["over the limit"]),
    ],
)
def test_a_bad_scenario_gets_one_message(cli, tmp_path, text, words):
    (tmp_path / "bad.toml").write_text(text, encoding="utf-8")
    done = cli("simulate", tmp_path / "bad.toml", "--out", tmp_path / "out")
    assert done.code == 2
    assert all(each in done.err for each in ["bad.toml", *words])
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(("command", "name"), [("simulate", "logbook.csv"), ("demo", "pcelr.csv")])
def test_a_users_own_logbook_is_not_written_over(cli, tmp_path, command, name):
    (tmp_path / name).write_text("mine", encoding="utf-8")
    assert cli(command, "--out", tmp_path).code == 2
    assert (tmp_path / name).read_text(encoding="utf-8") == "mine"


def test_grooming_removes_just_the_faults_planted_in_an_extract():
    fishery = cpue.simulate({"years": 5, "stock": {"productivity_sd": 0.3}})
    extract = pcelr_extract(fishery)
    records = cpue.groom(extract, rules="paua-2004").records
    sound = extract.query("species_code == 'PAU' and fishing_duration == 5").dropna()
    assert 0.97 < len(sound) / len(fishery.logbook) < 1
    assert records["catch"].tolist() == sound["catch_weight"].tolist()


def test_demo_shows_the_glms_bias_and_its_cure(cli, tmp_path):
    done = cli("demo", "--out", tmp_path)
    assert done.code == 0
    bias = pd.read_csv(tmp_path / "bias.csv", index_col="model")
    assert bias.loc["glm", "mean_bias"] < 0.9
    assert bias.loc["space-time", "mean_bias"] == pytest.approx(1, abs=0.03)
    assert f"{bias.loc['glm', 'shelving_bias']:.3f}" in done.out
    last = pd.read_csv(tmp_path / "audit.csv").iloc[-1]
    assert last["upper"] < last["relative_biomass"]
    assert last["range_lower"] < last["relative_biomass"] < last["range_upper"]
    assert "synthetic" in (tmp_path / "report.html").read_text(encoding="utf-8")
