"""A model without the entries that are on no loop. Its determinant, and so each eigenvalue, stays the same."""

import numpy as np
from scipy.sparse import coo_array, csr_array
from scipy.sparse.csgraph import connected_components, maximum_bipartite_matching

from sylvnet.schemas.base import Mask, Matrix


def on_loops(pattern: Matrix) -> Mask:
    """For each place in a state matrix, whether its two states are in one strongly connected part."""
    part = connected_components(csr_array(pattern), connection="strong")[1]
    return np.asarray(part[:, None] == part)


def diagonal_blocks(a: Matrix, e: Matrix) -> tuple[Matrix, Matrix] | None:
    """Of the finest block triangular form of A − s E (Dulmage and Mendelsohn), in place. None if there is just one."""
    pattern = csr_array(a != 0) + csr_array(e != 0)
    pattern.indices, pattern.indptr = (
        part.astype(np.int32) for part in (pattern.indices, pattern.indptr)
    )  # for scipy 1.13
    variable_of_row = maximum_bipartite_matching(pattern, "column")
    if (variable_of_row < 0).any():
        return None
    count, block_of_row = connected_components(pattern[:, variable_of_row], connection="strong")
    block_of_variable = block_of_row[np.argsort(variable_of_row)]

    def inside(matrix: Matrix) -> Matrix:
        entries = coo_array(matrix)
        keeps = block_of_row[entries.row] == block_of_variable[entries.col]
        return csr_array((entries.data[keeps], (entries.row[keeps], entries.col[keeps])), entries.shape)

    return (inside(a), inside(e)) if count > 1 else None
