"""The public bounds of every legal size fit the arithmetic, through all doublings of both attempts.

A node outside the committee holds no residues, so it can follow the bounds alone, and quickly.
"""

import asyncio
from types import SimpleNamespace

import numpy as np
import pytest

from sylvnet.nodes.jobs import sealed_verdict
from sylvnet.nodes.methods.run import Host, Run
from sylvnet.nodes.methods.sealed.attempts import THOROUGH, attempts_for
from sylvnet.nodes.methods.sealed.evidence import Evidence
from sylvnet.nodes.methods.sealed.mode.worst import worst_mode
from sylvnet.nodes.methods.sealed.secret.committee import Committee, as_whole_numbers
from sylvnet.nodes.methods.sealed.secret.padded.committee import LARGEST_RISK, PaddedCommittee
from sylvnet.nodes.methods.sealed.secret.padded.trio import Trio
from sylvnet.nodes.methods.sealed.verdict import proves_stable, proves_unstable
from sylvnet.nodes.network.collectives import Network
from sylvnet.schemas.job import Job
from sylvnet.schemas.plan import Plan
from sylvnet.schemas.secrecy import of_a_itself
from sylvnet.schemas.signals import Ports
from sylvnet.schemas.subsystem_plan import SubsystemPlan

QUESTIONS = [{}, {"discrete": True, "allow_marginal": 2}, {"damping": 0.1, "allow_marginal": 2, "band": 0.1}]
long = pytest.mark.long


class Alone(PaddedCommittee):
    """It lets no doubling stop, and then fails every test."""

    has_doubled = False
    together = Committee.together

    async def any_negative(self, *values):
        self._width_for(as_whole_numbers(values)[0])
        return self.has_doubled


def plan_of(order, owners, signals, question):
    """The owners are on a ring of signals, if there are any, and two more nodes hold nothing."""
    job = Job(kind="stability", n=order, method="sealed", **question)
    blocks = (*np.array_split(np.arange(order), owners), np.arange(0), np.arange(0))
    names = tuple(f"node-{node}" for node in range(len(blocks)))
    fields = job, names, blocks, blocks, {(0, node): 1.0 for node in range(1, len(blocks))}
    if not signals:
        return Plan(*fields)
    outputs = [tuple(f"s{k}" for k in range(owner, signals, owners)) for owner in range(owners)]
    return SubsystemPlan(*fields, (*map(Ports, outputs[1:] + outputs[:1], outputs), *[Ports((), ())] * 2))


def alone(monkeypatch, plan):
    async def silent(*_):
        return {}

    async def noted(*arguments):
        evidence = await gather(*arguments)
        committee.has_doubled = True
        return evidence

    gather, channels = Evidence.gather, SimpleNamespace(node=plan.size, public_seed=bytes(32), swap=silent)
    monkeypatch.setattr(Evidence, "gather", noted)
    monkeypatch.setattr(Trio, "split", silent)
    committee = Alone(None, channels, Trio(channels, [0, 1, 2], {}))
    return committee, Run(plan.job, Network.alone(), Host())


@np.errstate(all="ignore")  # as in a job
def attempt(committee, run, plan, attempts):
    problem = SimpleNamespace(plan=plan, node=plan.size - 1, state_names=())
    for own in attempts:
        committee.has_doubled = False
        found = asyncio.run(sealed_verdict._attempted(run, problem, committee, plan.job, own))
    return found


@pytest.mark.parametrize(
    ("order", "owners", "signals", "question"),
    [
        (1, 1, 1, QUESTIONS[1]),
        pytest.param(1022, 1022, 0, {}, marks=long),
        *(pytest.param(2048 if "damping" in own else 4096, 3, 0, own, marks=long) for own in QUESTIONS),
        *(pytest.param(40, 2, signals, {}, marks=long) for signals in (3, 7, 15, 31, 63, 127, 255)),
        *(pytest.param(2048, 32, 1024, own, marks=long) for own in QUESTIONS),
    ],
)
def test_the_longest_run_stays_within_its_risk(monkeypatch, order, owners, signals, question):
    plan = plan_of(order, owners, signals, question)
    committee, run = alone(monkeypatch, plan)
    attempt(committee, run, plan, attempts_for(plan.job))
    assert run.iterations == sum(own.most_doublings for own in attempts_for(plan.job))
    # With --damping, each attempt may double twice, and --explain may add a verdict on A itself.
    assert 0 < committee._account.risk < LARGEST_RISK / (3 if plan.job.damping else 2)


@pytest.mark.parametrize(
    ("order", "owners", "signals", "question"),
    [
        (2, 2, 2, {}),
        pytest.param(1022, 1022, 0, {}, marks=long),
        *(pytest.param(2048 if "damping" in own else 4096, 3, 0, own, marks=long) for own in QUESTIONS),
        *(pytest.param(2048, 32, 1024, own, marks=long) for own in QUESTIONS),
    ],
)
@pytest.mark.parametrize("last", [0, 1])
def test_so_does_the_search_for_the_mode_after_either_attempt(monkeypatch, order, owners, signals, question, last):
    async def is_unstable(evidence):
        await proves_unstable(evidence)
        committee.has_doubled = evidence.operator.attempt.is_quick == last  # so that the mode passes its tests
        return not committee.has_doubled

    async def no_numbers(committee, x, bits, readers):
        committee._width_for(x)
        return np.zeros(max(map(len, readers.values()), default=0), int)

    plan = plan_of(order, owners, signals, question | {"explain": True})
    committee, run = alone(monkeypatch, plan)
    monkeypatch.setattr(sealed_verdict, "proves_unstable", is_unstable)
    monkeypatch.setattr(Alone, "whole_parts", no_numbers, raising=False)
    found = attempt(committee, run, plan, attempts_for(plan.job)[: last + 1])
    with np.errstate(all="ignore"):
        assert asyncio.run(worst_mode(found.evidence, plan.job, plan.owned, ())).modes
    assert 0 < committee._account.risk < LARGEST_RISK / 2


@pytest.mark.long
@pytest.mark.parametrize(("order", "owners", "signals"), [(1, 1, 1), (4096, 3, 0), (2048, 32, 1024)])
@pytest.mark.parametrize("question", [{}, {"discrete": True}, {"band": 0.01}])
@np.errstate(all="ignore")
def test_so_do_the_series_of_a_margin_beside_marginal_modes(monkeypatch, order, owners, signals, question):
    plan = plan_of(order, owners, signals, question | {"margin": 0.1, "allow_marginal": 2})
    committee, run = alone(monkeypatch, plan)
    problem = SimpleNamespace(plan=plan, node=plan.size - 1)

    async def longest():
        own = await sealed_verdict._attempted(run, problem, committee, of_a_itself(plan.job), THOROUGH, 0.1)
        operator, committee.has_doubled = await own.deflation.applied(own.evidence), False
        evidence = await Evidence.gather(run, operator)
        await proves_unstable(evidence)
        await proves_stable(evidence)

    asyncio.run(longest())
    attempt(committee, run, plan, attempts_for(plan.job))  # which follow instead where A itself is stable
    assert 0 < committee._account.risk < LARGEST_RISK
