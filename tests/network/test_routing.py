"""What keeps a job of hundreds of nodes within memory."""

import asyncio

import numpy as np

from sylvnet.nodes.network.collectives import Network
from sylvnet.nodes.network.memory import MemoryLinks
from sylvnet.sharding.graphs import build_graph
from sylvnet.sharding.problem import Problem


def test_a_delivered_block_does_not_keep_those_that_passed_through_with_it():
    plan = Problem.build("stability", {"A": -np.eye(6)}, {"nodes": 6, "graph": "path"}).plan

    async def all_to_all():
        nets = [Network(node, plan.weights, links) for node, links in enumerate(MemoryLinks.wire(plan))]
        schedule = nets[0].plan_route(np.full((6, 6), 10))
        return await asyncio.gather(
            *(net.route(schedule, {to: np.full(10, 6.0 * net.node + to) for to in range(6)}) for net in nets)
        )

    for node, blocks in enumerate(asyncio.run(all_to_all())):
        assert [block[0] for block in blocks] == [6 * source + node for source in range(6)]
        assert all(block.base is None or block.base.size == 10 for block in blocks)


def test_many_nodes_get_a_grid_by_default():
    assert build_graph(None, 64, []) == build_graph("ring", 64, [])
    assert build_graph(None, 65, []) == build_graph("grid", 65, [])
