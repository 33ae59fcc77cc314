"""What every refit shares."""

from functools import partial

import pandas as pd

from cpue.assessment.fitting.estimates import summarise_draws
from cpue.assessment.fitting.fit import Fit
from cpue.assessment.fitting.mode import Mode
from cpue.assessment.fitting.tables import trajectory_table
from cpue.assessment.population.model import Extras
from cpue.errors import CpueError, Notice


def stands(fit: Fit, mode: Mode, trial: str, extras: Extras) -> bool:
    """Whether a trial's mode passes its checks. Either way, the reader is told of any trouble."""
    try:
        notices = fit.check(mode)
    except CpueError as error:
        extras.notices.append(Notice("trial-failed", f"{trial} is left out. {error}"))
        return False
    extras.notices += [Notice("trial", f"{trial}: {n.message}", warning=False) for n in notices]
    return True


def mode_trajectory(fit: Fit, mode: Mode) -> pd.DataFrame:
    values = fit.density.outputs_by_draw(mode.x[None])
    summarise = partial(summarise_draws, interval=0)
    return trajectory_table(fit.stock, values, fit.builder.columns, summarise)
