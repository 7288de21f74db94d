"""Poisson arrivals with sizes from a CDF file."""

import numpy as np
from pydantic import Field

from inputs.spec import Count
from inputs.units import PAYLOAD_SHARE
from topos.topology import Topology
from traffic.files.size_cdf import read_cdf
from traffic.flows import Flows, check_flow_count
from traffic.patterns.pattern import Pattern, other_hosts


class Poisson(Pattern):
    """`flows` in all, sized by the CDF in `file`, arriving so as to fill `load` of every host's link."""

    file: str
    flows: Count = 1000
    load: float = Field(default=0.5, ge=1e-6, le=100)

    def generate(self, topology: Topology, rng: np.random.Generator) -> Flows:
        check_flow_count(self.flows)
        notes: list[str] = []
        cdf = read_cdf(self.file, notes)
        rates = np.array(topology.host_rates())
        per_second = self.load * rates.sum() * PAYLOAD_SHARE / (8 * max(cdf.mean, 1))
        gaps = rng.exponential(1 / per_second, self.flows)
        src = rng.choice(len(rates), self.flows, p=rates / rates.sum())
        start = np.round(np.cumsum(gaps) - gaps[0], 9)
        flows = Flows.of(src, other_hosts(src, len(rates), rng), start=start, size=cdf.draw(rng, self.flows))
        flows.facts = {"distribution_mean_bytes": cdf.mean, "dialect": cdf.dialect}
        flows.notes = notes
        return flows
