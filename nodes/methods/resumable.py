"""State that a checkpoint can hold."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray


class Resumable:
    """An object whose attributes are arrays, numbers and strings."""

    def snapshot(self) -> dict[str, NDArray[Any]]:
        return {name: np.asarray(value) for name, value in vars(self).items()}

    def restore(self, arrays: Mapping[str, NDArray[Any]]) -> None:
        vars(self).update({name: value if value.ndim else value.item() for name, value in arrays.items()})


@dataclass(kw_only=True)
class LoopState(Resumable):
    """Everything that an iteration carries from one step to the next."""

    steps: int = 0
    mark: float = math.inf
    marked_at: int = 0

    def stalled(self, value: float, factor: float, window: int) -> bool:
        """Whether `value` has failed to shrink by `factor` for `window` steps."""
        if value < factor * self.mark:
            self.mark, self.marked_at = value, self.steps
        return self.steps - self.marked_at >= window


class BufferedState(LoopState, ABC):
    """A state with arrays that are allocated once and filled bit by bit. Only their filled corners are stored."""

    @abstractmethod
    def filled(self) -> dict[str, NDArray[Any]]:
        """Those corners, by the names of their attributes."""

    def snapshot(self) -> dict[str, NDArray[Any]]:
        return super().snapshot() | self.filled()

    def restore(self, arrays: Mapping[str, NDArray[Any]]) -> None:
        buffers = self.filled().keys()
        for name in buffers:
            getattr(self, name)[tuple(map(slice, arrays[name].shape))] = arrays[name]
        super().restore({name: array for name, array in arrays.items() if name not in buffers})
