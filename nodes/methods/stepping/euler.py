"""`flow`: a flow stepped in time by Euler's method."""

import math
from dataclasses import dataclass

import numpy as np

from sylvnet.nodes.algebra.rounding import EPS
from sylvnet.nodes.flows.flow import Flow
from sylvnet.nodes.methods.answer import Answer, judge, judge_spent
from sylvnet.nodes.methods.resumable import LoopState
from sylvnet.nodes.methods.run import Run
from sylvnet.nodes.methods.stepping.summed_operator import SpreadEquation, measure, pull_of
from sylvnet.schemas.base import Array

STEP_FRACTION = 1.9
"""Euler's method is stable for steps below 2 / λmax."""
_LONGEST_STRETCH = 500
_BLOWN_UP = 1e12


@dataclass
class _State(LoopState):
    state: Array
    first_speed: float = 0.0


async def euler(run: Run, flow: Flow, equation: SpreadEquation, tol: float) -> Answer:
    """Step until the residual and the disagreement are within `tol`, or the flow is at rest."""
    net, job = run.net, run.job
    stiffness = float(await net.max(flow.stiffness()))
    step = job.step or STEP_FRACTION / stiffness
    own = run.resume(_State(flow.start()))
    while True:
        await run.safe_point()
        stretch = max(1, min(10 + own.steps // 10, _LONGEST_STRETCH, job.max_rounds - net.rounds))
        for _ in range(stretch):
            velocity = flow.velocity(own.state, await pull_of(net, flow, own.state), 1.0)
            own.state = own.state + step * velocity
        own.steps += stretch
        run.iterations += stretch
        weighed = flow.weigh(velocity, await pull_of(net, flow, velocity))
        squares = await net.sum([velocity @ weighed, own.state @ own.state])
        speed, size = np.sqrt(np.abs(squares))
        own.first_speed = own.first_speed or speed
        now = await measure(net, equation, flow, own.state)
        run.record(now.residual, now.disagreement)
        answer = Answer(residual=now.residual, disagreement=now.disagreement, x=now.x, method="flow", step=step)
        if speed > _BLOWN_UP * own.first_speed and now.worst > tol:
            answer.status = "diverged"
            answer.message = f"the states grow without bound. Use a --step below {2 / stiffness:.3g}."
            return answer
        # Rounding sets a floor under the speed; a flow that stays near it has come to rest.
        creeping = own.stalled(speed, 0.99, max(200, own.steps // 5)) and speed < math.sqrt(EPS) * size
        if now.worst <= tol or speed <= 4 * EPS * stiffness * size or creeping:
            answer.status, answer.message = judge(now.residual, await equation.noise(now.x), tol)
            return answer
        if run.out_of_rounds:
            answer.status, answer.message = judge_spent(now.residual, job.max_rounds)
            return answer
