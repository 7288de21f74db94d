"""Poisson arrivals with sizes from a distribution."""

from typing import Literal

import numpy as np
from pydantic import Field, model_validator

from inputs.errors import InputError
from inputs.spec import Count
from topos.topology import Topology
from traffic.files.size_cdf import read_cdf
from traffic.flows import Flows, check_flow_count
from traffic.patterns.known_sizes import known_cdf
from traffic.patterns.pattern import Pattern, hosts_by_edge, other_hosts


class Poisson(Pattern):
    """`flows` in all, sized by `name` or the CDF in `file`, that fill `load` of the hosts or the fabric."""

    file: str | None = None
    name: Literal["web-search", "data-mining", "hadoop"] | None = None
    flows: Count = 1000
    load: float = Field(default=0.5, ge=1e-6, le=100)
    of: Literal["hosts", "fabric"] | None = None  # the hosts' links, or the edge switches' uplinks

    @model_validator(mode="after")
    def _one_distribution(self) -> "Poisson":
        if bool(self.file) == bool(self.name):
            raise ValueError("give a file or a name (web-search, data-mining or hadoop), and not both")
        return self

    def _capacity(self, topology: Topology, rates: np.ndarray) -> float:
        """Bit/s that the hosts send at a load of 1."""
        if self.of != "fabric":
            return float(rates.sum())
        racks = hosts_by_edge(topology, "of=fabric")
        leaving = sum(rates[rack].sum() * (len(rates) - len(rack)) for rack in racks) / (len(rates) - 1)
        uplinks = (link for edge in topology.edge_switches for link in topology.switch_links_from[edge])
        if not (total := sum(topology.rates[link] for link in uplinks)):
            raise InputError("of=fabric needs links between switches")
        return float(total * rates.sum() / leaving)

    def generate(self, topology: Topology, rng: np.random.Generator) -> Flows:
        check_flow_count(self.flows)
        notes: list[str] = []
        cdf = read_cdf(self.file, notes) if self.file else known_cdf(str(self.name))
        rates = np.array(topology.host_rates())
        per_second = (
            self.load * self._capacity(topology, rates) * topology.payload_share / (8 * max(cdf.mean, 1))
        )
        gaps = rng.exponential(1 / per_second, self.flows)
        src = rng.choice(len(rates), self.flows, p=rates / rates.sum())
        start = np.round(np.cumsum(gaps) - gaps[0], 9)
        flows = Flows.of(src, other_hosts(src, len(rates), rng), start=start, size=cdf.draw(rng, self.flows))
        flows.facts = {"distribution_mean_bytes": cdf.mean, "dialect": cdf.dialect}
        flows.notes = notes
        return flows
