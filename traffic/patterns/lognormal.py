"""Request-and-reply traffic with lognormal sizes and gaps, after the NAMP paper's section VIII.C."""

import math
from statistics import NormalDist

import numpy as np
from pydantic import Field

from inputs.spec import Count, CountRange, SizeRange, Time, default
from topos.topology import Topology
from traffic.flows import Flows, check_flow_count
from traffic.patterns.pattern import Pattern, hosts_by_edge


class Lognormal(Pattern):
    """`flows` per flow group. Each host sends requests a median `gap` apart, and `fanout` servers reply."""

    flows: Count = 20
    mu: float = Field(default=7, ge=0, le=35)  # of the log of a flow's bytes
    sigma: float = Field(default=2.5, ge=0, le=10)
    clip: SizeRange = default("1..20MB")
    fanout: CountRange = default("1..4")
    gap: Time = default("10us")
    gap_sigma: float = Field(default=1, ge=0, le=5)

    def generate(self, topology: Topology, rng: np.random.Generator) -> Flows:
        racks = hosts_by_edge(topology, "lognormal")
        replies = (len(racks) - 1) * self.flows
        check_flow_count(len(racks) * replies)
        src, dst, start = [], [], []
        for clients in racks:
            servers = [rng.choice(rack, self.flows) for rack in racks if rack is not clients]
            fanouts = rng.integers(int(self.fanout.low), int(self.fanout.high) + 1, replies)
            request = np.searchsorted(np.cumsum(fanouts), np.arange(replies), side="right")
            # Requests go to the rack's hosts in turn: one row per round, one column per host.
            gaps = self.gap * rng.lognormal(
                0, self.gap_sigma, (request[-1] // len(clients) + 1, len(clients))
            )
            src.append(rng.permutation(np.concatenate(servers)))
            dst.append(clients[request % len(clients)])
            start.append(np.cumsum(gaps, axis=0).ravel()[request])
        starts = np.concatenate(start)
        sizes = np.clip(rng.lognormal(self.mu, self.sigma, len(starts)), *self.clip)
        starts = np.round(starts - starts.min(), 9)
        flows = Flows.of(np.concatenate(src), np.concatenate(dst), start=starts, size=sizes)
        flows.facts = {"distribution_mean_bytes": self.mean_size()}
        return flows

    def mean_size(self) -> float:
        """The mean of the clipped distribution."""
        if not self.sigma:
            return float(np.clip(math.exp(self.mu), *self.clip))
        plain, weighted = NormalDist(self.mu, self.sigma), NormalDist(self.mu + self.sigma**2, self.sigma)
        low, high = (math.log(end) for end in self.clip)
        inside = math.exp(self.mu + self.sigma**2 / 2) * (weighted.cdf(high) - weighted.cdf(low))
        return self.clip.low * plain.cdf(low) + inside + self.clip.high * (1 - plain.cdf(high))
