"""What the formats with attributed nodes and edges share, and their export through networkx."""

import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from inputs.errors import InputError
from inputs.textfile import TextFile, some
from topos.files.draft import Draft, FileOptions
from topos.files.links import Links
from topos.topology import Topology, is_host_name

Attributes = dict[str, Any]
_PLACES = (("longitude", "latitude"), ("x", "y"))
_UNIT_KEYS = {"rate": ("rate_unit", "capacity_unit", "bw_unit", "bandwidth_unit"), "delay": ("delay_unit",)}
_EXPORTED = {"rate", "delay", "queue"}


class Node(NamedTuple):
    id: str
    attributes: Attributes
    line: int = 0


class Edge(NamedTuple):
    a: str
    b: str
    attributes: Attributes
    line: int = 0


def without_repeats(pairs: list[tuple[str, Any]]) -> Attributes:
    if len(found := dict(pairs)) < len(pairs):
        seen: set[str] = set()
        repeated = next(key for key, _ in pairs if key in seen or seen.add(key))  # type: ignore[func-returns-value]
        raise InputError(f"{repeated!r} is given twice")
    return found


def _given(attributes: Attributes) -> Attributes:
    """Under lower-case keys. Null and empty ones count as absent."""
    return {
        key.lower(): value for key, value in attributes.items() if value is not None and str(value).strip()
    }


@dataclass
class Graph:
    attributes: Attributes = field(default_factory=dict)
    nodes: list[Node] = field(default_factory=list)
    edges: list[Edge] = field(default_factory=list)
    directed: bool = False

    def _units(self, file: TextFile) -> dict[str, str | None]:
        given = _given(self.attributes)
        units = {
            name: next((str(given.pop(key)) for key in keys if key in given), None)
            for name, keys in _UNIT_KEYS.items()
        }
        if given:
            file.note(f"ignored the graph's {some(given)}")
        exported = all(edge.attributes.keys() == _EXPORTED for edge in self.edges)
        if exported and all(node.attributes.get("kind") for node in self.nodes):  # the first release's
            return {"rate": units["rate"] or "Mbps", "delay": units["delay"] or "s"}
        return units

    def _add_nodes(self, file: TextFile, draft: Draft) -> None:
        unused: dict[str, None] = {}
        for node, attributes, file.line in self.nodes:
            given = _given(attributes)
            label = str(given.pop("label", None) or given.pop("name", node))
            kind = str(given.pop("kind", "")).strip().lower()
            if not kind and given.get("type") in ("host", "switch"):
                kind = given.pop("type")
            draft.add_node(node, label, kind == "host" or (is_host_name(label) and kind != "switch"))
            for x, y in _PLACES:
                if x in given and y in given:
                    draft.add_position(node, given.pop(x), given.pop(y))
            unused |= dict.fromkeys(given)
        ends = (end for edge in self.edges for end in (edge.a, edge.b))
        if unlisted := list(dict.fromkeys(end for end in ends if end not in draft.labels)):
            file.note(f"{len(unlisted)} node(s) appear only in links, such as {unlisted[-1]!r}")
        for node in unlisted:
            draft.add_node(node, node, is_host_name(node))
        if unused:
            file.note(f"ignored the nodes' {some(unused)}")

    def _in_networkx_order(self, draft: Draft) -> None:
        """Link numbers, which stored runs refer to, have always followed it."""
        rank = {node: number for number, node in enumerate(draft.labels)}
        if not self.directed:
            draft.cables = [c if rank[c.a] <= rank[c.b] else c.turned() for c in draft.cables]
        first: dict[tuple[str, str], int] = {}
        for cable in draft.cables:
            first.setdefault((cable.a, cable.b), len(first))
        draft.cables.sort(key=lambda cable: (rank[cable.a], first[cable.a, cable.b]))

    def to_draft(self, file: TextFile, options: FileOptions) -> Draft:
        links = Links(file, options, **self._units(file))
        self._add_nodes(file, links.draft)
        for a, b, attributes, file.line in self.edges:
            links.add(a, b, attributes)
        if self.directed:
            self._in_networkx_order(links.draft)
        draft = links.finish(directed=self.directed or None)
        if not self.directed:
            self._in_networkx_order(draft)
        return draft


def write_graph(topology: Topology, path: Path) -> None:
    import networkx as nx

    graph = topology.graph()
    graph.graph |= {"rate_unit": "Mbps", "delay_unit": "s"}
    if path.suffix.lower() == ".json":
        path.write_text(json.dumps(nx.node_link_data(graph, edges="edges"), indent=1), encoding="utf-8")
    elif path.suffix.lower() == ".gml":
        nx.write_gml(graph, path)
    else:
        nx.write_graphml(graph, path)
