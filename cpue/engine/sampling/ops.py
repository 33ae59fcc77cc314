"""Two PyTensor operations that the sampled models spend their time in.

Each gives its gradient under the names of both PyTensor 2 (`L_op`) and 3 (`pullback`).
"""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph import Apply, Op
from scipy import sparse
from scipy.linalg import lapack


class Product(Op):
    """A constant sparse matrix times a vector."""

    def __init__(self, matrix: sparse.sparray) -> None:
        self._matrix = sparse.csr_array(matrix)

    def make_node(self, vector: Any) -> Any:
        return Apply(self, [vector], [pt.dvector()])

    def perform(self, node: Any, inputs: Any, outputs: Any) -> None:
        outputs[0][0] = self._matrix @ inputs[0]

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        return [Product(self._matrix.T)(cotangents[0])]

    L_op = pullback


class NormalLogDensity(Op):
    """From C: ln N(z; 0, C) less its constant, and its gradient ½ (C⁻¹zzᵀC⁻¹ − C⁻¹).

    Differentiating through `pm.MvNormal`'s Cholesky factor takes several times the arithmetic.
    """

    def __init__(self, z: np.ndarray) -> None:
        self._z = z

    def make_node(self, covariance: Any) -> Any:
        return Apply(self, [covariance], [pt.dscalar(), pt.dmatrix()])

    def perform(self, node: Any, inputs: Any, outputs: Any) -> None:
        lower, failed = lapack.dpotrf(inputs[0], lower=1)
        if failed:
            outputs[0][0], outputs[1][0] = np.array(-np.inf), np.zeros_like(lower)
            return
        half = lapack.dpotri(lower, lower=1)[0]
        inverse = half + half.T - np.diag(half.diagonal())
        weights = inverse @ self._z
        outputs[0][0] = np.array(-np.log(lower.diagonal()).sum() - weights @ self._z / 2)
        outputs[1][0] = (np.outer(weights, weights) - inverse) / 2

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        return [cotangents[0] * outputs[1]]

    L_op = pullback
