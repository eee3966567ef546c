"""Which nodes hold shares. This file needs no cipher, so that every daemon can import it quickly."""

from sylvnet.nodes.network.topology import topology_of
from sylvnet.schemas.plan import Plan


def committee_of(plan: Plan) -> list[int]:
    """The most central node and the 2T that are nearest to it. Secrecy does not depend on who they are."""
    topology = topology_of(tuple(map(tuple, plan.weights)))
    return sorted(range(plan.size), key=topology.distance[topology.root].__getitem__)[: 2 * plan.job.collusion + 1]
