"""A two-sided Davidson search, which ends when it has as many modes as the certificate has counted."""

from functools import partial
from itertools import count
from typing import Any, NamedTuple

import numpy as np

from sylvnet.nodes.algebra.balancing import balancing_units
from sylvnet.nodes.algebra.block_row import BlockRow
from sylvnet.nodes.algebra.rounding import EPS
from sylvnet.nodes.algebra.share import LocalProblem
from sylvnet.nodes.methods.explanation import Explanation, FoundMode
from sylvnet.nodes.methods.modes.basis import Basis
from sylvnet.nodes.methods.modes.boundary import Boundary
from sylvnet.nodes.methods.modes.ritz import Ritz
from sylvnet.nodes.methods.run import Run
from sylvnet.schemas.base import Array, Mask
from sylvnet.schemas.modes import MOST_MODES

_PATIENCE = 8  # steps, after which each also doubles the basis
_ROUNDINGS = 16
_CONVERGED, _LOCATED, _FOUR_DIGITS = 1e-9, 1e-2, 1e-5  # errors, as shares of the mode's excess
_APART = 1e-3  # the same of its gap to other modes


class _Modes(NamedTuple):
    """An entry for each mode, from residuals that the owners' own rows give."""

    values: Any
    copies: Array
    is_converged: Mask
    is_located: Mask
    """Whether it is surely on its side of the boundary."""
    is_resolved: Mask
    own_parts: Any
    """A column of participation factors, for this node's states."""


async def offending_modes(run: Run, problem: LocalProblem, certificate: Array, boundary: Boundary) -> Explanation:
    net, owned, rows = run.net, problem.plan.owned, problem.without_overlap(problem.b.T)
    rows = rows.reshape(len(owned[net.node]), problem.shape[0])
    run.note(
        f"To find the modes, {problem.plan.names[net.topology.root]} gets the projection of A on as many of each "
        "owner's directions as the search needs."
    )
    roundings = _ROUNDINGS * EPS * np.abs(rows) + (0 if problem.doubt is None else problem.doubt)
    doubt = await BlockRow.connect(net, roundings, owned)
    units = await balancing_units(doubt.like(rows).with_rates(problem.equation), hurried=True)
    a, doubt = await doubt.like(rows).rescaled(units), await doubt.rescaled(units)
    noise = await net.norm(np.hstack([doubt.inner, doubt.outer]))
    basis = Basis(a.inner)
    basis.add(await _first_directions(run, problem, certificate, units, boundary.beyond))
    size_before = -1
    for step in count():
        sizes = np.concatenate(await net.gather(np.array([basis.vectors.shape[1]], float), (1,) * net.size))
        ritz = await _projected(run, a, basis.vectors, sizes.astype(np.intp), boundary)
        start = int(sizes[: net.node].sum())
        right, left = (basis.vectors @ part[start : start + basis.vectors.shape[1]] for part in (ritz.right, ritz.left))
        modes, residuals = await _examined(a, doubt, noise, ritz, right, left, boundary)
        counts, is_whole = boundary.counts(modes.values) * modes.copies, sizes.sum() == problem.shape[0]
        is_complete = int(counts.sum()) == boundary.beyond
        if is_whole or (is_complete and (modes.is_converged & modes.is_located)[counts > 0].all()):
            break
        is_open = ~modes.is_converged[ritz.modes]
        sides = (np.stack(pair, axis=2)[:, is_open] for pair in zip((right, left), residuals, strict=True))
        await run.host.compute(partial(basis.refine, ritz.values[is_open], *sides))
        if step >= _PATIENCE or sizes.sum() == size_before:
            basis.double()
        size_before = sizes.sum()
    named = boundary.worst_first(modes.values)[: MOST_MODES if is_complete else 0]
    return await _explanation(run, _Modes._make(entries[..., named] for entries in modes), problem.state_names)


