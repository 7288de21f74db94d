"""`--scale auto`: the least divisor of the link rates at which this machine can forward the traffic."""

import math

import numpy as np

from controllers.network import Network
from testbed.case import Case
from testbed.emulation.capacity import PROBE_LINKS, datapath_capacity
from testbed.watcher import Watcher
from topos.units import FRAME_BYTES

_USABLE_SHARE = 0.5  # an overloaded datapath works in larger batches than one that keeps up
_STEPS = (1, 1.25, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10)
_INSTANTS = 40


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


def choose_scale(case: Case, watcher: Watcher) -> float:
    """Never below the natural scale: timers and reads of the clock keep faster links below their rate."""
    if case.scenario.scale != "auto":
        return case.scenario.scale
    needed = case.natural_scale
    if len(case.flows) and case.scenario.engine == "emulation":
        # The userspace datapath polls every port in turn, so more ports leave it less time for packets.
        crowding = min(1.0, math.sqrt(PROBE_LINKS / len(case.topology.rates)))
        capacity = datapath_capacity(watcher) * _USABLE_SHARE * crowding
        needed = max(needed, peak_packet_hops(case) / capacity)
    if needed <= 1:
        return 1.0
    decade = 10.0 ** math.floor(math.log10(needed))
    return next(step * decade for step in _STEPS if step * decade >= needed * (1 - 1e-9))
