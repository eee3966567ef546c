"""A model E ẋ = A x in block rows. Subsystems are one too: their signals are algebraic variables."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.sparse import block_array, coo_array, csr_array

from sylvnet.nodes.algebra.block_row import BlockRow
from sylvnet.nodes.algebra.share import LocalProblem, Subsystem
from sylvnet.nodes.algebra.solves.interface import Interface
from sylvnet.nodes.algebra.solves.local_lu import compact
from sylvnet.nodes.algebra.solves.solver import Compute, SingularError, Solver
from sylvnet.nodes.network.collectives import Network
from sylvnet.schemas.base import Array, Indices, Matrix, counted, some_of
from sylvnet.schemas.errors import JointInputError
from sylvnet.schemas.indices import format_indices
from sylvnet.schemas.plan import Plan
from sylvnet.schemas.subsystem_plan import SubsystemPlan


@dataclass(frozen=True)
class Pencil:
    """`a` and `e` have the same links. Variables from the job's n on are signals."""

    plan: Plan
    blocks: tuple[Indices, ...]
    a_rows: Matrix
    e_rows: Matrix
    a: BlockRow
    e: BlockRow
    is_state: Array
    """For every variable, 1 unless its column of E is zero."""

    @classmethod
    async def connect(cls, net: Network, problem: LocalProblem) -> Self:
        plan, blocks = problem.plan, problem.plan.owned
        if isinstance(plan, SubsystemPlan):
            assert problem.subsystem
            blocks = tuple(
                np.r_[own, plan.job.n + signals] for own, signals in zip(blocks, plan.wiring.blocks, strict=True)
            )
            a, e = _rows_of_subsystem(plan, net.node, problem.subsystem)
        else:
            a, e = problem.b.T if problem.b.size else np.empty((0, plan.job.n)), problem.e
        a, e = compact(a), compact(e if a.shape[0] else a)
        links = await BlockRow.connect(net, abs(a) + abs(e), blocks)
        is_state = await net.max(np.bincount(e.nonzero()[1], minlength=e.shape[1]) > 0)
        return cls(plan, blocks, a, e, links.like(a), links.like(e), is_state)

    async def mass_solver(self, compute: Compute, note: Callable[[str], None]) -> Solver:
        """For E, which must be invertible."""
        if not self.is_state.all():
            algebraic = format_indices(np.flatnonzero(self.is_state == 0), 6)
            raise JointInputError(
                f"E is singular: its columns {algebraic} (counting from 0) are zero. Only a verdict takes algebraic "
                "variables. Eliminate them first."
            )
        return await self.solver(self.e, compute, note)

    async def solver(self, matrix: BlockRow, compute: Compute, note: Callable[[str], None]) -> Solver:
        """For E with −A in its zero columns. A singular one is refused, with the variables that it leaves open."""
        net, interface = self.a.net, await Interface.of(matrix)
        if interface.size:
            root, variables = self.plan.names[net.topology.root], counted(interface.size, "variable")
            eliminated = "the signals" if isinstance(self.plan, SubsystemPlan) else "E"
            note(f"To eliminate {eliminated}, {root} solves for the {variables} where the blocks meet.")
        try:
            return await Solver.of(interface, matrix, compute)
        except SingularError as error:
            is_open = np.zeros(len(self.is_state))
            is_open[self.blocks[net.node]] = error.is_open
            raise JointInputError(self._refusal(await net.max(is_open))) from None

    def _refusal(self, is_open: Array) -> str:
        """An undetermined variable leaves the rates that it drives undetermined too, so those are not blamed."""
        variables = np.flatnonzero(is_open * (1 - self.is_state))
        if not len(variables):
            states = self._named(np.flatnonzero(is_open))
            return (
                f"E is singular to working precision: the equations leave the rates of {states} "
                "undetermined. A verdict takes algebraic variables, if their columns of E are zero."
            )
        if variables.min() >= self.plan.job.n:
            return (
                f"The feedthrough loop is ill-posed: the subsystems' D matrices leave {self._named(variables)} "
                "undetermined, to working precision. Check their gains and signs, or give one of them dynamics."
            )
        return (
            f"The algebraic block is singular to working precision: the equations leave {self._named(variables)} "
            "undetermined. So the model is not of index 1. Remove them, or give them equations, such as a time "
            "constant above zero."
        )

    def _named(self, variables: Indices) -> str:
        plan, parts, signals = self.plan, [], []
        if isinstance(plan, SubsystemPlan):
            signals = [repr(plan.wiring.signals[k - plan.job.n]) for k in variables[variables >= plan.job.n]]
        for name, block in zip(plan.names, plan.owned, strict=True):
            if len(places := np.flatnonzero(np.isin(block, variables))):
                own, whole = format_indices(places, 6), format_indices(np.sort(block[places]), 6)
                # Rows of a whole model come from one file of all, or from each owner's file of its own.
                is_same = isinstance(plan, SubsystemPlan) or own == whole
                parts.append(f"{own} of {name}" if is_same else f"{own} of {name} ({whole} of the whole model)")
        lists = [f"the variables {some_of(parts)} (counting from 0)"] * bool(parts)
        return " and ".join(lists + [f"the signals {some_of(signals)}"] * bool(signals))


def _rows_of_subsystem(plan: SubsystemPlan, node: int, own: Subsystem) -> tuple[Matrix, Matrix]:
    """The rows E ẋ = A x + B u and 0 = C x + D u − y, with each input taken from the signal of its name."""
    wiring, n = plan.wiring, plan.job.n
    outputs, sources, width = wiring.used_outputs[node], wiring.sources[node], n + len(wiring.signals)

    def picking(variables: Indices) -> Matrix:
        rows = np.flatnonzero(variables >= 0)
        return csr_array((np.ones(len(rows)), (rows, variables[rows])), shape=(len(variables), width))

    x, u, y = (
        picking(plan.owned[node]),
        picking(np.where(sources < 0, -1, n + sources)),
        picking(n + wiring.blocks[node]),
    )
    a, b, c, d, e = map(csr_array, own)
    nothing = coo_array((len(outputs), width))
    return block_array([[a @ x + b @ u], [(c @ x + d @ u)[outputs] - y]], format="csr"), block_array(
        [[e @ x], [nothing]], format="csr"
    )
