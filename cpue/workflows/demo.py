"""`cpue demo` as a Python call."""

from collections.abc import Callable
from pathlib import Path

from cpue.experiment.demo import MODELS, RULES, SCENARIO, Demo, compare_with_truth
from cpue.logbook import apply_rules, read_logbook, write_grooming
from cpue.report.experiment.demo import demo_page
from cpue.storage import write_run, write_table
from cpue.workflows.simulate import protect_other_work, simulate
from simulate.pcelr import pcelr_extract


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

    out = Path(out)
    protect_other_work(out, "demo")
    progress("Reading and grooming its PCELR extract")
    # Written first, so that a demo that was stopped may be run again in the same folder.
    run = write_run(out, "demo", settings)
    write_table(extract, out / "pcelr.csv")
    result = compare_with_truth(
        fishery, apply_rules(read_logbook(out / "pcelr.csv"), RULES), progress
    )
    write_grooming(result.logbook, out)
    write_table(fishery.biomass, out / "biomass.csv")
    write_table(result.indices, out / "index.csv")
    write_table(result.bias, out / "bias.csv")
    progress("Drawing the report")
    demo_page(result).write(out, run)
    return result
