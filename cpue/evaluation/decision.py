"""One review. The simulated fisheries and the real stock both get their quotas here."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from cpue.errors import InputError, listing
from cpue.evaluation.evidence import Evidence, Working, span
from cpue.evaluation.procedure import Procedure
from cpue.evaluation.rules import Functions

_USUAL_REFERENCE_YEARS = 3


@dataclass(frozen=True)
class Decision:
    level: float  # the relative index in the last year of data
    proposed: float  # tonnes, before the limits
    quota: float
    working: Working


def last_data_year(procedure: Procedure, year: int) -> int:
    return year - 1 - procedure.lag


def decide(procedure: Procedure, evidence: Evidence, functions: Functions) -> Decision:
    """`evidence` may have an index on any scale. Whatever is later than the lag is not seen."""
    last, working = last_data_year(procedure, evidence.year), Working()
    index, level = evidence.index.loc[:last], np.nan
    working.note("Current quota (t)", evidence.quota)
    if procedure.needs_index:
        index = relative_index(procedure, index, last, working)
        level = float(index[last])
    evidence = replace(evidence, index=index, catch=evidence.catch.loc[:last].copy())
    proposed = procedure.rule.propose(evidence, working, functions)
    quota = procedure.limits.apply(proposed, evidence, working)
    working.note(f"Quota for {evidence.year} (t)", quota)
    return Decision(level, proposed, quota, working)


def relative_index(
    procedure: Procedure, index: pd.Series, last: int, working: Working
) -> pd.Series:
    if last not in index.index:
        raise InputError(
            f"The index has no value for {last}. If the quota was too small to fish, set "
            "limits.minimum, so that records keep coming."
        )
    years = index.index[:_USUAL_REFERENCE_YEARS]
    if procedure.reference_years:
        years = pd.RangeIndex(procedure.reference_years[0], procedure.reference_years[1] + 1)
        if len(absent := years.difference(index.index)):
            raise InputError(
                f"The index has no value for the reference years {listing(absent)}. Choose "
                f"reference_years within {span(index.index)}."
            )
    working.note(f"Index in {last}", index[last])
    reference = np.exp(np.log(index[years]).mean())
    return index / working.note(f"Its geometric mean in {span(years)}, the reference", reference)
