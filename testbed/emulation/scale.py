"""`--scale auto`: the least divisor of the link rates at which this machine can forward the traffic."""

import math
import socket
import time
from functools import cache

import numpy as np

from controllers.network import Network
from testbed.case import Case
from topos.units import FRAME_BYTES

# Full-size packets through one switch per second, their ACKs included, that the reference machine forwards
# with room to spare; and what that machine needs for one datagram over loopback.
_REFERENCE_PACKET_HOPS = 33_000
_REFERENCE_LINKS = 96
_REFERENCE_SECONDS = 3.0e-6
_FASTEST_LINK = 100e6  # beyond this, timers and the virtual clock's own reads keep a link below its rate
_STEPS = (1, 1.25, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10)
_INSTANTS = 40


@cache
def machine_speed() -> float:
    """Relative to the reference, in coarse steps, so that it comes out the same from run to run."""
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as loop:
        loop.bind(("127.0.0.1", 0))
        loop.connect(loop.getsockname())
        datagram, best = bytes(1400), math.inf
        for _ in range(20):
            began = time.thread_time()
            for _ in range(200):
                loop.send(datagram)
                loop.recv(2048)
            best = min(best, (time.thread_time() - began) / 200)
    return min(1.0, 2.0 ** round(math.log2(_REFERENCE_SECONDS / max(best, 1e-9))))


def peak_packet_hops(case: Case) -> float:
    """The most packets through switches per second that any policy could cause at scale 1.

    It does not depend on the policy, so that all policies of a comparison run at the same scale.
    """
    topology, flows, network = case.topology, case.flows, Network(case.topology)
    lengths = [1 + len(next(network.shortest_paths(g.src_switch, g.dst_switch))) for g in case.groups]
    switches = np.array([*lengths, 1])[case.group_of]
    ceilings = flows.ceilings(topology)
    host_rates = np.array([network.host_rate(host) for host in topology.hosts])
    uplink_rates = np.array(
        [sum(network.rate[k] for k in network.links_from(edge)) for edge in topology.edge_switches]
    )
    first, last = flows.edge_indices(topology)
    ends = np.where(flows.timed, flows.start + flows.duration, np.inf)

    def through(chosen: np.ndarray, hosts: np.ndarray, edges: np.ndarray) -> float:
        wanted = np.bincount(hosts[chosen], ceilings[chosen], len(host_rates))
        rates = (ceilings * (host_rates / np.maximum(wanted, host_rates))[hosts])[chosen]
        crossing = switches[chosen] > 1
        wanted = np.bincount(edges[chosen], rates * crossing, len(uplink_rates))
        share = np.minimum(1, uplink_rates / np.maximum(wanted, 1e-9))[edges[chosen]]
        return float((rates * np.where(crossing, share, 1)) @ switches[chosen])

    instants = np.quantile(flows.start, np.linspace(0, 1, _INSTANTS), method="lower")
    live = ((flows.start <= instant) & (instant < ends - 1e-9) for instant in np.unique(instants))
    return max(min(through(now, flows.src, first), through(now, flows.dst, last)) for now in live) / (
        8 * FRAME_BYTES
    )


def choose_scale(case: Case, virtual: bool) -> float:
    if case.scenario.scale != "auto":
        return case.scenario.scale
    rates = [*case.topology.rates, *(change.rate or 0 for change in case.changes)]
    needed = max(rates) / _FASTEST_LINK
    if len(case.flows) and not virtual:
        # The userspace datapath polls every port in turn, so more ports leave it less time for packets.
        crowding = min(1.0, math.sqrt(_REFERENCE_LINKS / len(case.topology.rates)))
        capacity = _REFERENCE_PACKET_HOPS * machine_speed() * crowding
        needed = max(needed, peak_packet_hops(case) / capacity)
    if needed <= 1:
        return 1.0
    decade = 10.0 ** math.floor(math.log10(needed))
    return next(step * decade for step in _STEPS if step * decade >= needed * (1 - 1e-9))
