"""What a specification asks of the records, before anything is fitted."""

import numpy as np

from cpue.engine.families import FAMILIES, Family
from cpue.logbook import AreaMap, Logbook, add_regions
from cpue.models.formula import YEAR
from cpue.models.spec import ModelSpec
from cpue.models.variables import require_roles


def part_families(spec: ModelSpec) -> dict[str, Family]:
    """Each part's family, by name. The first part sees every record."""
    if not spec.is_delta:
        return {"catch": FAMILIES[spec.family]}
    positive = FAMILIES[spec.family.removeprefix("delta-")]
    return {"presence": FAMILIES["binomial"], "positive": positive}


def part_response(name: str, family: Family, catch: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The positions of the records that a part sees, and their response."""
    rows = np.flatnonzero(catch > 0) if name == "positive" else np.arange(len(catch))
    return rows, (catch > 0).astype(float) if family.link == "logit" else catch[rows]


def with_model_roles(logbook: Logbook, spec: ModelSpec, areas: AreaMap | None) -> Logbook:
    require_roles(logbook, [YEAR], "An index")
    if spec.model == "glmm-region" and not logbook.has("region"):
        return add_regions(logbook, areas)
    return logbook
