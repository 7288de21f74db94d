"""A network as plain data."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

from inputs import limits
from inputs.errors import InputError, unknown

if TYPE_CHECKING:
    import networkx as nx


class Cable(NamedTuple):
    """A full-duplex link: bit/s, seconds and packets, the same in each direction."""

    a: str
    b: str
    rate: float
    delay: float = 0.0
    queue: int = 100


def natural_key(name: str) -> list[tuple[int, str]]:
    """Sorts s2 before s10."""
    return [(len(part), part) if part.isdigit() else (0, part) for part in re.split(r"(\d+)", name)]


def is_host_name(name: str) -> bool:
    return bool(re.fullmatch(r"[hH][0-9]+", name))


@dataclass
class Topology:
    """Switches, hosts and cables.

    Everywhere else a *link* is one direction of a cable, named by a number: cable i is the links
    2i (a to b) and 2i + 1 (b to a). That keeps parallel cables apart, and `link ^ 1` is the way back.
    """

    switches: list[str]
    hosts: list[str]
    cables: list[Cable]
    positions: dict[str, tuple[float, float]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)  # what was dropped or defaulted on the way in
    ids: dict[str, str] = field(default_factory=dict)  # nodes by what their file calls them

    def __post_init__(self) -> None:
        limits.check_limit(len(self.switches) + len(self.hosts), limits.NODES, "nodes")
        limits.check_limit(len(self.cables), limits.LINKS, "links")
        self.tail = [end for cable in self.cables for end in (cable.a, cable.b)]
        self.head = [end for cable in self.cables for end in (cable.b, cable.a)]
        self.rates = [cable.rate for cable in self.cables for _ in range(2)]
        self.uplink: dict[str, int] = {}
        self.links_from: dict[str, list[int]] = {name: [] for name in [*self.switches, *self.hosts]}
        for link, tail in enumerate(self.tail):
            self.links_from[tail].append(link)
        hosts = set(self.hosts)
        for host in self.hosts:
            links = self.links_from[host]
            if len(links) != 1 or self.head[links[0]] in hosts:
                ends = ", ".join(self.head[link] for link in links) or "nothing"
                raise InputError(f"host {host} is linked to {ends}; a host needs one link, to a switch")
            self.uplink[host] = links[0]
        self.edge_of = {host: self.head[link] for host, link in self.uplink.items()}
        self.hosts_at: dict[str, list[str]] = {}
        for host, switch in self.edge_of.items():
            self.hosts_at.setdefault(switch, []).append(host)
        self.edge_switches = list(self.hosts_at)
        order = {name: index for index, name in enumerate(self.switches)}
        self.switch_links_from = {
            switch: sorted(
                (link for link in self.links_from[switch] if self.head[link] in order),
                key=lambda link: order[self.head[link]],
            )
            for switch in self.switches
        }

    def graph(self) -> "nx.MultiGraph":
        import networkx as nx

        graph = nx.MultiGraph()
        graph.add_nodes_from(self.switches, kind="switch")
        graph.add_nodes_from(self.hosts, kind="host")
        for cable in self.cables:
            graph.add_edge(cable.a, cable.b, rate=cable.rate / 1e6, delay=cable.delay, queue=cable.queue)
        return graph

    @cached_property
    def component_of(self) -> dict[str, int]:
        """Without networkx, whose import takes longer than a small run."""
        part: dict[str, int] = {}
        for number, first in enumerate(self.links_from):
            reached = [first]
            while reached:
                if (node := reached.pop()) not in part:
                    part[node] = number
                    reached += [self.head[link] for link in self.links_from[node]]
        return part

    @cached_property
    def pod_of(self) -> dict[str, int]:
        """Edge switches with the same neighbours form a pod."""
        pods: dict[frozenset[str], int] = {}
        return {
            switch: pods.setdefault(
                frozenset(self.head[link] for link in self.switch_links_from[switch]), len(pods)
            )
            for switch in self.edge_switches
        }

    @cached_property
    def _by_folded_name(self) -> dict[str, str]:
        return {name.casefold(): name for name in self.links_from}

    def node(self, name: str, kind: str = "node") -> str:
        """The node that the user means by `name`, in any letter case."""
        if name in self.links_from:
            return name
        found = self._by_folded_name.get(plain_name(name).casefold())
        if found is None:
            raise unknown(kind, name, self.hosts if kind == "host" else self.links_from)
        return found

    def links_between(self, a: str, b: str) -> list[int]:
        return [link for link in self.links_from[a] if self.head[link] == b]

    def next_hop_name(self, link: int) -> str:
        """The link's far end, with `#2`, `#3`, ... on parallel links after the first."""
        rank = self.links_between(self.tail[link], self.head[link]).index(link)
        return f"{self.head[link]}#{rank + 1}" if rank else self.head[link]

    def switches_on(self, src_switch: str, path: Iterable[int]) -> list[str]:
        return [src_switch, *(self.head[link] for link in path)]

    def host_to_host(self, src: str, dst: str, path: Sequence[int]) -> tuple[int, ...]:
        return (self.uplink[src], *path, self.uplink[dst] ^ 1)

    def summary(self) -> dict[str, int]:
        return {
            "switches": len(self.switches),
            "hosts": len(self.hosts),
            "switch_links": len(self.cables) - len(self.hosts),
            "components": len(set(self.component_of.values())),
        }


def plain_name(label: str) -> str:
    """A label made safe as one word of a path, and as a cell that a spreadsheet will not execute."""
    name = "_".join("".join(c if c.isprintable() else " " for c in label).split())[:64]
    return f"_{name}" if not name or name[0] in "=+-@#" else name
