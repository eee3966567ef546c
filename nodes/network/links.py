"""What a back end provides: exchanges with direct neighbours."""

from collections.abc import Collection, Mapping

from sylvnet.schemas.base import Array


class DivergedError(ArithmeticError):
    """Some node's numbers are no longer finite."""


class Links:
    """Arrays are flat. Those received are read-only; those sent may be changed after the call.

    A job uses either `exchange` or the other two, and its links need offer only that.
    """

    async def exchange(
        self, round_number: int, outgoing: Mapping[int, Array], expected: Mapping[int, int]
    ) -> dict[int, Array]:
        """Send arrays to some neighbours, and receive arrays of the expected sizes from some."""
        raise NotImplementedError

    async def gossip(self, message: Array) -> list[tuple[int, Array]]:
        """Post a message to all neighbours, and return theirs that are new, waiting only briefly."""
        raise NotImplementedError

    def expect(self, nodes: Collection[int], since: object) -> None:
        """Name the nodes whose word a gossiping method lacks; their timeout starts when `since` changes."""
