"""GraphML, GML and node-link JSON, as networkx and the Internet Topology Zoo write them."""

import json
import re
from collections import defaultdict, deque
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import networkx as nx

from inputs import limits
from inputs.errors import InputError
from inputs.textfile import read_text
from inputs.units import Range, parse_count, parse_rate, parse_time
from topos.files.draft import Draft, DraftCable
from topos.topology import Topology, is_host_name

_LISTED = "listed nodes"  # networkx adds, without a word, any node that only a link names


def _parse_graphml(text: str) -> nx.Graph:
    if "<!ENTITY" in text:
        raise ValueError("XML entity declarations are not accepted")
    # The text is already decoded, so its declared encoding no longer applies.
    graph = nx.parse_graphml(re.sub(r"^\s*<\?xml[^>]*\?>", "", text), force_multigraph=True)
    graph.graph[_LISTED] = len(re.findall(r"<(?:\w+:)?node\s", text))
    return graph


def _parse_gml(text: str) -> nx.Graph:
    if not re.search(r"^\s*multigraph\s+1", text, re.MULTILINE):  # the Zoo has parallel links without it
        text = re.sub(r"\bgraph\s*\[", "graph [ multigraph 1 ", text, count=1)
    return nx.parse_gml(text.encode("ascii", "xmlcharrefreplace").decode(), label="id")


def _parse_node_link(text: str) -> nx.Graph:
    data = json.loads(text)
    if not isinstance(data, dict):
        raise ValueError("it needs an object with the lists nodes and links")
    # Without their keys, since a link copied with its key would replace the original.
    links = [{**link, "key": None} for link in data["links" if "links" in data else "edges"]]
    listed = {"graph": {_LISTED: len(data["nodes"])}}
    return nx.node_link_graph({**data, **listed, "multigraph": True, "edges": links}, edges="edges")


PARSERS: dict[str, Callable[[str], nx.Graph]] = {
    ".graphml": _parse_graphml,
    ".gml": _parse_gml,
    ".json": _parse_node_link,
}


def _given(defaults: Mapping[str, Any], data: Mapping[str, Any]) -> dict[str, Any]:
    """A node's or an edge's attributes, under lower-case keys. Null and empty ones count as absent."""
    items = (*defaults.items(), *data.items())
    return {str(key).lower(): value for key, value in items if value is not None and str(value).strip()}


def _defaults(graph: nx.Graph, kind: str) -> Mapping[str, Any]:
    """GraphML's <default> values, which networkx keeps apart from the nodes and edges."""
    found = graph.graph.get(f"{kind}_default")
    return found if isinstance(found, dict) else {}


def _cable(a: str, b: str, data: Mapping[str, Any]) -> DraftCable:
    rate = next((data[key] for key in ("rate", "bw", "bandwidth", "capacity") if key in data), None)
    if rate is None and data.get("linkspeedraw"):
        rate = f"{data['linkspeedraw']}bps"
    return DraftCable(
        a,
        b,
        None if rate is None else Range.parse(rate, parse_rate),
        Range.parse(data["delay"], parse_time) if "delay" in data else None,
        int(parse_count(data["queue"])) if "queue" in data else None,
    )


def _two_way(arcs: list[DraftCable], draft: Draft) -> list[DraftCable]:
    """Pairs each directed edge with one that runs the other way."""
    unpaired: defaultdict[tuple[str, str], deque[DraftCable]] = defaultdict(deque)
    cables, unequal = [], 0
    for arc in arcs:
        if arc.a != arc.b and unpaired[arc.b, arc.a]:
            unequal += unpaired[arc.b, arc.a].popleft()[2:] != arc[2:]
        else:
            unpaired[arc.a, arc.b].append(arc)
            cables.append(arc)
    draft.note("the graph is directed; an edge and its reverse become one two-way link")
    if unequal:
        draft.note(
            f"{unequal} link(s) differ by direction, and get the values from their earlier node's side"
        )
    return cables


def read_graph(path: str) -> Draft:
    draft = Draft(path)
    suffix = Path(path).suffix.lower()
    text = read_text(path, draft.notes, limits.GRAPH_FILE_BYTES)
    if not text.strip():
        raise InputError(f"{path} is empty")
    try:
        graph = PARSERS[suffix](text)
    except Exception as error:  # the parsers raise a dozen types on malformed files
        cause = f"it lacks {error}" if isinstance(error, KeyError) else " ".join(str(error).split())[:200]
        raise InputError(f"{path} is not valid {suffix[1:].upper()}: {cause}") from None
    if isinstance(listed := graph.graph.get(_LISTED), int) and listed < len(graph):
        draft.note(f"{len(graph) - listed} node(s) appear only in links, such as {list(graph)[-1]!r}")
    for node, attributes in graph.nodes(data=True):
        data = _given(_defaults(graph, "node"), attributes)
        label = draft.labels[repr(node)] = str(data.get("label", data.get("name", node)))
        kind = str(data.get("kind")).strip().lower()
        if kind == "host" or (is_host_name(label) and kind != "switch"):
            draft.hosts.add(repr(node))
        x, y = data.get("longitude"), data.get("latitude")
        if isinstance(x, int | float) and isinstance(y, int | float) and abs(x) <= 360 and abs(y) <= 360:
            draft.positions[repr(node)] = (float(x), float(y))
    cables = []
    for a, b, attributes in graph.edges(data=True):
        try:
            cables.append(_cable(repr(a), repr(b), _given(_defaults(graph, "edge"), attributes)))
        except InputError as error:
            ends = f"{draft.labels[repr(a)]} - {draft.labels[repr(b)]}"
            raise InputError(f"{path}: link {ends}: {error}") from None
    for cable in _two_way(cables, draft) if graph.is_directed() else cables:
        draft.add_cable(cable)
    return draft


def write_graph(topology: Topology, path: Path) -> None:
    graph = topology.graph()
    if path.suffix.lower() == ".json":
        path.write_text(json.dumps(nx.node_link_data(graph, edges="edges"), indent=1), encoding="utf-8")
    elif path.suffix.lower() == ".gml":
        nx.write_gml(graph, path)
    else:
        nx.write_graphml(graph, path)
