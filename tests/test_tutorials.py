"""The tutorials, run as they are written."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
TUTORIALS = sorted(page.name for page in ROOT.glob("docs/tutorial-*.md"))
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```$", re.DOTALL | re.MULTILINE)


def steps(page):
    """Each file to save, command and script, in order."""
    parts = BLOCK.split(page.read_text(encoding="utf-8"))
    for before, language, code in zip(parts[:-1:3], parts[1::3], parts[2::3], strict=True):
        name = re.search(r"Save\s[^.]*?as\s`([\w-]+\.\w+)`", before)
        if name and language != "sh":
            yield "file", (name[1], code)
        elif language == "python":
            yield "script", code
        elif language == "sh" and "dask" not in code:  # tests/experiment starts its own cluster
            for line in code.replace("\\\n", " ").splitlines():
                if (words := shlex.split(line, comments=True))[:1] == ["cpue"]:
                    yield "command", words[1:]


def follow(page, folder):
    # A copy, since its settings name `../out`, which a link would put in the repository.
    shutil.copytree(ROOT / "analyses", folder / "analyses")
    (folder / "data").symlink_to(ROOT / "data")
    environment, count = os.environ | {"PYTHONPATH": str(ROOT)}, 0
    for kind, step in steps(page):
        if kind == "file":
            (folder / step[0]).write_text(step[1], encoding="utf-8")
            continue
        arguments = ["-m", "cpue", *step] if kind == "command" else ["-c", step]
        run = subprocess.run(
            [sys.executable, *arguments], cwd=folder, env=environment, capture_output=True
        )
        assert run.returncode == 0, (step, run.stderr.decode()[-2000:])
        if kind == "command" and "--out" in step:
            assert (folder / step[step.index("--out") + 1]).exists()
        count += 1
    return count


@pytest.mark.slow
@pytest.mark.parametrize("name", TUTORIALS)
def test_a_tutorial_runs_as_written(name, tmp_path):
    assert follow(ROOT / "docs" / name, tmp_path) >= 2


def test_every_documented_command_has_real_flags():
    import typer

    from cpue.cli.app import app

    commands, unknown = typer.main.get_command(app).commands, []
    for page in (ROOT / "README.md", *ROOT.glob("docs/*.md")):
        for kind, step in steps(page):
            if kind == "command":
                known = {
                    flag
                    for option in commands[step[0]].params
                    for flag in (*option.opts, *option.secondary_opts)
                }
                flags = {word.split("=")[0] for word in step if word.startswith("--")}
                unknown += [(page.name, flag) for flag in flags - known - {"--help"}]
    assert not unknown
