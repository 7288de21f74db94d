"""What WCMP and Niagara share: ideal weights, and fitting an approximation of them into a table."""

import math
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from typing import Literal

import numpy as np

from controllers.network import Network
from controllers.policies.sharing import TableSharingPolicy
from controllers.splits import Group, Split, Splits
from controllers.tables import Tables
from inputs.spec import Params

Ideal = tuple[float, ...]


class IdealParams(Params):
    weights: Literal["max-flow", "local"] = "max-flow"


def max_flow(network: Network, src: str, dst: str) -> float:
    """The most bit/s that can pass from `src` to `dst` over shortest paths."""
    hops = network.next_hops(dst)
    narrowest = math.inf
    while len(hops[src]) == 1:
        narrowest, src = min(narrowest, network.rate[hops[src][0]]), network.head[hops[src][0]]
    if src == dst:
        return narrowest

    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import maximum_flow

    index = {switch: i for i, switch in enumerate([*network.between(src, dst), dst])}
    links = [link for switch in index for link in hops[switch]]
    rates = np.array([network.rate[link] for link in links])
    # SciPy needs 32-bit integers. A power of ten as the unit keeps round rates exact.
    unit = 10.0 ** math.ceil(math.log10(rates.sum() / 1e9))
    ends = tuple(np.array([index[end[k]] for k in links], np.int32) for end in (network.tail, network.head))
    capacities = csr_array((np.ceil(rates / unit).astype(np.int32), ends), shape=(len(index), len(index)))
    return min(narrowest, maximum_flow(capacities, 0, len(index) - 1).flow_value * unit)


def leave_out_lightest(ideals: Sequence[Ideal], entries: int) -> list[tuple[int, ...]]:
    """For a table that cannot give every port an entry: one each to the heaviest ports."""
    kept = [[int(port == ideal.index(max(ideal))) for port in range(len(ideal))] for ideal in ideals]
    others = sorted(
        (-weight / sum(ideal), group, port)
        for group, ideal in enumerate(ideals)
        for port, weight in enumerate(ideal)
        if not kept[group][port]
    )
    for _, group, port in others[: entries - len(ideals)]:
        kept[group][port] = 1
    return [tuple(weights) for weights in kept]


class IdealWeightPolicy(TableSharingPolicy[Split]):
    def setup(self) -> None:
        super().setup()
        self._onward: dict[tuple[str, str], float] = {}

    def links_changed(self, links: Sequence[int]) -> None:
        self._onward.clear()

    def ideal(self, switch: str, dst: str) -> Ideal:
        """Each next hop's own rate (`local`), or the max-flow to `dst` through that next hop alone."""
        network = self.network
        links = network.next_hops(dst)[switch]
        if self.params.weights == "local":
            return tuple(network.rate[link] for link in links)
        for neighbour in (network.head[link] for link in links):
            if (neighbour, dst) not in self._onward:
                self._onward[neighbour, dst] = max_flow(network, neighbour, dst)
        return tuple(min(network.rate[link], self._onward[network.head[link], dst]) for link in links)

    @abstractmethod
    def fit(
        self,
        links: Sequence[tuple[int, ...]],
        ideals: Sequence[Ideal],
        demands: Sequence[float],
        entries: int,
    ) -> list[Split]:
        """One split per group at a switch, in `entries` together."""

    def share(self, switch: str, groups: Sequence[Group], entries: int) -> list[Split]:
        links = [self.network.next_hops(group.dst_switch)[switch] for group in groups]
        ideal_to = {dst: self.ideal(switch, dst) for dst in {group.dst_switch for group in groups}}
        ideals = [ideal_to[group.dst_switch] for group in groups]
        return self.fit(links, ideals, [group.demand for group in groups], entries)

    def split(self, groups: Sequence[Group], tables: Tables) -> Iterator[Splits]:
        return (self.portions(group, tables) for group in groups)
