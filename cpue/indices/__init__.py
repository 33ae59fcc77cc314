"""Index definitions, their scaling and covariance, and exporters."""

from cpue.indices.compute import INDEX_TYPES, compute_indices
from cpue.indices.index import Index

__all__ = ["INDEX_TYPES", "Index", "compute_indices"]
