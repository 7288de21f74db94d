"""The k-ary fat-tree (Al-Fares et al., A Scalable, Commodity Data Center Network Architecture)."""

from pydantic import field_validator

from inputs.spec import Count
from topos.families.family import Family, layered, numbered
from topos.topology import Topology


class FatTree(Family):
    """k pods of edge (e) and aggregation (a) switches under (k/2)^2 cores (c)."""

    k: Count = 4

    @field_validator("k")
    @classmethod
    def _even(cls, k: int) -> int:
        if k % 2:
            raise ValueError(f"a fat-tree needs an even k, not {k}")
        return k

    def size(self) -> tuple[float, float]:
        return self.k**3 / 4 + 5 * self.k**2 / 4, 3 * self.k**3 / 4

    def build(self, seed: int) -> Topology:
        half = self.k // 2
        edges, aggregations = numbered("e", self.k * half), numbered("a", self.k * half)
        cores = numbered("c", half * half)
        pairs = [
            (edge, aggregations[index - index % half + offset])
            for index, edge in enumerate(edges)
            for offset in range(half)
        ]
        pairs += [
            (aggregation, cores[index % half * half + offset])
            for index, aggregation in enumerate(aggregations)
            for offset in range(half)
        ]
        return self.assemble(seed, pairs, edges, half, layered(edges, aggregations, cores))
