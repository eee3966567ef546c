"""The asynchronous "consensus + projection" flow: each node steps on whatever states have arrived.

Stopping needs no collective either. Node 0 now and then floods its state as a candidate, every node adds
its own residual for that candidate to a table that floods too, and node 0 floods its decision. The
run's id travels with the candidate.
"""

import math
from dataclasses import dataclass

import numpy as np

from sylvnet.nodes.algebra.rounding import EPS, safe_norm
from sylvnet.nodes.flows.constraints import equations_of
from sylvnet.nodes.flows.flow import Flow
from sylvnet.nodes.methods.answer import Answer, judge, judge_spent
from sylvnet.nodes.methods.resumable import LoopState
from sylvnet.nodes.methods.run import Run
from sylvnet.schemas.base import Array
from sylvnet.schemas.errors import ClusterError
from sylvnet.schemas.runs import RUN_WORDS, run_of, words_of

_STEPS_BETWEEN_CANDIDATES = 50
_STALL_WINDOW = 20_000
_OPEN, _FINISHED, _SPENT = 0.0, 1.0, 2.0
_HEAD = 2 + RUN_WORDS


@dataclass
class _State(LoopState):
    state: Array


class _Ballot:
    """A decision, a candidate's number, run and value, and a row of findings for each node."""

    def __init__(self, values: Array, size: int) -> None:
        self.values = values
        self.run = values[2:_HEAD]
        self.candidate = values[_HEAD : _HEAD + size]
        self.table = values[_HEAD + size :].reshape(-1, 5)  # filled, misfit, ‖C‖, rounding, distance

    @property
    def rank(self) -> tuple[float, float, bytes]:
        # The value breaks ties between candidates that a restarted node 0 numbered alike.
        return self.values[0], self.values[1], self.run.tobytes() + self.candidate.tobytes()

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
    ballot = _Ballot(np.zeros(_HEAD + flow.size + 5 * net.size), flow.size)
    if net.node == 0:
        ballot.run[:] = words_of(run.id)
    proposed_at, own.mark = own.steps, math.inf  # a stored mark may be of a run on a neighbour's earlier shard

    def findings() -> list[float]:
        x, equations = ballot.candidate.reshape(flow.shape), flow.equations
        sizes = (equations.apply(x) - equations.target, equations.target, EPS * bound.apply(np.abs(x)))
        return [unit * safe_norm(size) for size in sizes]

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
            ballot.table[net.node] = 1, *findings(), safe_norm(own.state - ballot.candidate)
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
                ballot.run[:], ballot.candidate[:], ballot.table[:] = words_of(run.id), own.state, 0
                proposed_at = own.steps
    # This node's row may date from before its restart, and so from another shard.
    now, stated = findings(), ballot.table[net.node, 1:4]
    if not np.allclose(now, stated, rtol=1e-9, atol=4 * now[2]):
        raise ClusterError("The other nodes finished a run on this node's earlier shard. Start all nodes again.")
    await net.gossip(np.concatenate([own.state, ballot.values]))  # pass the decision on
    run.id = run_of(ballot.run)

    residual, noise, disagreement = ballot.figures()
    status, message = judge(residual, noise, job.tol)
    if ballot.values[0] == _SPENT:
        status, message = judge_spent(residual, job.max_rounds)
    elif status == "not_converged":
        message += " Without --asynchronous the nodes can tell whether there is a solution."
    x = ballot.candidate.reshape(flow.shape)
    return Answer(status, message, residual, disagreement, x, method="flow", step=step)
