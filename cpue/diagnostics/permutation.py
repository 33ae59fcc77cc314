"""The paired permutation test on two models' log scores (FAR 2017/57, Figure 6)."""

from dataclasses import dataclass

import numpy as np

_GROUP = 16


@dataclass(frozen=True, eq=False)
class PermutationTest:
    difference: float  # the mean of the paired differences
    permuted: np.ndarray  # that mean under each permutation

    @property
    def p_value(self) -> float:
        """Two-sided. The observed pairing counts as one permutation, so it is never zero."""
        as_large = np.abs(self.permuted) >= abs(self.difference) * (1 - 1e-9)
        return float((as_large.sum() + 1) / (len(self.permuted) + 1))


def permutation_test(differences: np.ndarray, permutations: int, seed: int) -> PermutationTest:
    """Swap the two models' scores within records at random, which flips the difference's sign.

    All 65,536 signed sums of 16 records are tabled, so that one look-up permutes all 16.
    """
    rng = np.random.default_rng(seed)
    totals, table = np.zeros(permutations), np.empty(2**_GROUP)
    for group in np.pad(differences, (0, -len(differences) % _GROUP)).reshape(-1, _GROUP):
        table[0] = -group.sum()
        for bit, value in enumerate(group):
            np.add(table[: 2**bit], 2 * value, out=table[2**bit : 2 ** (bit + 1)])
        signs = rng.bit_generator.random_raw(-(-permutations // 4)).view(np.uint16)
        totals += table.take(signs[:permutations])
    return PermutationTest(float(differences.mean()), totals / len(differences))
