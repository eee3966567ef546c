"""How many float64 numbers a node works on. This file needs no cipher, so that every daemon can import it quickly."""

from sylvnet.nodes.methods.sealed.membership import committee_of
from sylvnet.nodes.methods.sealed.small.schedule import STEPS
from sylvnet.schemas.plan import Plan
from sylvnet.schemas.plan_checks import kronecker_order
from sylvnet.schemas.subsystem_plan import SubsystemPlan

_SHARE = 9  # numbers, for one entry on all primes
_QUICK_COPIES, _PADDED_COPIES = 7, 16  # of the matrix, as measured


def working_numbers(plan: Plan, node: int, *, in_the_first_attempt: bool) -> int:
    job, order, rows, port_pairs = plan.job, plan.order, len(plan.blocks[node]), 0
    if isinstance(plan, SubsystemPlan):
        rows, port_pairs = 2 * (rows + len(plan.ports[node].outputs)), plan.port_pairs
    if node not in committee_of(plan):
        return _SHARE * (6 + 4 * job.collusion) * order * rows
    if job.collusion > 1:
        copies = 20 + 10 * job.collusion
    else:
        copies = _QUICK_COPIES if in_the_first_attempt and job.question.gives_verdict else _PADDED_COPIES
    kronecker = kronecker_order(job) ** 2
    triangles = len(STEPS) * kronecker // 2  # each step keeps one
    return _SHARE * (copies * max(order * (order + 300), 32 * port_pairs, kronecker) + triangles)
