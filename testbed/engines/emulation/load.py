"""What a case would ask of the datapath, for `--scale auto`."""

import math

import numpy as np

from controllers.network import Network
from inputs.units import FRAME_BYTES
from testbed.scenario.case import Case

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
        8 * math.sqrt(FRAME_BYTES * topology.frame_bytes)  # a jumbo frame costs more, but not in proportion
    )
