"""What the runner and the store ask of an experiment, or of an evaluation."""

from collections.abc import Mapping
from typing import Any, ClassVar, Protocol

from cpue.experiment.design import Run
from cpue.experiment.outcomes import Record


class Job(Protocol):
    command: ClassVar[str]
    noun: ClassVar[str]  # as in "an experiment"

    def __call__(self, run: Run) -> Record:
        """Do one run. Its record has `run` and `package_version`."""

    def check(self) -> None:
        """Refuse what no run could do, before any is started."""

    def recorded(self) -> dict[str, Any]:
        """The settings as run.json holds them."""

    def comparable(self, settings: Mapping[str, Any]) -> dict[str, Any]:
        """Those of some recorded settings on which the runs' records depend, by dotted name."""
