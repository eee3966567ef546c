"""The asynchronous "consensus + projection" flow: each node steps on whatever states have arrived.

Stopping needs no collective either. Node 0 now and then floods its state as a candidate, every node adds
its own residual for that candidate to a table that floods too, and node 0 floods its decision.
"""

import math
from dataclasses import dataclass

import numpy as np

from sylvnet.nodes.flows.base import Flow
from sylvnet.nodes.flows.equations import equations_of
from sylvnet.nodes.methods.answer import EPS, Answer, judge, judge_spent, safe_norm
from sylvnet.nodes.methods.run import Run
from sylvnet.nodes.methods.state import LoopState
from sylvnet.schemas.base import Array

_STEPS_BETWEEN_CANDIDATES = 50
_STALL_WINDOW = 20_000
_OPEN, _FINISHED, _SPENT = 0.0, 1.0, 2.0


@dataclass
class _State(LoopState):
    state: Array


class _Ballot:
    """A decision, a candidate's number and value, and a row of findings for each node."""

    def __init__(self, values: Array, size: int) -> None:
        self.values = values
        self.candidate = values[2 : 2 + size]
        self.table = values[2 + size :].reshape(-1, 5)  # filled, misfit, ‖C‖, rounding, distance

    @property
    def rank(self) -> tuple[float, float, bytes]:
        # The value breaks ties between candidates that a restarted node 0 numbered alike.
        return self.values[0], self.values[1], self.candidate.tobytes()

    def merge(self, other: "_Ballot") -> None:
        if other.rank > self.rank:
            self.values[:] = other.values
        elif other.rank == self.rank:
            np.maximum(self.table, other.table, out=self.table)

    def figures(self) -> tuple[float, float, float]:
        """The candidate's residual, rounding level and disagreement."""
        _, misfit, target, rounding, distance = self.table.T
        scale, size = safe_norm(target), safe_norm(self.candidate)
        size = size if scale and size else max(size, 1.0)
        return safe_norm(misfit) / (scale or 1.0), safe_norm(rounding) / (scale or 1.0), distance.max() / size


async def gossip(run: Run, flow: Flow, unit: float) -> Answer:
    """`flow` holds this node's equations divided by `unit`; nodes here never agree on a common scale."""
    net, job = run.net, run.job
    # Each step is then an average of own state, neighbours' states and projection, whatever the delays.
    step = job.step or 0.9 / (1 + flow.gain * sum(flow.weights.values()))
    bound = equations_of(flow.problem.absolute())
    own = run.resume(_State(flow.start()))
    ballot = _Ballot(np.zeros(2 + flow.size + 5 * net.size), flow.size)
    proposed_at = own.steps
    while True:
        heard = {}
        for peer, news in await net.gossip(np.concatenate([own.state, ballot.values])):
            heard[peer] = news[: flow.size]
            ballot.merge(_Ballot(news[flow.size :], flow.size))
        if ballot.values[0] != _OPEN:
            break
        own.state = own.state + step * flow.velocity(own.state, flow.pull(own.state, heard), 1.0)
        own.steps += 1
        run.iterations += 1

        lacking = np.flatnonzero(ballot.table[:, 0] == 0).tolist()
        if net.node in lacking:
            x, equations = ballot.candidate.reshape(flow.shape), flow.equations
            sizes = (equations.apply(x) - equations.target, equations.target, EPS * bound.apply(np.abs(x)))
            distance = safe_norm(own.state - ballot.candidate)
            ballot.table[net.node] = 1, *(unit * safe_norm(size) for size in sizes), distance
            lacking.remove(net.node)
        net.links.expect(lacking or ([0] if net.node else []), ballot.values[1])
        if own.steps % _STEPS_BETWEEN_CANDIDATES == 0:
            await run.safe_point(alone=True)
        if net.node == 0 and not lacking and own.steps - proposed_at >= _STEPS_BETWEEN_CANDIDATES:
            residual, _, disagreement = ballot.figures()
            run.record(residual, disagreement)
            worst = max(residual, disagreement) if ballot.values[1] else math.inf
            if worst <= job.tol or own.stalled(worst, 0.99, max(_STALL_WINDOW, own.steps // 2)):
                ballot.values[0] = _FINISHED
            elif run.out_of_rounds:
                ballot.values[0] = _SPENT
            else:
                ballot.values[1] += 1
                ballot.candidate[:], ballot.table[:] = own.state, 0
                proposed_at = own.steps
    await net.gossip(np.concatenate([own.state, ballot.values]))  # pass the decision on

    residual, noise, disagreement = ballot.figures()
    status, message = judge(residual, noise, job.tol)
    if ballot.values[0] == _SPENT:
        status, message = judge_spent(residual, job.max_rounds)
    elif status == "not_converged":
        message += " Without --asynchronous the nodes can tell whether there is a solution."
    x = ballot.candidate.reshape(flow.shape)
    return Answer(status, message, residual, disagreement, x, method="flow", step=step)
