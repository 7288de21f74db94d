"""Sized flows that all start together."""

import numpy as np

from inputs.errors import InputError
from inputs.spec import Count, SizeRange, default
from topos.topology import Topology
from traffic.flows import Flows, check_flow_count
from traffic.patterns.pattern import Pattern, hosts_by_edge


class OneToOne(Pattern):
    """One flow group: `flows` in all, from the first edge switch's hosts to the last one's."""

    flows: Count = 100
    size: SizeRange = default("1MB")

    def generate(self, topology: Topology, rng: np.random.Generator) -> Flows:
        check_flow_count(self.flows)
        if len(topology.edge_switches) < 2:
            last = np.full(self.flows, len(topology.hosts) - 1)
            flows = Flows.of(0 * last, last, size=self.size.draw(rng, self.flows))
            flows.notes = ["one-to-one: all hosts share a switch, so the first sends to the last"]
            return flows
        senders, *_, receivers = hosts_by_edge(topology, "one-to-one")
        turn = np.arange(self.flows)
        src, dst = senders[turn % len(senders)], receivers[(turn + turn // len(senders)) % len(receivers)]
        if len(senders) != len(receivers):
            dst = receivers[turn // len(senders) % len(receivers)]
        return Flows.of(src, dst, size=self.size.draw(rng, self.flows))


class AllToAll(Pattern):
    """`flows` from every host to every other."""

    flows: Count = 5
    size: SizeRange = default("1MB")

    def generate(self, topology: Topology, rng: np.random.Generator) -> Flows:
        hosts = len(topology.hosts)
        check_flow_count(hosts * (hosts - 1) * self.flows)
        # Rotating the destinations keeps any one host from being everybody's first.
        src = np.tile(np.arange(hosts), (hosts - 1) * self.flows)
        step = np.tile(np.repeat(np.arange(1, hosts), hosts), self.flows)
        return Flows.of(src, (src + step) % hosts, size=self.size.draw(rng, len(src)))


class Incast(Pattern):
    """`flows` from each of `senders` random hosts (default: all others) to the last host."""

    senders: Count | None = None
    flows: Count = 1
    size: SizeRange = default("1MB")

    def generate(self, topology: Topology, rng: np.random.Generator) -> Flows:
        others = len(topology.hosts) - 1
        senders = self.senders or others
        if senders > others:
            raise InputError(f"incast: senders={senders}, but only {others} hosts can send")
        check_flow_count(senders * self.flows)
        src = np.tile(np.sort(rng.choice(others, senders, replace=False)), self.flows)
        return Flows.of(src, np.full(len(src), others), size=self.size.draw(rng, len(src)))
