import os
import signal
import time
import warnings
from functools import partial

import psutil
import pytest

from cpue import parallel
from cpue.parallel import allowing_forks, in_forks
from cpue.report import Page

pytestmark = pytest.mark.skipif(not hasattr(os, "memfd_create"), reason="only Linux forks")


@pytest.fixture(autouse=True)
def three_cores(monkeypatch):
    monkeypatch.setattr(parallel, "core_count", lambda: 3)
    before = {*psutil.Process().children()}
    yield
    assert {*psutil.Process().children()} <= before


@pytest.fixture
def shared(tmp_path):
    """Jobs that name their process, and run `trouble` in a child. The parent lets one begin."""
    parent, begun = os.getpid(), tmp_path / "begun"

    def job(number, trouble):
        if os.getpid() != parent:
            begun.touch()
            trouble()
        while not begun.exists():
            time.sleep(0.01)
        return b"%d %s" % (number, b"parent" if os.getpid() == parent else b"child")

    return lambda trouble, count=6: [partial(job, number, trouble) for number in range(count)]


def test_children_share_the_jobs_and_the_order_is_kept(shared):
    with allowing_forks():
        numbers, makers = zip(*map(bytes.split, in_forks(shared(lambda: None, 300))), strict=True)
    assert [*map(int, numbers)] == [*range(300)] and b"child" in makers


def test_a_python_caller_is_never_forked(monkeypatch):
    monkeypatch.delattr(os, "fork")
    assert in_forks([lambda: b"a"] * 6) == [b"a"] * 6


@pytest.mark.parametrize(
    "trouble",
    [
        lambda: 1 / 0,
        lambda: warnings.warn("odd", stacklevel=1),
        lambda: os.kill(os.getpid(), signal.SIGKILL),
        lambda: time.sleep(100),
    ],
)
def test_the_parent_does_the_work_of_a_child_in_trouble(monkeypatch, shared, trouble):
    monkeypatch.setattr(parallel, "_PATIENCE", 0.3)
    with allowing_forks(), warnings.catch_warnings():
        warnings.resetwarnings()
        assert in_forks(shared(trouble)) == [b"%d parent" % number for number in range(6)]


def test_a_refused_fork_costs_only_time(monkeypatch):
    def refuse():
        raise BlockingIOError

    monkeypatch.setattr(os, "fork", refuse)
    with allowing_forks():
        assert in_forks([lambda: b"a"] * 6) == [b"a"] * 6


def test_an_error_is_raised_in_the_parent():
    with pytest.raises(ZeroDivisionError), allowing_forks():
        in_forks([lambda: 1 / 0] * 6)


def test_a_report_is_the_same_on_any_number_of_cores(tmp_path, monkeypatch):
    for cores in (1, 2):
        monkeypatch.setattr(parallel, "core_count", lambda cores=cores: cores)
        section = (page := Page("Cores")).section("Figures")
        for power in range(4):
            with section.figure(f"power-{power}", "A curve.", height=1.5) as figure:
                figure.subplots().plot([x**power for x in range(5)])
        with allowing_forks():
            page.write(tmp_path / str(cores))
    one, two = ((tmp_path / cores / "report.html").read_bytes() for cores in "12")
    assert one == two and one.count(b"base64,iVBOR") == 4
