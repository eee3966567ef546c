"""Which indices go to which node."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sylvnet.nodes.algebra.share import dense
from sylvnet.schemas.base import Array, Indices, Matrix
from sylvnet.schemas.errors import InputError

Blocks = tuple[Indices, ...]
_LARGEST_SPECTRAL = 3000
_SMALLEST_CUT_BLOCK = 8  # below it, METIS leaves some parts empty
_SLACK = 0.2  # how far from even a cut may fall
_ONE_WAY = 0.02  # coupling that forms no loop hardly slows gmres


def even_blocks(count: int, nodes: int) -> Blocks:
    return tuple(np.array_split(np.arange(count), nodes))


def given_blocks(blocks: Any, count: int, noun: str) -> Blocks:
    """From block sizes, or from one list of indices for each node."""
    try:
        if isinstance(blocks, np.ndarray) and blocks.ndim == 2 and 1 in blocks.shape:
            blocks = blocks.ravel()
        groups = [np.asarray(block, dtype=float) for block in blocks]
        whole = all(group.ndim == groups[0].ndim <= 1 and (group % 1 == 0).all() for group in groups)
    except (TypeError, ValueError):
        groups, whole = [], False
    if not groups or not whole or isinstance(blocks, str):
        raise InputError("The blocks are not whole numbers. Give their sizes, or one list of indices for each node.")
    if groups[0].ndim:
        return tuple(group.astype(np.intp) for group in groups)
    sizes = np.array(groups)
    if sizes.min() < 1:
        raise InputError(f"A block has size {sizes.min():.0f}. Each node needs at least one {noun}.")
    if sizes.sum() != count:
        raise InputError(f"The block sizes add up to {sizes.sum():.0f}, but there are {count} {noun}s. Correct them.")
    return tuple(np.split(np.arange(count), np.cumsum(sizes.astype(np.intp))[:-1]))


def coupled_blocks(matrix: Matrix, nodes: int) -> Blocks:
    """Blocks of about equal size that keep strongly coupled states together."""
    count = matrix.shape[0]
    even = even_blocks(count, nodes)
    if nodes == 1 or nodes >= count:
        return even
    if count > _LARGEST_SPECTRAL:
        return separated_blocks([matrix], nodes)
    affinity = _affinity(dense(matrix))
    found = tuple(sorted(_bisect(affinity, np.arange(count), nodes), key=lambda block: block[0]))
    return max(even, found, key=lambda blocks: sum(affinity[np.ix_(block, block)].sum() for block in blocks))


def cascade_blocks(matrix: Matrix, nodes: int) -> Blocks:
    """Blocks that cut no loop and close none, if such are about even. A sealed verdict then judges each part."""
    from sylvnet.nodes.algebra.structure import parts_of

    count, parts = matrix.shape[0], parts_of(matrix)  # scipy numbers them along the cascade
    sizes = np.bincount(parts)
    owners = ((np.cumsum(sizes) - sizes / 2) * nodes / count).astype(int)[parts]
    found = tuple(sorted((np.flatnonzero(owners == node) for node in range(nodes)), key=lambda block: block[:1].sum()))
    is_even = all(map(len, found)) and max(map(len, found)) <= 1.5 * count / nodes + 1
    return found if is_even else even_blocks(count, nodes)


def separated_blocks(matrices: Sequence[Matrix], nodes: int) -> Blocks:
    """Blocks of about equal size with a small interface: few variables that other blocks' rows use."""
    even = even_blocks(matrices[0].shape[0], nodes)
    is_dense = any(isinstance(m, np.ndarray) and np.count_nonzero(m) > m.size / 4 for m in matrices)
    if nodes == 1 or is_dense or len(even[-1]) < _SMALLEST_CUT_BLOCK:
        return even
    from scipy.sparse import csr_array

    from sylvnet.nodes.algebra.solves.graph_cuts import owners_of_parts

    pattern = sum((csr_array(matrix != 0) for matrix in matrices[1:]), csr_array(matrices[0] != 0))
    owners = owners_of_parts(pattern, nodes)
    found = tuple(np.flatnonzero(owners == node) for node in range(nodes))
    return min(even, found, key=lambda blocks: _interface(pattern, blocks)) if all(map(len, found)) else even


def _interface(pattern: Matrix, blocks: Blocks) -> int:
    owner = np.empty(pattern.shape[0], dtype=np.int32)
    for node, block in enumerate(blocks):
        owner[block] = node
    return len(np.unique(pattern.indices[np.repeat(owner, np.diff(pattern.indptr)) != owner[pattern.indices]]))


def _affinity(matrix: Array) -> Array:
    """How much of each state's dynamics runs through each other state, whatever their units."""
    from scipy.linalg import matrix_balance

    with np.errstate(invalid="ignore"):  # scipy casts its scale factors to integers, and does not use those
        sizes = np.abs(matrix_balance(matrix / (np.abs(matrix).max() or 1.0), permute=False)[0])
    strength = np.sqrt(sizes * sizes.T) + _ONE_WAY * (sizes + sizes.T)
    totals = np.sqrt(strength.sum(axis=1)).clip(1e-100)
    affinity: Array = (strength / totals / totals[:, None]) ** 2
    np.fill_diagonal(affinity, 0)
    return affinity


def _bisect(affinity: Array, states: Indices, nodes: int) -> list[Indices]:
    """Order the states along the lowest modes of their graph, and cut where the least is severed."""
    if nodes == 1:
        return [np.sort(states)]
    from scipy.linalg import eigh

    count, first_nodes = len(states), nodes // 2
    weights = affinity[np.ix_(states, states)]
    modes = eigh(np.diag(weights.sum(axis=1)) - weights, subset_by_index=(0, min(count, 12) - 1))[1]
    even = count * first_nodes / nodes
    reach = max(1.0, _SLACK * even)
    cuts = np.arange(max(first_nodes, round(even - reach)), min(count - nodes + first_nodes, round(even + reach)) + 1)
    best = (np.inf, states, 0)
    for order in (np.arange(count), *np.argsort(modes.T), *np.argsort(-modes.T)):
        ordered = np.triu(weights[np.ix_(order, order)])
        severed = np.cumsum(ordered.sum(axis=1) - ordered.sum(axis=0))[cuts - 1].clip(0) + 1e-9
        costs = severed * (1 + np.abs(cuts - even) / even)
        if costs.min() < best[0]:
            best = costs.min(), states[order], cuts[costs.argmin()]
    _, states, cut = best
    return _bisect(affinity, states[:cut], first_nodes) + _bisect(affinity, states[cut:], nodes - first_nodes)
