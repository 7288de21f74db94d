"""The enhanced hypercube of Shinohara et al., An Adaptive Multipath Routing Algorithm."""

import math
from itertools import combinations

from pydantic import Field

from inputs.spec import Count, RateRange, random_stream
from topos.families.family import Family, draw_rounded, numbered
from topos.topology import Topology


class Hypercube(Family):
    """2^dim cores (c) linked at Hamming distance 1 and 2; each edge switch (e) joins two opposite cores."""

    dim: int = Field(default=4, ge=1, le=30)
    hosts_per_edge: Count = 4
    edge_rate: RateRange | None = None  # of the links between edge and core; by default, as `rate`

    def size(self) -> tuple[float, float]:
        cores = 2**self.dim
        degree = self.dim * (self.dim + 1) / 2
        return cores * (2 + self.hosts_per_edge), cores * (degree / 2 + 2 + self.hosts_per_edge)

    def build(self, seed: int) -> Topology:
        count = 2**self.dim
        edges, cores = numbered("e", count), numbered("c", count)
        pairs = [(edges[i], cores[core]) for i in range(count) for core in (i, i ^ (count - 1))]
        pairs += [(cores[i], cores[j]) for i, j in combinations(range(count), 2) if (i ^ j).bit_count() <= 2]
        # Opposite cores sit side by side in the drawing, next to the edge switches that they share.
        place = [2 * i if i < count / 2 else 2 * (i ^ (count - 1)) + 1 for i in range(count)]
        angles = [2 * math.pi * slot / count for slot in place]
        positions = {
            name: (radius * math.cos(angle), radius * math.sin(angle))
            for radius, ring in ((1.4, edges), (1.0, cores))
            for name, angle in zip(ring, angles, strict=True)
        }
        rates = (
            draw_rounded(self.edge_rate, random_stream(seed, "edge rates"), 2 * count)
            if self.edge_rate
            else []
        )
        return self.assemble(seed, pairs, edges, self.hosts_per_edge, positions, first_rates=rates)
