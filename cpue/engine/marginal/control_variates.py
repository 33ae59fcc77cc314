"""Linear functions of the latent values, followed through the draws as control variates."""

from dataclasses import dataclass, field

import numpy as np

from cpue.engine.conditional import Windows


@dataclass(eq=False)
class ControlVariate:
    """`effects` @ the static effects, plus the sums of `windows`. The draws fill in the rest."""

    effects: np.ndarray  # (functions, static design columns)
    windows: Windows | None
    deviations: list[np.ndarray] = field(default_factory=list)  # batches of (pairs, functions)
    covariance: np.ndarray | float = 0.0  # the exact expectation of their mean square

    def follow(self, effects: np.ndarray, fields: np.ndarray) -> None:
        """Take the deviations of some pairs: (columns, pairs), and (pairs, times, sites)."""
        values = (self.effects @ effects).T
        if self.windows is not None:
            values += self.windows.sums(fields)
        self.deviations.append(values)
