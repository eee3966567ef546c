"""Each call of a committee, for the operands of several cases at once."""

import math
from collections.abc import Mapping, Sequence
from itertools import accumulate, pairwise, starmap

import numpy as np

from sylvnet.nodes.methods.sealed.secret.committee import Committee, Shape
from sylvnet.nodes.methods.sealed.secret.residues import Residues
from sylvnet.nodes.methods.sealed.secret.shared import Shared
from sylvnet.schemas.base import Indices


def _joined(parts: Sequence[Shared]) -> Shared:
    """As whole numbers. The parts have one width."""
    bound = math.hypot(*(part.bound * 2.0**part.fraction for part in parts))
    residues = np.concatenate([part.residues for part in parts], axis=1)
    return Shared(residues, 0, bound, max(part.degree for part in parts), parts[0].width)


def _runs(parts: Sequence[Shared]) -> list[slice]:
    return list(starmap(slice, pairwise(accumulate((part.shape[0] for part in parts), initial=0))))


def _bits(joined: Shared, run: slice) -> Shared:
    return joined[run].within(math.sqrt(run.stop - run.start))


async def dealt(
    committee: Committee,
    own: Sequence[Residues | None],
    shapes: Sequence[tuple[int, Shape]],
    fraction: int,
    bound: float,
) -> list[list[Shared]]:
    held = [residues for residues in own if residues is not None and committee.node in dict(shapes)]
    stacks = {node: (len(own), *shape) for node, shape in shapes}
    parts = await committee.deal(np.stack(held, axis=1) if held else None, stacks, fraction, bound)
    return [[part[case] for part in parts] for case in range(len(own))]


async def reshared(committee: Committee, products: Sequence[Shared], _width: int) -> list[Shared]:
    fresh = await committee.reshare(_joined(products))
    return [fresh[run] for run in _runs(products)]


async def shifted(committee: Committee, products: Sequence[Shared], _width: int, shift: int) -> list[Residues]:
    residues = await committee._shifted(_joined(products), shift)
    return [residues[:, run].copy() for run in _runs(products)]  # a view would keep the other cases' numbers


async def signs(committee: Committee, vectors: Sequence[Shared], _width: int, top: int) -> list[Shared]:
    found = await committee.signs(_joined(vectors), top)
    return [_bits(found, run) for run in _runs(vectors)]


async def binary_digits(
    committee: Committee, vectors: Sequence[Shared], _width: int, top: int, count: int
) -> list[list[Shared]]:
    digits = await committee.binary_digits(_joined(vectors), top, count)
    return [[_bits(digit, run) for digit in digits] for run in _runs(vectors)]


async def negative_rows(
    committee: Committee, operands: Sequence[tuple[Shared, int]], _width: int, _shape: Shape
) -> list[list[bool]]:
    matrices, tops = zip(*operands, strict=True)
    found = await committee.negative_rows(_joined(matrices), max(tops))
    return [found[run] for run in _runs(matrices)]


async def whole_parts(
    committee: Committee,
    operands: Sequence[tuple[Shared, Mapping[int, Indices]]],
    _width: int,
    fraction: int,
    bits: int,
) -> list[Indices]:
    vectors, readers = zip(*operands, strict=True)
    runs, nothing = _runs(vectors), np.arange(0)
    entries = {
        node: np.concatenate([own.get(node, nothing) + run.start for own, run in zip(readers, runs, strict=True)])
        for node in sorted({node for own in readers for node in own})
    }
    found = await committee.whole_parts(_joined(vectors).times_two_to(-fraction), bits, entries)
    return np.split(found, np.cumsum([len(own.get(committee.node, nothing)) for own in readers])[:-1])


IN_OR_OUT = dealt, negative_rows, whole_parts
"""These may not share their rounds with another call."""
