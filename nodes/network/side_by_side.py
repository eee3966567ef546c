"""Whole jobs that share their rounds. Each has a `Network` of its own, which counts from zero."""

import asyncio
from collections.abc import Awaitable, Callable, Mapping, Sequence
from typing import TypeVar

from sylvnet.nodes.network.collectives import Network
from sylvnet.nodes.network.lanes import Lane, Turn
from sylvnet.nodes.network.links import Links
from sylvnet.schemas.base import Array

T = TypeVar("T")


class _LaneLinks(Links):
    async def exchange(
        self, round_number: int, outgoing: Mapping[int, Array], expected: Mapping[int, int]
    ) -> dict[int, Array]:
        return await Turn(round_number, outgoing, expected)


async def side_by_side(
    net: Network,
    weights: Sequence[Mapping[int, float]],
    jobs: Sequence[Callable[[Network], Awaitable[T]]],
    take: Callable[[list[T]], Awaitable[None]],
) -> None:
    """In the rounds of the longest. `take` gets the results as they come, and may wait for anything but the network."""
    start, networks = net.rounds, [Network(net.node, weights, _LaneLinks()) for _ in jobs]
    lanes = [Lane(job(own)) for job, own in zip(jobs, networks, strict=True)]
    try:
        moved = lanes
        for lane in lanes:
            lane.advance(None)
        while True:
            if results := [lane.result for lane in moved if not lane.turn]:
                await take(results)
            if not (waiting := [(lane, lane.turn) for lane in lanes if lane.turn]):
                break
            number = min(turn.round for _, turn in waiting)
            due = {lane: turn for lane, turn in waiting if turn.round == number}
            joint, net.rounds = Turn.joint(list(due.values())), start + number - 1
            unread = await net.exchange(joint.outgoing, joint.expected)
            await asyncio.sleep(0)  # a node that never waits must still notice signals and timers
            for lane, turn in due.items():
                lane.advance(turn.take(unread))
            moved = list(due)
    finally:
        for lane in lanes:
            lane.close()
    net.rounds = start + max(own.rounds for own in networks)
