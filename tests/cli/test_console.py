import sys

import pandas as pd
import pytest

from cpue.cli import console, flags
from cpue.errors import InputError


def test_a_table_is_aligned_and_cannot_move_the_cursor(capsys):
    console.print_table(pd.DataFrame({"name": ["\x1b[2J", "b"], "n": [1, 100]}))
    assert capsys.readouterr().out.splitlines() == ["name    n", " [2J    1", "b     100"]


def test_a_log_hears_of_progress_only_on_long_work(capsys, monkeypatch):
    with console.progress("Fitting") as update:
        update("quick")
        monkeypatch.setattr(console, "_SECONDS_BETWEEN_LOG_LINES", 0)
        update("slow", 1, 4)
    out, err = capsys.readouterr()
    assert (out, err.partition("] ")[2]) == ("", "slow (1 of 4)\n")


def test_a_terminal_shows_a_bar(capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setenv("TERM", "xterm")
    with console.progress("Fitting") as update:
        update("[/step]", 1, 4)
    err = capsys.readouterr().err
    assert "[/step]" in err and "25%" in err


def test_pairs_keep_later_equals_signs_and_refuse_a_contradiction():
    assert flags.pairs(["catch = a=b"], "--column") == {"catch": "a=b"}
    with pytest.raises(InputError, match="twice"):
        flags.pairs(["x=a", "x=b"], "--column")
