"""What each sized flow would take alone on its best shortest path, which slowdown is measured against."""

from collections import defaultdict

import numpy as np

from controllers.network import Network
from topos.topology import Topology
from traffic.flows import Flows

Front = list[tuple[float, float]]  # the delay and rate of each path that no other beats in both


def _fronts(network: Network, sources: list[str], dst: str) -> dict[str, Front]:
    hops, reached, seen = network.next_hops(dst), list(sources), set(sources)
    for switch in reached:
        reached += (new := {network.head[link] for link in hops[switch]} - seen)
        seen |= new
    fronts = {dst: [(0.0, np.inf)]}
    for switch in (switch for switch in hops if switch in seen and switch != dst):
        ways = {
            (delay + network.delay[link], min(rate, network.rate[link]))
            for link in hops[switch]
            for delay, rate in fronts[network.head[link]]
        }
        front = fronts[switch] = []
        for way in sorted(ways, key=lambda way: (way[0], -way[1])):
            if not front or way[1] > front[-1][1]:
                front.append(way)
    return fronts


def seconds_alone(topology: Topology, flows: Flows) -> np.ndarray:
    """The round trip, and the bytes on the wire over the slowest link. NaN for timed flows."""
    if flows.timed.all():
        return np.full(len(flows), np.nan)
    network, (pairs, group_of) = Network(topology), flows.groups(topology)
    sources = defaultdict(list)
    for src, dst in pairs:
        sources[dst].append(src)
    found: dict[tuple[str, str], Front] = {}
    for dst, listed in sources.items():
        fronts = _fronts(network, listed, dst)
        found |= {(src, dst): fronts[src] for src in listed}
    by_group = [*(found[pair] for pair in pairs), [(0.0, np.inf)]]  # the last, within one switch
    uplinks = np.array([topology.uplink[host] for host in topology.hosts])
    first, last, rates, delays = (
        uplinks[flows.src],
        uplinks[flows.dst] ^ 1,
        np.array(network.rate),
        np.array(network.delay),
    )
    bits, least = 8 * flows.size / topology.payload_share, np.inf
    for rank in range(max(map(len, by_group))):
        delay, rate = np.array([front[min(rank, len(front) - 1)] for front in by_group])[group_of].T
        least = np.minimum(least, 2 * delay + bits / np.minimum(rate, np.minimum(rates[first], rates[last])))
    return least + 2 * (delays[first] + delays[last])
