"""Many cases on one committee. What they ask of it at the same step goes into one call, on their joined vectors.

The cases move in step until an opened bit parts them, so each call is the same on all nodes.
"""

from collections import defaultdict
from collections.abc import Awaitable, Callable, Generator, Hashable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, replace
from typing import Any, Self

from sylvnet.nodes.methods.sealed.secret import batches
from sylvnet.nodes.methods.sealed.secret.committee import Committee, Shape, T, U
from sylvnet.nodes.methods.sealed.secret.residues import Residues
from sylvnet.nodes.methods.sealed.secret.shared import Shared
from sylvnet.schemas.base import Array, Indices


@dataclass(frozen=True)
class _Request:
    batch: Callable[..., Awaitable[Sequence[Any]]]
    """It takes the committee, the operands of several requests, and the terms."""
    committee: Committee
    operand: Any
    terms: tuple[Hashable, ...]


@dataclass(frozen=True)
class _Step:
    """The requests that a case waits for. With none, it waits for the other cases."""

    requests: list[_Request]

    def __await__(self) -> Generator["_Step", list[Any], list[Any]]:
        return (yield self)


class _Work:
    def __init__(self, work: Awaitable[Any]) -> None:
        self._steps = work.__await__()
        self.requests: list[_Request] = []
        self.result: Any = None
        self.is_done = False
        self.advance(None)

    def advance(self, answers: list[Any] | None) -> None:
        try:
            self.requests = self._steps.send(answers).requests
        except StopIteration as end:
            self.requests, self.result, self.is_done = [], end.value, True


async def _step(works: Sequence[_Work], serve: Callable[[list[_Request]], Awaitable[list[Any]]]) -> None:
    answers = iter(await serve([request for work in works for request in work.requests]))
    for work in works:
        work.advance([next(answers) for _ in work.requests])


async def pooled(
    committee: Committee,
    cases: Sequence[Callable[[Committee], Awaitable[T]]],
    take: Callable[[list[T]], Awaitable[None]],
) -> None:
    """`take` gets the results as they come. A case may wait for its committee alone."""
    committee.allow_for(len(cases))
    works = [_Work(case(_Seat(committee))) for case in cases]
    while works:
        await _step([work for work in works if work.requests] or works, _served)
        if results := [work.result for work in works if work.is_done]:
            await take(results)
            works = [work for work in works if not work.is_done]


async def _served(requests: list[_Request]) -> list[Any]:
    alike = defaultdict[Hashable, list[int]](list)
    for place, request in enumerate(requests):
        alike[request.batch, request.committee.width, request.terms].append(place)
    answers: dict[int, Any] = {}

    async def serve(first: list[int], *others: list[int]) -> None:
        request = requests[first[0]]
        if others:
            await request.committee.together(serve(first, *others[1::2]), serve(*others[::2]))
        else:
            found = await request.batch(request.committee, [requests[place].operand for place in first], *request.terms)
            answers.update(zip(first, found, strict=True))

    groups = list(alike.values())
    if inner := [group for group in groups if requests[group[0]].batch not in batches.IN_OR_OUT]:
        await serve(*inner)
    for group in groups:
        if group[0] not in answers:
            await serve(group)
    return [answers[place] for place in range(len(requests))]


class _Seat(Committee):
    """One case's view of the committee."""

    def __init__(self, committee: Committee) -> None:
        self._committee, self.coins, self.error = committee, committee.coins, committee.error
        self.node, self.is_member, self.width = committee.node, committee.is_member, committee.width

    def holding(self, bits: float) -> Self:
        narrow = copy(self)
        narrow._committee = self._committee.holding(bits)
        narrow.width = narrow._committee.width
        return narrow

    async def together(self, first: Awaitable[T], second: Awaitable[U]) -> tuple[T, U]:
        both = _Work(first), _Work(second)
        while busy := [work for work in both if not work.is_done]:
            await _step(busy, _Step)
        return both[0].result, both[1].result

    async def fall_in(self) -> None:
        await _Step([])

    async def _ask(self, batch: Callable[..., Awaitable[Sequence[T]]], operand: Any, *terms: Hashable) -> T:
        answer: T = (await _Step([_Request(batch, self._committee, operand, terms)]))[0]
        return answer

    async def deal(
        self, own: Residues | None, shapes: Mapping[int, Shape], fraction: int, bound: float
    ) -> list[Shared]:
        return await self._ask(batches.dealt, own, tuple(shapes.items()), fraction, bound)

    async def reshare(self, product: Shared) -> Shared:
        fresh = await self._ask(batches.reshared, product.flat(), product.width)
        return replace(fresh, fraction=product.fraction, bound=product.bound).reshape(*product.shape)

    def _shift(self, least: int) -> int:
        return self._committee._shift(least)

    async def _shifted(self, z: Shared, shift: int) -> Residues:
        return await self._ask(batches.shifted, z, z.width, shift)

    async def signs(self, x: Shared, top: int) -> Shared:
        return await self._ask(batches.signs, x, x.width, top)

    async def binary_digits(self, x: Shared, top: int, count: int) -> list[Shared]:
        return await self._ask(batches.binary_digits, x, x.width, top, count)

    async def negative_rows(self, x: Shared, top: int) -> list[bool]:
        return await self._ask(batches.negative_rows, (x, top), x.width, x.shape)

    async def whole_parts(self, x: Shared, bits: int, readers: Mapping[int, Indices]) -> Indices:
        return await self._ask(batches.whole_parts, (x, readers), x.width, x.fraction, bits)

    async def hand_over(self, results: Mapping[int, Shared]) -> Array:
        raise NotImplementedError("Only verdicts have cases.")
