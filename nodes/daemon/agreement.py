"""How nodes settle, at each start, what they all still hold of one earlier run."""

import math
from collections.abc import Awaitable, Callable

import numpy as np

from sylvnet.nodes.daemon.checkpoints import Checkpoint
from sylvnet.nodes.network.collectives import Network
from sylvnet.schemas.runs import RunId, draw_words, run_of, words_of


async def draw_run(net: Network) -> RunId:
    """A new id, to which every node contributes."""
    return run_of(await net.sum(draw_words()))


async def all_hold(net: Network, run: RunId) -> bool:
    """Whether every node names this same run."""
    most, least = await _extremes(net, bool(run), run)
    return most == least and bool(run)


async def latest_common(net: Network, newest: Callable[[float], Awaitable[Checkpoint]]) -> Checkpoint:
    """The latest checkpoint that every node took in the same round of the same run."""
    limit = math.inf
    while True:
        own = await newest(limit)
        most, least = await _extremes(net, own.round, own.run)
        if most == least:
            return own
        limit = min(least[0], most[0] - 1)


async def _extremes(net: Network, number: int, run: RunId) -> tuple[list[float], list[float]]:
    values = np.append(number, words_of(run))
    most, least = await net.max([values, -values])
    return most.tolist(), (-least).tolist()
