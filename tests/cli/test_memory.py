import numpy as np


def test_a_lack_of_memory_ends_as_one_line(cli, tmp_path, monkeypatch):
    monkeypatch.setattr("cpue.workflows.simulate.run_scenario", lambda _: np.empty(2**58))
    done = cli("simulate", "--out", tmp_path)
    assert (done.code, done.err.count("\n")) == (1, 1)
    assert done.err.startswith("Error: The run needs more memory") and "EiB" in done.err
