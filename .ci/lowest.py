"""Print each dependency in pyproject.toml, pinned to its lower bound."""

import re
import sys
import tomllib
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text(encoding="utf-8"))["project"]
for requirement in project["dependencies"]:
    pinned, bounds = re.subn(">=", "==", requirement)
    if bounds != 1:
        sys.exit(f"Give {requirement!r} one lower bound in pyproject.toml.")
    print(pinned)
