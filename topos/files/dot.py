"""Graphviz, as YATES uses it."""

import re
from collections import deque
from itertools import pairwise

from inputs import limits
from inputs.errors import InputError
from inputs.formats import Fit
from inputs.textfile import TextFile
from topos.files.draft import Draft, FileOptions
from topos.files.graphs import Attributes, Edge, Graph, Node

KEYS = ("rate_unit", "delay_unit", "reverse")
_TOKEN = re.compile(r'\n|//.*|#.*|/\*(?s:.*?)(?:\*/|\Z)|"(?:[^"\\]|\\.)*"|->|--|-?[\w.]+|[^\s,;]')
_MARKS = ("->", "--", "{", "}", "[", "]", "=", ":", "subgraph")


def fit(file: TextFile) -> Fit:
    if re.search(r"(?im)^ *(strict +)?(di)?graph\b[^\n\[]*\s?\{", file.text[:10_000]):
        return Fit.SURE
    return Fit.BY_NAME if file.name.endswith((".dot", ".gv")) else Fit.NO


class _Tokens:
    def __init__(self, file: TextFile) -> None:
        self._file, line = file, 1
        self._left: deque[tuple[str, int]] = deque()
        for found in _TOKEN.finditer(file.text):
            if not found[0].startswith(("\n", "//", "#", "/*")):
                self._left.append((found[0], line))
            line += found[0].count("\n")

    def __bool__(self) -> bool:
        return bool(self._left)

    def skip(self, *wanted: str) -> bool:
        if found := bool(self._left) and self._left[0][0].lower() in wanted:
            self._file.line = self._left.popleft()[1]
        return found

    def name(self) -> str:
        if not self._left:
            raise InputError("the graph ends before its closing brace")
        token, self._file.line = self._left.popleft()
        if token.lower() in _MARKS or not re.match(r'"..*|-?[\w.]', token, re.DOTALL):
            raise InputError(f"{token!r} is out of place; subgraphs, ports and HTML labels are not read")
        return token.strip('"')

    def attributes(self) -> Attributes:
        found = {}
        while self.skip("["):
            while not self.skip("]"):
                key = self.name()
                if not self.skip("="):
                    raise InputError(f"the attribute {key!r} has no value")
                found[key] = self.name()
        return found


def read(file: TextFile, options: FileOptions) -> Draft:
    limits.check_limit(len(file.text), limits.GRAPH_FILE_BYTES, "bytes of Graphviz")
    tokens = _Tokens(file)
    strict, graph = tokens.skip("strict"), Graph(directed=tokens.skip("digraph"))
    if not (graph.directed or tokens.skip("graph")) or not (
        tokens.skip("{") or (tokens.name(), tokens.skip("{"))[1]
    ):
        raise InputError("it does not begin with graph { or digraph {")
    defaults: dict[str, Attributes] = {"graph": graph.attributes, "node": {}, "edge": {}}
    nodes: dict[str, Node] = {}
    edges: dict[object, Edge] = {}
    while not tokens.skip("}"):
        names, line = [tokens.name()], file.line
        if tokens.skip("="):
            graph.attributes[names[0]] = tokens.name()
            continue
        while tokens.skip("->", "--"):
            names.append(tokens.name())
        given = tokens.attributes()
        if len(names) == 1 and names[0].lower() in defaults:
            defaults[names[0].lower()].update(given)
            continue
        for name in names:
            node = nodes.setdefault(name, Node(name, dict(defaults["node"]), line))
            node.attributes.update(given if len(names) == 1 else {})
        for ends in pairwise(names):  # a strict graph has one edge between two nodes
            key = (ends if graph.directed else frozenset(ends)) if strict else len(edges)
            edges.setdefault(key, Edge(*ends, dict(defaults["edge"]), line)).attributes.update(given)
    if tokens:
        raise InputError("more follows the graph's closing brace")
    if any(str(edge.attributes.get("capacity")).endswith("bps") for edge in edges.values()):
        file.note("Gbps is 10^9 bit/s here; YATES itself takes it as 2^30, which is 7% more")
    graph.nodes, graph.edges = list(nodes.values()), list(edges.values())
    return graph.to_draft(file, options)
