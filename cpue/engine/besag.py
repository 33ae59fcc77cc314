"""The Besag (intrinsic autoregressive) prior, as a basis for independent normals."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph


def connected_parts(size: int, edges: np.ndarray) -> np.ndarray:
    """The number of the connected part in which each node lies."""
    return csgraph.connected_components(_links(size, edges), directed=False)[1]


def besag_basis(size: int, edges: np.ndarray) -> np.ndarray:
    """B such that BBᵀ is the covariance of a Besag effect with SD 1.

    Each connected part sums to zero and has a geometric mean variance of 1. A node with no
    neighbour is an independent normal (Freni-Sterrantino, Ventrucci & Rue 2018).
    """
    links = _links(size, edges).toarray()
    laplacian = csgraph.laplacian((links + links.T > 0).astype(float))
    parts = connected_parts(size, edges)
    columns = []
    for part in np.unique(parts):
        nodes = np.flatnonzero(parts == part)
        values, vectors = np.linalg.eigh(laplacian[np.ix_(nodes, nodes)])
        root = vectors[:, 1:] / np.sqrt(values[1:]) if len(nodes) > 1 else np.ones((1, 1))
        placed = np.zeros((size, root.shape[1]))
        placed[nodes] = root / np.exp(np.log((root**2).sum(axis=1)).mean() / 2)
        columns.append(placed)
    return np.hstack(columns)


def _links(size: int, edges: np.ndarray) -> sparse.csr_array:
    first, second = np.reshape(edges, (-1, 2)).astype(np.int32).T
    return sparse.csr_array((np.ones(len(first)), (first, second)), shape=(size, size))
