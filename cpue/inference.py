"""The conventions of every estimate: 95% intervals, and when Markov chains have converged."""

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from cpue.caches import quiet_libraries
from cpue.errors import Notice, listing


@dataclass(frozen=True)
class Rule:
    max_r_hat: float = 1.01
    min_ess: float = 400
    max_divergent: float = 0.005  # a share of the draws


RULE = Rule()
UNUSABLE = Rule(1.05, 0, 0.02)  # beyond this, draws are not handed on to another model


@dataclass(frozen=True)
class Verdict:
    """The convergence diagnostics of a run.

    `table` comes from `convergence`, with each row's name in `parameter`.
    """

    table: pd.DataFrame
    divergences: int
    draws: int

    def faults(self, rule: Rule = RULE) -> dict[str, str]:
        """Describe each failed check, under its name: `r_hat`, `ess_bulk`, `ess_tail` or
        `divergences`.
        """
        table, found = self.table, {}
        # A chain that never moved has no R-hat, which must count as a failure.
        if len(high := table[~(table["r_hat"] <= rule.max_r_hat)]):
            names = listing(high.sort_values("r_hat", ascending=False)["parameter"].unique(), 4)
            worst = high["r_hat"].max(skipna=False)
            found["r_hat"] = f"R-hat reaches {worst:.3f} ({names}), over {rule.max_r_hat}"
        for column, kind in (("ess_bulk", "bulk"), ("ess_tail", "tail")):
            if len(low := table[~(table[column] >= rule.min_ess)]):
                names = listing(low.sort_values(column)["parameter"].unique(), 4)
                found[column] = (
                    f"the {kind} effective sample size falls to {low[column].min():,.0f} "
                    f"({names}), under {rule.min_ess:,.0f}"
                )
        if self.divergences > rule.max_divergent * self.draws:
            found["divergences"] = f"{self._diverged}, over {100 * rule.max_divergent:g}%"
        return found

    def notice(self, remedy: str, rule: Rule = RULE) -> Notice:
        """Summarise the diagnostics in a notice, which is a warning if any check failed."""
        if faults := self.faults(rule):
            count = "" if "divergences" in faults else f"; {self._diverged}"
            message = f"NUTS may not have converged: {'; '.join(faults.values())}{count}."
            return Notice("nuts-unconverged", message, remedy)
        message = (
            f"NUTS converged: the highest R-hat is {self.table['r_hat'].max():.3f}, the lowest "
            f"effective sample size is {self.table[['ess_bulk', 'ess_tail']].min(axis=None):,.0f}, "
            f"and {self._diverged}."
        )
        return Notice("nuts", message, warning=False)

    @property
    def _diverged(self) -> str:
        return f"{self.divergences:,} of {self.draws:,} draws diverged"


def convergence(draws: np.ndarray) -> pd.DataFrame:
    """Rank-normalised `r_hat`, `ess_bulk` and `ess_tail` for each element of chain × draw × ...."""
    with quiet_libraries():
        import arviz
        import xarray

        flat = draws.reshape(*draws.shape[:2], -1)
        dataset = xarray.Dataset({"x": (("chain", "draw", "element"), flat)})
        found = {
            "r_hat": arviz.rhat(dataset),
            "ess_bulk": arviz.ess(dataset, method="bulk"),
            "ess_tail": arviz.ess(dataset, method="tail", prob=(0.05, 0.95)),
        }
    return pd.DataFrame({name: np.asarray(values["x"]) for name, values in found.items()})


Z95 = NormalDist().inv_cdf(0.975)


def largest_change(log_ratios: ArrayLike) -> float:
    """The largest relative change in an index whose years are multiplied by exp(`log_ratios`).

    A change that is common to all years does not count, because an index is relative.
    """
    shifts = np.asarray(log_ratios, dtype=float)
    shifts = shifts[np.isfinite(shifts)]
    return float(np.abs(np.expm1(shifts - shifts.mean())).max()) if len(shifts) else 0.0
