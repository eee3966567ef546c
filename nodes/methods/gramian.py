"""A Gramian by one of the methods that form X whole."""

import math
from dataclasses import replace

import numpy as np

from sylvnet.nodes.flows.base import Flow
from sylvnet.nodes.methods.answer import Answer
from sylvnet.nodes.methods.equation import solve_equation
from sylvnet.nodes.methods.run import Run
from sylvnet.nodes.methods.tiled_operator import gather_columns
from sylvnet.nodes.problem import LocalProblem


async def dense_gramian(run: Run, problem: LocalProblem, flow_type: type[Flow]) -> Answer:
    f = (await gather_columns(run.net, problem, problem.without_overlap(problem.f).T)).T
    answer = await solve_equation(run, replace(problem, c=-f @ problem.f.T), flow_type)
    if not answer.succeeded:
        return answer
    x = answer.x if answer.layout == "whole" else await gather_columns(run.net, problem, answer.x)
    values = await run.host.compute(lambda: np.linalg.eigvalsh(x + x.T))
    if await run.net.max(values[0] < -max(1e-8, math.sqrt(answer.residual)) * values[-1]):
        message = (
            "the solution is indefinite, so A is unstable and has no Gramian. Check it with "
            "`sylvnet stability`, or use `sylvnet lyapunov` for the indefinite X."
        )
        return Answer("unstable", message, method=answer.method)
    return answer
