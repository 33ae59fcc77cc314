"""Sample without a wall at the smallest stock that can supply the catches.

For any values of the other parameters there is a least size m, at which peak exploitation is so far
over its cap that the posterior has ended. The sampler moves z, and the size is

    z                           where z ≥ m + W
    m + W exp((z − m)/W − 1)    below that

so it can approach m but never reach it. With the Jacobian, the posterior is unchanged.
"""

import numpy as np

from cpue.assessment.fitting.fit import Fit
from cpue.assessment.fitting.mode import Mode

_LAST_PENALTY = 15.0  # the catch penalty at m, beyond any at the mode
_FAR = 25.0  # on the unconstrained scale
_TOLERANCE = 1e-4  # of Newton's last step, which leaves an error of about its square


class Unwalled:
    """The sampler's density in z. Points are whole vectors, with z or the size at `position`."""

    def __init__(self, fit: Fit, mode: Mode, centre: np.ndarray, covariance: np.ndarray) -> None:
        self.fit, self.position = fit, list(fit.labels).index(fit.builder.size)
        self.width = float(np.clip(2 * np.sqrt(np.diag(covariance)[self.position]), 0.5, 3))
        excess = np.log(max(float(fit.density.output("peak", mode.x)), 1))
        self._least_room = np.exp(-excess - np.sqrt(_LAST_PENALTY / fit.settings.catch_penalty))
        self._centre, self._range = centre, centre[self.position] + np.array([-_FAR, _FAR])
        self._usual = self._least_size(centre, centre[self.position])

    def log_density(self, z: np.ndarray) -> tuple[float, np.ndarray]:
        x, stretch, wall_slopes = self._transform(z)
        value, gradient = self.fit.sampler_density(x)
        if stretch == 0:
            return value, gradient
        along = gradient[self.position] * np.exp(stretch) + 1 / self.width
        gradient += (gradient[self.position] - along) * wall_slopes
        gradient[self.position] = along
        return value + stretch, gradient

    def to_model(self, z: np.ndarray) -> np.ndarray:
        return self._transform(z)[0]

    def from_model(self, x: np.ndarray) -> np.ndarray:
        least, _ = self._least_size(x, self._guess(x))
        gap = max(x[self.position] - least, 1e-3 * self.width)
        if gap >= self.width:
            return x
        return self._sized(x, least + self.width * (1 + np.log(gap / self.width)))

    def _transform(self, z: np.ndarray) -> tuple[np.ndarray, float, np.ndarray]:
        """The model's vector, the log of the Jacobian, and the gradient of m."""
        clear, guess = z[self.position] - self.width, self._guess(z)
        if guess < clear and self._room(self._sized(z, clear))[0] > 0:
            return z, 0.0, z
        least, slopes = self._least_size(z, guess)
        if least <= clear:
            return z, 0.0, z
        stretch = (clear - least) / self.width
        return self._sized(z, least + self.width * np.exp(stretch)), stretch, slopes

    def _guess(self, x: np.ndarray) -> float:
        least, slopes = self._usual
        return float(np.clip(least + slopes @ (x - self._centre), *self._range))

    def _least_size(self, x: np.ndarray, size: float) -> tuple[float, np.ndarray]:
        """m and its gradient, by Newton's method within a bracket."""
        (low, high), reach = self._range, 0.1
        for _ in range(60):
            room, slopes = self._room(self._sized(x, size))
            slope = slopes[self.position]
            step = -room / slope if slope > 0 else np.nan
            if abs(step) < _TOLERANCE:
                return size + step, self._sized(-slopes / slope, 0)
            low, high = (low, size) if room > 0 else (size, high)
            if high - low < _TOLERANCE:
                break
            # A stock that has collapsed gives no useful slope.
            if not abs(step) < 10 * reach or room < -0.8 * self._least_room:
                step, reach = -reach if room > 0 else reach, 3 * reach
            size = size + step if low < size + step < high else (low + high) / 2
        return size, np.zeros(len(x))

    def _room(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        """Cap ÷ peak exploitation, less its value at m. It is nearly linear in the size."""
        peak, slopes = self.fit.density.with_gradient(("peak",), x)
        with np.errstate(all="ignore"):
            return float(1 / np.float64(peak) - self._least_room), -slopes / peak / peak

    def _sized(self, x: np.ndarray, size: float) -> np.ndarray:
        x = x.copy()
        x[self.position] = size
        return x
