"""Which catchability coefficients each area's records touch. Most fishers work few areas."""

import numpy as np
from scipy import sparse

from cpue.engine.problem import Problem
from cpue.models.depletion.process import rows_by_area


class Layout:
    """The *rest* is the catchability coefficients, then the `shared` ones, then the response."""

    def __init__(self, problem: Problem, area: np.ndarray, areas: int, shared: int) -> None:
        static, given = problem.static, problem.likelihood.weights
        self.weights = np.ones(len(area)) if given is None else given
        self.cross_product = static.cross_product(self.weights).toarray()
        design = sparse.csr_array(static.columns.matrix @ static.mixing)
        self.designs, self.columns = [], []  # of each area: its own design, and places in the rest
        for rows in rows_by_area(area, areas):
            own = design[rows]
            touched = np.unique(own.indices)
            self.designs.append(own[:, touched].T.tocsr())
            self.columns.append(np.r_[touched, static.size + np.arange(shared + 1)])
        self.size = static.size + shared + 1

    def stacked(self, blocks: list[np.ndarray]) -> sparse.csr_array:
        """Each area's rows over its own `columns`, as one matrix over the rest."""
        height = len(blocks[0])
        pointers = np.r_[0, np.cumsum(np.repeat([len(each) for each in self.columns], height))]
        indices = np.concatenate([np.tile(each, height) for each in self.columns])
        values = np.concatenate([block.ravel() for block in blocks])
        return sparse.csr_array((values, indices, pointers), (height * len(blocks), self.size))
