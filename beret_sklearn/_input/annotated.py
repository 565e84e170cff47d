"""AnnData, as its matrix with the names of its genes and cells."""

import sys
from typing import Any

import numpy as np
from scipy import sparse


def is_annotated(data: Any) -> bool:
    return (anndata := sys.modules.get("anndata")) is not None and isinstance(data, anndata.AnnData)


def matrix_of(data: Any, role: str) -> Any:
    matrix = data.X
    if matrix is None:
        raise ValueError(f"{role} is an AnnData with no .X. Pass one of its layers or its raw.X.")
    if not isinstance(matrix, np.ndarray) and not sparse.issparse(matrix):
        raise ValueError(
            f"{role} is an AnnData whose .X is not in memory. Pass {role}.to_memory()."
        )
    return matrix
