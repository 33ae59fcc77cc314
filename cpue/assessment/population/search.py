"""One-dimensional searches, run for every draw at once."""

from collections.abc import Callable

import numpy as np

_GOLDEN = (np.sqrt(5) - 1) / 2


def maximise(
    function: Callable[[np.ndarray], np.ndarray], low: np.ndarray, high: np.ndarray
) -> np.ndarray:
    """Where each element of a one-peaked `function` is highest. Ties go to the lower point."""
    for _ in range(40):
        reach = _GOLDEN * (high - low)
        is_left = function(high - reach) >= function(low + reach)
        low, high = np.where(is_left, low, high - reach), np.where(is_left, low + reach, high)
    return (low + high) / 2


def bisect(
    is_beyond: Callable[[np.ndarray], np.ndarray],
    low: np.ndarray,
    high: np.ndarray,
    steps: int = 40,
) -> np.ndarray:
    """Where each element of `is_beyond` turns from false to true."""
    for _ in range(steps):
        middle = (low + high) / 2
        beyond = is_beyond(middle)
        low, high = np.where(beyond, low, middle), np.where(beyond, middle, high)
    return (low + high) / 2
