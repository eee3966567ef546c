"""Communication graphs: named ones, edge lists and networkx graphs."""

import math
import os
from collections.abc import Mapping
from itertools import combinations
from numbers import Integral
from pathlib import Path
from typing import Any

from sylvnet.files.edges import read_edges
from sylvnet.schemas.errors import InputError
from sylvnet.schemas.plan import Edges, undirected

NAMED_GRAPHS = ("ring", "path", "star", "complete", "grid")
_LARGEST_RING = 64  # by default. What all send to all passes a quarter of its nodes on average
Listed = list[tuple[int, int, float]]


def node_names(count: int) -> tuple[str, ...]:
    return tuple(f"node-{node}" for node in range(count))


def graph_size(graph: Any) -> int | None:
    """The number of nodes, where the graph itself says it."""
    if graph is None or (isinstance(graph, str) and graph in NAMED_GRAPHS):
        return None
    if hasattr(graph, "number_of_nodes"):
        return int(graph.number_of_nodes())
    return 1 + max((max(edge[:2]) for edge in _listed(graph)), default=0)


def build_graph(graph: Any, count: int, notes: list[str]) -> Edges:
    if graph is None or (isinstance(graph, str) and graph in NAMED_GRAPHS):
        return dict.fromkeys(_named(graph or ("ring" if count <= _LARGEST_RING else "grid"), count), 1.0)
    source = str(graph) if isinstance(graph, str | os.PathLike) else "The graph"
    if hasattr(graph, "number_of_nodes") and graph.number_of_nodes() != count:
        raise InputError(f"The graph has {graph.number_of_nodes()} nodes, and the job has {count}. Make them equal.")
    listed = _listed(graph)
    for end in (end for edge in listed for end in edge[:2]):
        if not 0 <= end < count:
            raise InputError(f"{source} names the unknown node {end}. Number the {count} nodes from 0 to {count - 1}.")
    try:
        edges = undirected(listed, node_names(count))
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    arrows = {edge[:2] for edge in listed}
    is_directed = graph.is_directed() if hasattr(graph, "is_directed") else len(arrows) > len(edges)
    if is_directed and len(arrows) < 2 * len(edges):
        notes.append(f"{source} lists some edges from one end only. They are taken as undirected.")
    return edges


def build_double_layer(outer: Any, inner: Any, width: int, notes: list[str]) -> Edges:
    """Node j of cluster i is node i·width + j. Linked clusters are linked node by node."""
    edges = {
        (low * width + place, high * width + place): weight
        for (low, high), weight in build_graph(outer, width, notes).items()
        for place in range(width)
    }
    for cluster in range(width):
        own = inner.get(cluster) if isinstance(inner, Mapping) else inner
        for (low, high), weight in build_graph(own, width, notes if not cluster else []).items():
            edges[cluster * width + low, cluster * width + high] = weight
    return edges


def _named(name: str, count: int) -> list[tuple[int, int]]:
    if name == "complete":
        return list(combinations(range(count), 2))
    if name == "star":
        return [(0, node) for node in range(1, count)]
    width = math.isqrt(count - 1) + 1 if name == "grid" else count
    edges = [(node - 1, node) for node in range(1, count) if node % width]
    edges += [(node - width, node) for node in range(width, count)]
    return edges + [(0, count - 1)] * (name == "ring" and count > 2)


def _listed(graph: Any) -> Listed:
    if isinstance(graph, str | os.PathLike):
        if not Path(graph).exists():
            raise InputError(
                f"{graph} is neither a file nor a named graph. Use {', '.join(NAMED_GRAPHS)} or an edge list."
            )
        return read_edges(Path(graph))
    if hasattr(graph, "number_of_nodes"):
        labels = list(graph.nodes)
        if set(labels) == set(range(len(labels))):
            labels.sort()
        number = {label: index for index, label in enumerate(labels)}
        graph = [(number[a], number[b], weight) for a, b, weight in graph.edges(data="weight", default=1.0)]
    try:
        listed = [(a, b, float(*weight) if weight else 1.0) for a, b, *weight in graph]
        if all(isinstance(end, Integral) or float(end).is_integer() for edge in listed for end in edge[:2]):
            return [(int(a), int(b), weight) for a, b, weight in listed]
    except (TypeError, ValueError):
        pass
    raise InputError("The graph is not a list of edges. Give (i, j) or (i, j, weight) with nodes numbered from 0.")