async def _first_directions(run: Run, problem: LocalProblem, certificate: Array, units: Array, wanted: int) -> Any:
    """This node's rows of the certificate's negative eigenvectors, which lie near the growing modes."""
    owned = problem.plan.owned
    whole = np.empty(len(certificate))
    whole[np.concatenate(owned)] = np.concatenate(await run.net.gather(units, [len(block) for block in owned]))

    def vectors() -> Array:
        x = certificate / whole / whole[:, None]
        x /= np.abs(x).max()
        hermitian = x + x.T + 1j * (x - x.T)  # as --damping has folded it
        return np.ascontiguousarray(np.linalg.eigh(hermitian)[1][:, :wanted]).view(float)

    return (await run.net.decide(partial(run.host.compute, vectors)))[owned[run.net.node]]


async def _projected(run: Run, a: BlockRow, vectors: Array, sizes: Any, boundary: Boundary) -> Ritz:
    blocks = await a.coupling_of(vectors.T, vectors, sizes)
    blocks[run.net.node] = vectors.T @ a.inner @ vectors
    collected = await run.net.collect(np.hstack(blocks), sizes * sizes.sum())

    def solved() -> Array:
        return Ritz.of(np.concatenate(collected).reshape(sizes.sum(), -1), boundary).packed()

    return Ritz.unpacked(await run.net.decide(partial(run.host.compute, solved)))


async def _examined(
    a: BlockRow, doubt: BlockRow, noise: float, ritz: Ritz, right: Any, left: Any, boundary: Boundary
) -> tuple[_Modes, tuple[Any, Any]]:
    """The modes, and this node's rows of their right and left residuals."""
    net, members = a.net, np.arange(ritz.modes[-1] + 1)[:, None] == ritz.modes
    image, left_image, blur = await net.together(a.apply(right), a.apply_transposed(left), doubt.apply(np.abs(right)))
    own_block = (left.T @ image) * (ritz.modes[:, None] == ritz.modes)
    block = np.ascontiguousarray(await net.sum(own_block.view(float))).view(complex)
    residuals = image - right @ block, left_image - left @ block.T
    terms = *(np.abs(part) ** 2 for part in (*residuals, left)), np.abs(left) * blur
    *squares, rounding = await net.sum([members @ term.sum(axis=0) for term in terms])
    residual, left_residual, condition = np.sqrt(squares)

    first, copies = members.argmax(axis=1), members.sum(axis=1)
    values = members @ np.diag(block) / copies
    values = np.where(ritz.values[first].imag, values, values.real)
    excess, gaps = np.abs(boundary.excess(values)), ritz.gaps[first]
    error = condition * residual + left_residual  # to first order. The value has the square of it, over the gap
    is_converged = (error <= _CONVERGED * excess) | (error <= 2 * condition * noise)
    is_located = error + rounding <= _LOCATED * excess
    has_digits = error**2 / gaps + rounding + ritz.spreads[first] <= _FOUR_DIGITS * excess
    is_resolved = is_located & has_digits & (error + rounding <= _APART * gaps)
    return _Modes(values, copies, is_converged, is_located, is_resolved, (right * left) @ members.T), residuals


async def _explanation(run: Run, modes: _Modes, names: tuple[str, ...]) -> Explanation:
    listed = int(np.argmin(np.r_[modes.is_resolved, False]))
    if not listed:
        return Explanation([], {})
    sums = np.abs(modes.own_parts[:, :listed].sum(axis=0))
    shares = np.array(await run.net.gather(sums, (listed,) * run.net.size))
    shares /= shares.sum(axis=0)
    found = [FoundMode(complex(modes.values[k]), shares[:, k], bool(modes.copies[k] > 1)) for k in range(listed)]
    own = np.abs(modes.own_parts[:, 0]) * bool(round(shares[run.net.node, 0], 2))
    return Explanation.of(found, names, own / (own.sum() or 1), is_cut_short=listed < len(modes.values))
