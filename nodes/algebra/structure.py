"""The parts of a model that no loop joins. Its eigenvalues are exactly theirs, whatever couples them one way."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array, eye_array
from scipy.sparse.csgraph import breadth_first_order, connected_components, maximum_bipartite_matching

from sylvnet.nodes.algebra.share import LocalProblem, Pattern
from sylvnet.nodes.network.collectives import Network
from sylvnet.schemas.base import Indices, Mask, Matrix
from sylvnet.schemas.plan import Plan
from sylvnet.schemas.signals import Ports, Wiring
from sylvnet.schemas.subsystem_plan import SubsystemPlan


def parts_of(square: Matrix) -> Indices:
    """For each state, the number of its strongly connected part."""
    return np.asarray(connected_components(csr_array(square != 0), connection="strong")[1], np.intp)


def driven_by(square: Matrix, starts: Mask) -> Mask:
    """These states, and all that depend on them."""
    count = len(starts)
    readers, read = square.nonzero()
    first = np.flatnonzero(starts)
    ends = np.r_[read, np.full(len(first), count)], np.r_[readers, first]
    graph = csr_array((np.ones(len(ends[0])), ends), (count + 1, count + 1))
    return np.isin(np.arange(count), breadth_first_order(graph, count, return_predecessors=False))


def looped_wiring(ports: Sequence[Ports], names: Sequence[str]) -> Wiring:
    """Without the signals from one group of owners to another that does not feed back."""
    maker = {output: node for node, own in enumerate(ports) for output in own.outputs}
    feeds = np.zeros((len(ports), len(ports)), bool)
    for node, own in enumerate(ports):
        feeds[node, [maker[name] for name in own.inputs if name in maker]] = True
    group = parts_of(feeds)
    kept = [
        own._replace(inputs=tuple(name * bool(group[maker.get(name, node)] == group[node]) for name in own.inputs))
        for node, own in enumerate(ports)
    ]
    return Wiring.of(kept, names)


def is_cascade(plan: Plan) -> bool:
    return isinstance(plan, SubsystemPlan) and looped_wiring(plan.ports, plan.names).signals != plan.wiring.signals


async def shared_parts(net: Network, problem: LocalProblem) -> Indices:
    """For all states, from the places of all nodes' entries. Equations are first matched with their variables."""
    n, owned = problem.shape[0], problem.plan.owned
    pattern = problem.pattern or Pattern(
        problem.without_overlap(problem.b.T), owned[net.node], np.ones(n, bool), is_explicit=True
    )
    count, (rows, columns) = len(pattern.is_state), pattern.rows.nonzero()
    own = (pattern.equations[rows] * count + columns).astype(float)
    sizes = [int(size[0]) for size in await net.gather(np.array([len(own)], float), (1,) * net.size)]
    places = np.concatenate(await net.gather(own, sizes)).astype(np.intp)
    ends = np.array(np.divmod(places, count), np.int32)  # scipy before 1.15 matches no wider indices
    whole = csr_array((np.ones(len(places)), ends), (count, count))
    if pattern.is_explicit:
        return parts_of(whole)
    # A pencil that could be eliminated has such a matching.
    parts = parts_of(whole[maximum_bipartite_matching(whole, "row")] + eye_array(count))
    return np.unique(parts[pattern.is_state], return_inverse=True)[1]


def without_couplings(problem: LocalProblem, parts: Indices) -> LocalProblem:
    """For a verdict's A."""
    is_inside = parts[problem.columns, None] == parts
    a = problem.a * (parts[:, None] == parts if problem.knows_a else is_inside)
    doubt = None if problem.doubt is None else problem.doubt * is_inside
    return replace(problem, a=a, b=problem.b * is_inside.T, doubt=doubt)
