"""Independent pieces of work that share their rounds: what they send to a neighbour goes in one frame."""

from collections.abc import Awaitable, Generator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sylvnet.schemas.base import Array

Heard = dict[int, Array]


@dataclass(frozen=True)
class Turn:
    """An exchange that a lane waits for."""

    round: int
    outgoing: Mapping[int, Array]
    expected: Mapping[int, int]

    def __await__(self) -> Generator["Turn", Heard, Heard]:
        return (yield self)

    @classmethod
    def joint(cls, turns: Sequence["Turn"]) -> "Turn":
        parcels: dict[int, list[Array]] = {}
        expected: dict[int, int] = {}
        for turn in turns:
            for peer, array in turn.outgoing.items():
                parcels.setdefault(peer, []).append(array)
            for peer, size in turn.expected.items():
                expected[peer] = expected.get(peer, 0) + size
        return cls(turns[0].round, {peer: join(arrays) for peer, arrays in parcels.items()}, expected)

    def take(self, unread: Heard) -> Heard:
        """Cut this turn's arrays off the front of what a joint turn heard."""
        own = {peer: unread[peer][:size] for peer, size in self.expected.items()}
        unread.update({peer: unread[peer][size:] for peer, size in self.expected.items()})
        return own


class Lane:
    """Runs one piece of work from exchange to exchange."""

    def __init__(self, work: Awaitable[Any]) -> None:
        self._steps = work.__await__()
        self.turn: Turn | None = None
        self.result: Any = None

    def advance(self, heard: Heard | None) -> None:
        try:
            self.turn = self._steps.send(heard)
            while self.turn is None:  # it has only made way for the event loop
                self.turn = next(self._steps)
        except StopIteration as end:
            self.turn, self.result = None, end.value
        else:
            if not isinstance(self.turn, Turn):
                raise TypeError("work that shares its rounds may wait for exchanges only")

    def close(self) -> None:
        self._steps.close()


def join(parcels: list[Array]) -> Array:
    return parcels[0] if len(parcels) == 1 else np.concatenate(parcels)
