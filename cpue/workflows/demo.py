"""`cpue demo`: simulate a fishery, standardise its logbook and compare with the truth."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Self

import pandas as pd

from cpue.calling import workflow
from cpue.experiment import demo as plain
from cpue.experiment.demo import MODELS, RULES, SCENARIO, compare_with_truth, formula_of
from cpue.logbook import apply_rules, read_logbook
from cpue.logbook.account import GROOMING_FILES, grooming_tables
from cpue.report.audit import findings, index_and_range
from cpue.report.experiment.page import demo_page
from cpue.report.page import Page
from cpue.report.summary import Summary
from cpue.results.reading import Run, Stored
from cpue.results.result import Result
from cpue.results.writing import ResultFolder
from cpue.settings import validate
from cpue.simulator import Scenario, run_scenario
from cpue.simulator.fishery import pcelr_extract
from cpue.workflows.audit import audit
from cpue.workflows.groom import stored_logbook
from cpue.workflows.keywords import FilePath, Progress
from cpue.workflows.simulate import simulate


@dataclass(frozen=True, eq=False, repr=False)
class Demo(Result, plain.Demo):
    """Three indices of one synthetic fishery, beside the truth.

    Attributes:
        fishery: The fishery. A loaded result simulates it again from the stored settings.
        logbook: Its records, as read from the extract and groomed.
        indices: Each model's index by year, beside the truth.
        bias: Each model's scores.
        tables: Each table of the result folder, by name.
    """

    command = "demo"

    tables: Mapping[str, pd.DataFrame] = field(kw_only=True)

    @property
    def _headline(self) -> str:
        return f"{', '.join(self.bias['model'])} against the truth"

    def _summary(self) -> Summary:
        return Summary("Does the index follow the stock?", {}, {"Scores": self.bias}, self.notices)

    def _pages(self) -> Iterator[Callable[[], Page]]:
        yield partial(demo_page, self, self.run.details.get("audit", []), self.tables.get("audit"))

    def _write_tables(self, folder: ResultFolder) -> None:
        folder.refuse_foreign("pcelr.csv")
        super()._write_tables(folder)

    @classmethod
    def _read(cls, stored: Stored) -> Self:
        scenario = validate(Scenario, stored.record["settings"]["scenario"], stored.path)
        return cls(
            run_scenario(scenario),
            stored_logbook(stored),
            stored.table("index"),
            stored.table("bias"),
            stored.notices,
            tables=stored.tables(),
        )


@workflow
def demo(*, out: FilePath | None = None, seed: int = 1, progress: Progress | None = None) -> Demo:
    """Simulate a fishery, groom and standardise its PCELR extract, and score the indices.

    A PCELR is a Pāua Catch, Effort and Landing Return.

    Returns:
        Three models' indices, beside the truth.
    """
    progress = progress or (lambda *_: None)
    progress("Simulating a fishery")
    fishery = simulate(SCENARIO, seed=seed)
    extract = pcelr_extract(fishery)
    settings = {"scenario": fishery.scenario.model_dump(), "rules": RULES, "models": MODELS}
    folder, source = None, extract
    if out is not None:
        folder = ResultFolder(out, (), command="demo", expected=["index.csv", *GROOMING_FILES])
        folder.refuse_foreign("pcelr.csv")
        progress("Reading and grooming its PCELR extract")
        folder.write({"pcelr": extract})
        source = folder.path / "pcelr.csv"
    scored = compare_with_truth(fishery, apply_rules(read_logbook(source), RULES), progress)
    tables = {"pcelr": extract, "biomass": fishery.biomass, "index": scored.indices}
    tables |= {"bias": scored.bias, **grooming_tables(scored.logbook)}
    sentences, tables["audit"] = _short_audit(scored, progress)
    result = Demo._from(scored, tables=tables, run=Run.of(settings, audit=sentences))
    if folder is None:
        return result
    progress("Drawing the report")
    return result._write(folder, report=True)._saved_in(folder)


def _short_audit(scored: plain.Demo, progress: Progress) -> tuple[list[str], pd.DataFrame]:
    """Audit the GLM from the logbook alone, and then set the truth beside what it found."""
    found = audit(
        scored.logbook,
        models="glm",
        formula=formula_of("glm"),
        runs=2,
        draws=100,
        workers=1,
        progress=lambda *_: progress("Auditing the GLM's index"),
    )
    truth = scored.indices[["fishing_year", "relative_biomass"]].drop_duplicates("fishing_year")
    return list(findings(found).values()), index_and_range(found).merge(truth)
