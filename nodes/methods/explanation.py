"""What a method has found out about the modes that fail the question."""

from collections.abc import Sequence
from typing import NamedTuple, Self

from sylvnet.schemas.base import Array
from sylvnet.schemas.modes import States


class FoundMode(NamedTuple):
    value: complex
    shares: Array
    """One for each node."""
    is_repeated: bool
    """Then the shares are those of all its copies together."""


class Explanation(NamedTuple):
    modes: list[FoundMode]
    """The worst first. There are none if the worst is not resolved."""
    own_states: States
    """For the worst mode. No other node has them."""
    is_cut_short: bool = False
    """Whether the list ends at a mode that is not resolved."""

    @classmethod
    def of(cls, modes: list[FoundMode], names: Sequence[str], parts: Array, *, is_cut_short: bool = False) -> Self:
        """`parts` are those of this node's states, which may be followed by padding."""
        ranked = sorted(zip(names, parts.round(2).tolist(), strict=False), key=lambda pair: -pair[1])
        return cls(modes, {name: part for name, part in ranked if part}, is_cut_short)

    def times(self, unit: float) -> Self:
        """For an A that is so many times as large."""
        return self._replace(modes=[mode._replace(value=mode.value * unit) for mode in self.modes])
