"""`cpue demo` as a Python call."""

from cpue.calling import workflow
from cpue.experiment.demo import MODELS, RULES, SCENARIO, compare_with_truth
from cpue.logbook import apply_rules, read_logbook
from cpue.logbook.files import GROOMING_FILES, grooming_tables
from cpue.simulator.pcelr import pcelr_extract
from cpue.workflows.keywords import FilePath, Progress
from cpue.workflows.output import ResultFolder
from cpue.workflows.results.demo import Demo
from cpue.workflows.results.run import Run
from cpue.workflows.simulate import simulate


@workflow
def demo(*, out: FilePath | None = None, seed: int = 1, progress: Progress | None = None) -> Demo:
    """Simulate a fishery, groom and standardise its PCELR extract, and score the indices.

    A PCELR is a Pāua Catch, Effort and Landing Return.

    Args:
        out: The result folder. Nothing is written without it.
        seed: Fixes the random numbers.
        progress: Called with a message as the work goes on.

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
    result = Demo._from(scored, tables=tables, run=Run.of(settings))
    if folder is None:
        return result
    progress("Drawing the report")
    return result._write(folder, report=True)._saved_in(folder)
