"""The parts of networkx 1 that apps of its time rely on."""

from typing import Any

import networkx as nx


def _taking_a_dict(add: Any, ends: int) -> Any:
    def added(graph: Any, *arguments: Any, attr_dict: dict[str, Any] | None = None, **values: Any) -> Any:
        given = attr_dict or (arguments[ends] if len(arguments) > ends else None) or {}
        return add(graph, *arguments[:ends], **given | values)

    return added


def install() -> None:
    for kind in (nx.Graph, nx.DiGraph):
        kind.add_node, kind.add_edge = _taking_a_dict(kind.add_node, 1), _taking_a_dict(kind.add_edge, 2)
    nx.Graph.node, nx.Graph.edge = property(lambda graph: graph.nodes), property(lambda graph: graph.adj)
    nx.Graph.nodes_iter = lambda graph, data=False: iter(graph.nodes(data))
    nx.Graph.edges_iter = lambda graph, *arguments, **options: iter(graph.edges(*arguments, **options))
