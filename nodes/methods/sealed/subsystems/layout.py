"""Where each owner's numbers go. All of it follows from the cluster file.

The owners' [A B; C D] are cut into pieces, each with a power of two of its own: all of A, each column of B, each row
of C and each entry of D. A piece is an edge of a graph, whose vertices are the owners' states and then the signals.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from sylvnet.nodes.algebra.structure import looped_wiring
from sylvnet.schemas.base import Array, Indices
from sylvnet.schemas.subsystem_plan import SubsystemPlan


class Owner(NamedTuple):
    """Its connected inputs and used outputs are numbered as in its own B and C."""

    states: Indices
    inputs: Indices
    outputs: Indices

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.states) + len(self.outputs), len(self.states) + len(self.inputs)

    @property
    def pieces(self) -> Indices:
        """The piece of each entry of [A B; C D], counted row by row."""
        rows, columns = ((np.arange(size) - len(self.states) + 1).clip(0) for size in self.shape)
        return np.asarray(rows[:, None] * (len(self.inputs) + 1) + columns)

    @property
    def piece_count(self) -> int:
        return (len(self.outputs) + 1) * (len(self.inputs) + 1)


class Layout:
    """The whole [A B; C D] has a row for each state and signal, and a column for each state and connected input.

    Only signals on a loop of owners count, so a cascade falls into its parts.
    """

    def __init__(self, plan: SubsystemPlan) -> None:
        wiring, n = looped_wiring(plan.ports, plan.names), plan.job.n
        self.owners = {
            node: Owner(plan.blocks[node], np.flatnonzero(wiring.sources[node] >= 0), wiring.used_outputs[node])
            for node in range(plan.size)
            if plan.parts(node)
        }
        self.states, self.signals, self._names = n, len(wiring.signals), wiring.signals
        sources = [wiring.sources[node][owner.inputs] for node, owner in self.owners.items()]
        self.sources = np.concatenate(sources)
        """The signal at each connected input."""

        heads, tails, rows, columns, pieces = [], [], [], [], []
        first_input, first_piece, first_signal = n, 0, len(self.owners)
        for vertex, ((node, owner), heard) in enumerate(zip(self.owners.items(), sources, strict=True)):
            head, tail = _pairs(np.r_[vertex, first_signal + wiring.blocks[node]], np.r_[vertex, first_signal + heard])
            row, column = _pairs(
                np.r_[owner.states, n + wiring.blocks[node]], np.r_[owner.states, first_input + np.arange(len(heard))]
            )
            heads.append(head)
            tails.append(tail)
            rows.append(row)
            columns.append(column)
            pieces.append(first_piece + owner.pieces.ravel())
            first_input, first_piece = first_input + len(heard), first_piece + owner.piece_count
        self.heads, self.tails = np.concatenate(heads), np.concatenate(tails)
        """For each piece, the vertex that it acts on, and the one that it reads."""
        self.pieces = np.concatenate(pieces)
        """For each entry of the owners' matrices, laid end to end, its piece."""
        self.places = np.full((n + self.signals, first_input), len(self.pieces))
        """For each entry of the whole, its place among those, or one past the last if it is zero."""
        self.places[np.concatenate(rows), np.concatenate(columns)] = np.arange(len(self.pieces))

    @property
    def fan_out(self) -> float:
        """The norm of the numbers of inputs that each signal goes to."""
        return math.sqrt(int((np.bincount(self.sources) ** 2).sum()))

    @property
    def joints(self) -> Array:
        """The L of u = L y."""
        return np.eye(self.signals)[self.sources]

    def looped_signals(self) -> list[str]:
        """Those that would lie on a feedthrough loop if no entry of any D were zero."""
        first = len(self.owners)
        in_d = (self.heads >= first) & (self.tails >= first)
        heads, tails = self.heads[in_d] - first, self.tails[in_d] - first
        graph = csr_array((np.ones(len(heads)), (heads, tails)), (self.signals, self.signals))
        groups = connected_components(graph, connection="strong")[1]
        return [self._names[signal] for signal in np.unique(heads[groups[heads] == groups[tails]])]


def _pairs(rows: Indices, columns: Indices) -> tuple[Indices, Indices]:
    return np.repeat(rows, len(columns)), np.tile(columns, len(rows))
