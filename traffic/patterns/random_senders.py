"""The workload of Shinohara et al.: senders that pick a destination and a duration, again and again."""

import numpy as np

from inputs.spec import Count, Duration, DurationRange, default
from topos.topology import Topology
from traffic.flows import Flows, check_flow_count
from traffic.patterns.pattern import Pattern, hosts_by_edge, other_hosts


class RandomSenders(Pattern):
    """`senders` per host, each busy until `time`. Destinations are on other switches unless `local`."""

    senders: Count = 8
    duration: DurationRange = default("1s..10s")
    time: Duration = default("600s")
    local: bool = False

    def generate(self, topology: Topology, rng: np.random.Generator) -> Flows:
        hosts = len(topology.hosts)
        check_flow_count(hosts * self.senders * max(1, 2 * self.time / sum(self.duration)))
        sender = np.repeat(np.arange(hosts), self.senders)
        clock = np.zeros(len(sender))
        rounds = []
        while len(sender):
            # As many rounds at once as no sender can finish in.
            sure = max(1, int((self.time - clock.max()) / self.duration.high) - 2)
            steps = self.duration.draw(rng, sure * len(sender)).reshape(sure, -1)
            # Summed in whole nanoseconds, since millions of rounded sums would drift.
            ends = np.round(clock + np.cumsum(np.round(1e9 * steps), axis=0) / 1e9, 9)
            # A last flow too short to measure is left to the one before it, which runs until `time`.
            ends[ends > self.time - self.duration.low + 1e-9] = self.time
            starts = np.vstack([clock, ends[:-1]])
            rounds.append((np.tile(sender, sure), starts.ravel(), np.round(ends - starts, 9).ravel()))
            sender, clock = sender[ends[-1] < self.time], ends[-1][ends[-1] < self.time]
        src, start, duration = (np.concatenate(column) for column in zip(*rounds, strict=True))
        dst = other_hosts(src, hosts, rng)
        if not self.local:
            rack = np.empty(hosts, dtype=int)
            for index, members in enumerate(hosts_by_edge(topology, "random without local=true")):
                rack[members] = index
            while (near := rack[src] == rack[dst]).any():
                dst[near] = other_hosts(src[near], hosts, rng)
        return Flows.of(src, dst, start=start, duration=duration)
