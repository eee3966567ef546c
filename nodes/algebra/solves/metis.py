"""Cuts and orderings of a sparse matrix's graph, by Karypis and Kumar's METIS. Its seed is fixed, so they repeat."""

from typing import Any

import numpy as np
import pymetis
from scipy.sparse import csr_array, tril, triu

from sylvnet.schemas.base import Indices, Matrix


def _graph(matrix: Matrix) -> Any:
    """None where no two variables are linked."""
    pattern = csr_array(matrix != 0)
    pattern = pattern + pattern.T
    links = csr_array(triu(pattern, 1) + tril(pattern, -1))
    number = pymetis.zero_copy_dtype()
    return pymetis.CSRAdjacency(links.indptr.astype(number), links.indices.astype(number)) if links.nnz else None


def owners_of_parts(matrix: Matrix, parts: int) -> Indices:
    """For each variable its part, with parts of like size and few links between them. Some may be empty."""
    if (graph := _graph(matrix)) is None:
        return np.asarray(np.arange(matrix.shape[0]) * parts // matrix.shape[0])
    return np.asarray(pymetis.part_graph(parts, graph, recursive=True)[1], np.intp)


def dissection_order(matrix: Matrix) -> Indices:
    """An order of elimination that fills in few entries."""
    if (graph := _graph(matrix)) is None:
        return np.arange(matrix.shape[0])
    return np.asarray(pymetis.nested_dissection(graph)[0], np.intp)
