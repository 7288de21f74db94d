"""k shortest paths, as Singla et al. route Jellyfish."""

from collections.abc import Sequence
from itertools import islice, pairwise

import networkx as nx
from pydantic import Field

from controllers.policy import Flow, PathPolicy
from inputs.spec import Params


class KspParams(Params):
    k: int = Field(default=8, ge=1, le=1000)


class Ksp(PathPolicy):
    """Takes one of the k shortest simple paths at random."""

    Params = KspParams

    def setup(self) -> None:
        network = self.network
        self._graph = nx.DiGraph()
        self._graph.add_nodes_from(network.switches)
        # In random order, or ties would send every pair's last paths by the lowest-numbered switches.
        for link in self.rng.permutation(
            [k for s in network.switches for k in network.links_from(s)]
        ).tolist():
            self._graph.add_edge(network.tail[link], network.head[link])
            self._graph.edges[network.tail[link], network.head[link]].setdefault("links", []).append(link)
        self._paths: dict[tuple[str, str], list[list[str]]] = {}

    def links_changed(self, links: Sequence[int]) -> None:
        self.setup()

    def route(self, flow: Flow) -> list[int]:
        if (ends := (flow.src_switch, flow.dst_switch)) not in self._paths:
            self._paths[ends] = list(islice(nx.shortest_simple_paths(self._graph, *ends), self.params.k))
        switches = self._paths[ends][self.rng.integers(len(self._paths[ends]))]
        return [int(self.rng.choice(self._graph.edges[hop]["links"])) for hop in pairwise(switches)]
