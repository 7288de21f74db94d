"""Chooses, for each flow of a host with several links, the one that it takes. No policy has a say."""

from functools import cache
from itertools import product

import numpy as np

from topos.topology import Topology
from traffic.flows import Flows


def _distances(topology: Topology, start: str) -> dict[str, int]:
    distance, reached = {start: 0}, [start]
    for switch in reached:
        for far in (topology.head[link] for link in topology.switch_links_from[switch]):
            if far not in distance:
                distance[far] = distance[switch] + 1
                reached.append(far)
    return distance


def spread_over_interfaces(flows: Flows, topology: Topology) -> None:
    """The pair of links that has been given least for its rate, and of those the nearest together."""
    hosts = topology.hosts
    interfaces: dict[str, list[int]] = {}
    for number, host in enumerate(hosts):
        interfaces.setdefault(topology.whole_host(host), []).append(number)
    edge, sending, receiving = (
        [topology.edge_of[h] for h in hosts],
        topology.host_rates(0),
        topology.host_rates(1),
    )
    distances = cache(lambda switch: _distances(topology, switch))

    @cache
    def pairs(src: int, dst: int) -> list[tuple[int, int]]:
        joined = [
            (a, b)
            for a, b in product(interfaces[hosts[src]], interfaces[hosts[dst]])
            if edge[b] in distances(edge[a])
        ]
        return sorted(joined, key=lambda pair: distances(edge[pair[0]])[edge[pair[1]]])

    sent, received = [0.0] * len(hosts), [0.0] * len(hosts)
    weights = np.where(flows.timed, flows.duration * flows.ceilings(topology.whole) / 8, flows.size).tolist()
    for flow, (src, dst, weight) in enumerate(
        zip(flows.src.tolist(), flows.dst.tolist(), weights, strict=True)
    ):
        choices = pairs(src, dst)
        if (path := flows.pinned.get(flow)) is not None:
            ends = (topology.tail[path[0]], topology.head[path[-1]]) if path else None
            choices = [(a, b) for a, b in choices if (edge[a], edge[b]) == (ends or (edge[a], edge[a]))]
        if choices:
            loads = [
                (sent[a] + weight) / sending[a] + (received[b] + weight) / receiving[b] for a, b in choices
            ]
            a, b = flows.src[flow], flows.dst[flow] = choices[loads.index(min(loads))]
            sent[a] += weight
            received[b] += weight
