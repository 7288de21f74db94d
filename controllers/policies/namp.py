"""NAMP (Cheng and Jia, NAMP: Network-Aware Multipathing in Software-Defined Data Center Networks)."""

from collections.abc import Iterator, Sequence
from typing import Literal

from controllers.policies.apportion import apportion
from controllers.policies.sharing import TableSharingPolicy
from controllers.splits import Group, Split, Splits
from controllers.tables import Tables
from inputs.spec import Params


class NampParams(Params):
    solver: Literal["heap", "lp"] = "heap"


class Namp(TableSharingPolicy[int]):
    """Shares each table by demand, then splits each group to minimise its predicted transmission time."""

    Params = NampParams

    def share(self, switch: str, groups: Sequence[Group], entries: int) -> list[int]:
        """Equations 31-33: minimise the largest entries / demand."""
        steps = [1 / group.demand for group in groups]
        if self.params.solver == "lp":
            from controllers.policies.namp_lp import apportion_by_lp

            return apportion_by_lp([(steps, entries)], least=1)[0]
        return apportion(steps, entries, least=1)

    def split(self, groups: Sequence[Group], tables: Tables) -> Iterator[Splits]:
        for group in groups:
            entries = self.portions(group, tables)
            if self.params.solver == "lp":
                from controllers.policies.namp_lp import alternate_search

                yield alternate_search(self.network, group, entries)
            else:
                yield self._backward_pass(group, entries)

    def _backward_pass(self, group: Group, entries: dict[str, int]) -> Splits:
        """Equations 3-6. A switch's best split does not depend on those before it, so one pass is optimal."""
        network = self.network
        hops = network.next_hops(group.dst_switch)
        per_bit = {group.dst_switch: 0.0}
        splits: Splits = {}
        for switch in reversed(network.between(group.src_switch, group.dst_switch)):
            times = [1 / network.rate[link] + per_bit[network.head[link]] for link in hops[switch]]
            if switch in entries:
                weights = apportion(times, entries[switch])
                splits[switch] = Split(hops[switch], tuple(weights))
                per_bit[switch] = (
                    max(w * time for w, time in zip(weights, times, strict=True)) / entries[switch]
                )
            else:
                per_bit[switch] = max(times) / len(times)
        return splits
