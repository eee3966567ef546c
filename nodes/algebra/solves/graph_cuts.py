"""Cuts and orderings of a sparse matrix's graph: by METIS where it is installed, and else by scipy. Both repeat."""

import numpy as np
from scipy.sparse import csc_array, csr_array, diags_array, tril, triu
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import spilu

from sylvnet.nodes.algebra.solves.metis import ask_metis
from sylvnet.schemas.base import Indices, Matrix

_WORTH_A_PROCESS = 5000  # variables


def owners_of_parts(matrix: Matrix, parts: int) -> Indices:
    """For each variable its part, with parts of like size and few links between them. Some may be empty."""
    links, count = _links(matrix), matrix.shape[0]
    if not links.nnz:
        return np.asarray(np.arange(count) * parts // count)
    if (owners := ask_metis(links, parts)) is None:
        owners = np.empty(count, np.intp)
        for part, members in enumerate(_bisected(links, np.arange(count), parts)):
            owners[members] = part
    return owners


def elimination_order(matrix: Matrix) -> Indices:
    """One that fills in few entries."""
    links = _links(matrix)
    if not links.nnz:
        return np.arange(matrix.shape[0])
    order = ask_metis(links, 0) if links.shape[0] > _WORTH_A_PROCESS else None
    return _by_minimum_degree(links) if order is None else order


def _links(matrix: Matrix) -> Matrix:
    pattern = csr_array(matrix != 0)
    pattern = pattern + pattern.T
    return csr_array(triu(pattern, 1) + tril(pattern, -1))


def _bisected(links: Matrix, members: Indices, parts: int) -> list[Indices]:
    """Along the fronts of a breadth-first search."""
    if parts == 1 or not len(members):
        return [members] * parts
    ordered = members[reverse_cuthill_mckee(links[members][:, members], symmetric_mode=True)]
    first, second = np.split(ordered, [len(members) * (parts // 2) // parts])
    return _bisected(links, first, parts // 2) + _bisected(links, second, parts - parts // 2)


def _by_minimum_degree(links: Matrix) -> Indices:
    """SuperLU gives its order only with factors, so these drop all that they can."""
    dominant = csc_array(links + diags_array(4.0 * links.sum(axis=1) + 1))
    options = {"SymmetricMode": True}
    factors = spilu(dominant, 1.0, 1, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options)
    return np.argsort(factors.perm_c)
