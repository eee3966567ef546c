"""Stability certificates the paper's way: follow a flow for the Lyapunov equation, until the certificate can hold."""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from sylvnet.nodes.algebra.share import LocalProblem
from sylvnet.nodes.algebra.tiled_operator import TiledOperator
from sylvnet.nodes.flows.flow import Flow
from sylvnet.nodes.methods.answer import Answer
from sylvnet.nodes.methods.certificate import Certifier
from sylvnet.nodes.methods.run import Run
from sylvnet.nodes.methods.stepping.attempts import at_ordinary_size, follow_flow


@dataclass(frozen=True)
class FlowProver:
    """A `certificate.Prover`."""

    run: Run
    problem: LocalProblem
    operator: TiledOperator
    flow_type: type[Flow]

    async def prove(self, shift: float) -> Answer:
        operator = self.operator.shifted(shift)
        n, equation = self.problem.shape[0], operator.equation
        units = operator.row_units[np.argsort(operator.row_order)]
        problem = self.problem.in_units(units, units)
        held = np.eye(n)[:, problem.columns]
        a = equation.absorb_shift(problem.a, np.eye(n) if problem.knows_a else held.T)
        c = equation.definite_sign / equation.absorbed_weight * held
        lyapunov = replace(problem, a=a, b=equation.absorb_shift(problem.b, held), c=c)
        solution = await at_ordinary_size(partial(follow_flow, self.flow_type), self.run, lyapunov, 0.5 / math.sqrt(n))
        columns = (solution.x + solution.x.T)[problem.plan.owned[problem.node]][:, operator.row_order] / 2
        answer = await Certifier(self.run, problem, operator).examine(operator.to_stored(columns), solution.method)
        return replace(answer, disagreement=solution.disagreement, step=solution.step)

    def remedy(self) -> str:
        return "Try --method gmres"
