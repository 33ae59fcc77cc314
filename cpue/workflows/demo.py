"""`cpue demo` as a Python call."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from cpue.experiment.demo import MODELS, RULES, SCENARIO, Demo, compare_with_truth
from cpue.logbook import apply_rules, read_logbook
from cpue.logbook.files import GROOMING_FILES
from cpue.report.experiment.demo import demo_page
from cpue.simulator.pcelr import pcelr_extract
from cpue.workflows.output import ResultFolder
from cpue.workflows.simulate import simulate


def demo(
    *, out: str | Path | None = None, seed: int = 1, progress: Callable[..., None] | None = None
) -> Demo:
    """Simulate a fishery, groom and standardise its PCELR extract, and score the indices.

    Nothing is written unless `out` is given.
    """
    progress = progress or (lambda *_: None)
    progress("Simulating a fishery")
    fishery = simulate(SCENARIO, seed=seed)
    extract = pcelr_extract(fishery)
    settings = {"scenario": fishery.scenario.model_dump(), "rules": RULES, "models": MODELS}
    if out is None:
        return compare_with_truth(fishery, apply_rules(read_logbook(extract), RULES), progress)

    folder = ResultFolder(out, (), command="demo", expected=["index.csv", *GROOMING_FILES])
    folder.refuse_foreign("pcelr.csv")
    progress("Reading and grooming its PCELR extract")
    folder.write({"pcelr": extract})
    logbook = apply_rules(read_logbook(folder.path / "pcelr.csv"), RULES)
    result = compare_with_truth(fishery, logbook, progress)
    tables = {"biomass": fishery.biomass, "index": result.indices, "bias": result.bias}
    folder.write(tables, logbook=result.logbook)
    folder.record(settings, result.notices)
    progress("Drawing the report")
    folder.write_report(demo_page(result))
    return replace(result, notices=folder.with_notices(result.notices))
