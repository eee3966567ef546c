"""How nodes settle, at each start, what they all still hold of one earlier run."""

import math
from collections.abc import Awaitable, Callable, Sequence

import numpy as np

from sylvnet.nodes.daemon.checkpoints import Checkpoint
from sylvnet.nodes.network.collectives import Network
from sylvnet.schemas.runs import RunId, draw_words, run_of, words_of


async def draw_run(net: Network) -> RunId:
    """A new id, to which every node contributes."""
    return run_of(await net.sum(draw_words()))


async def which_all_hold(net: Network, runs: Sequence[RunId]) -> list[bool]:
    """For each place, whether every node names this same run there."""
    values = np.array([np.append(bool(run), words_of(run)) for run in runs])
    most, least = await net.max([values, -values])
    return list(((most == -least).all(axis=1) & (values[:, 0] > 0)).tolist())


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
