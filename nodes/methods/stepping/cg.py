"""`cg`: conjugate gradients on a flow's equilibrium equation, velocity(state) = 0.

The form is Chronopoulos and Gear's, which needs one exchange and one sum an iteration. Iterates stay in
start + range(G), so the limit is the flow's own, also where the equation has many solutions.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from sylvnet.nodes.algebra.rounding import EPS
from sylvnet.nodes.flows.flow import Flow
from sylvnet.nodes.methods.answer import Answer, judge, judge_spent
from sylvnet.nodes.methods.resumable import LoopState
from sylvnet.nodes.methods.run import Run
from sylvnet.nodes.methods.stepping.summed_operator import SpreadEquation, measure, pull_of
from sylvnet.schemas.base import Array

_STALL_WINDOW = 5000
_MOST_FRESH_STARTS = 3


@dataclass
class _State(LoopState):
    state: Array
    velocity: Array = field(default_factory=lambda: np.empty(0))
    direction: Array = field(default_factory=lambda: np.empty(0))
    image: Array = field(default_factory=lambda: np.empty(0))  # G·direction
    squared_speed: float = 0.0
    curvature: float = 0.0  # ⟨direction, G·direction⟩
    check_below: float = math.inf
    check_at: int = 0
    fresh_starts: int = 0
    worst_at_fresh_start: float = math.inf


async def conjugate_gradients(run: Run, flow: Flow, equation: SpreadEquation, tol: float) -> Answer:
    net = run.net
    stiffness = float(await net.max(flow.stiffness()))
    own = run.resume(_State(flow.start()))
    while True:
        await run.safe_point()
        if not own.squared_speed:
            own.velocity = flow.velocity(own.state, await pull_of(net, flow, own.state), 1.0)
            own.direction = own.image = np.zeros(flow.size)
        pull = await pull_of(net, flow, own.velocity)
        image, weighed = -flow.velocity(own.velocity, pull, 0.0), flow.weigh(own.velocity, pull)
        sums = await net.sum([own.velocity @ weighed, image @ weighed, own.state @ own.state])
        squared_speed, stretch, squared_size = sums.tolist()
        speed = math.sqrt(abs(squared_speed))
        beta = squared_speed / own.squared_speed if own.squared_speed else 0.0
        curvature = stretch - beta * beta * own.curvature
        # Below rounding level the velocity is noise, which would push the state along G's null space.
        at_rest = speed <= EPS * stiffness * math.sqrt(squared_size) or curvature <= EPS * stiffness * squared_speed

        if at_rest or speed <= own.check_below or own.steps >= own.check_at or run.out_of_rounds:
            now = await measure(net, equation, flow, own.state)
            run.record(now.residual, now.disagreement)
            answer = Answer(residual=now.residual, disagreement=now.disagreement, x=now.x, method="cg")
            stuck = own.stalled(now.worst, 0.5, _STALL_WINDOW) or (
                at_rest and (own.fresh_starts >= _MOST_FRESH_STARTS or now.worst > own.worst_at_fresh_start / 2)
            )
            if now.worst <= tol or stuck:
                answer.status, answer.message = judge(now.residual, await equation.noise(now.x), tol)
                return answer
            if run.out_of_rounds:
                answer.status, answer.message = judge_spent(now.residual, run.job.max_rounds)
                return answer
            own.check_below = speed * min(0.5, tol / now.worst)
            own.check_at = own.steps + 20 + own.steps // 10
        if at_rest:  # the updated velocity has drifted from the true one, so start again from that
            own.squared_speed, own.worst_at_fresh_start = 0.0, now.worst
            own.fresh_starts += 1
            continue

        own.direction = own.velocity + beta * own.direction
        own.image = image + beta * own.image
        length = squared_speed / curvature
        own.state = own.state + length * own.direction
        own.velocity = own.velocity - length * own.image
        own.squared_speed, own.curvature = squared_speed, curvature
        own.steps += 1
        run.iterations += 1
