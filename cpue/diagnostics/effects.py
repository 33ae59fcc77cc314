"""Each term's effects, and how the records are spread over them: two thirds of a CDI plot."""

import pandas as pd

from cpue.fitted import Fit


def term_effects(fit: Fit) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The effect of each level, against the term's mean over records; and its records by period.

    A covariate's levels are classes of equal width. Terms that involve the year are left out.
    """
    effects, spreads = [], []
    for part in fit.parts:
        period = fit.periods.positions(part.frame)
        for term in part.term_effects():
            labels = {"part": part.name, "term": term.label}
            effects.append(pd.DataFrame(labels, term.levels.index).join(term.levels))
            counts = pd.Series(term.level_of).groupby([term.level_of, period]).size()
            level, when = (counts.index.get_level_values(i) for i in (0, 1))
            share = counts / counts.groupby(level=1).transform("sum")
            table = pd.DataFrame({**labels, "level": term.levels["level"].to_numpy()[level]})
            table = table.join(fit.periods.table(when))
            spreads.append(table.assign(n_records=counts.to_numpy(), share=share.to_numpy()))
    if not effects:
        return pd.DataFrame(), pd.DataFrame()
    return pd.concat(effects, ignore_index=True), pd.concat(spreads, ignore_index=True)
