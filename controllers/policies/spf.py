"""Shortest path first."""

from collections.abc import Iterator, Sequence

from controllers.policy import SplitPolicy
from controllers.splits import Group, Split, Splits
from controllers.tables import Tables


class Spf(SplitPolicy):
    """One shortest path per pair of switches, by the lowest-numbered next hop."""

    obeys_table_size = False

    def split(self, groups: Sequence[Group], tables: Tables) -> Iterator[Splits]:
        for group in groups:
            hops = self.network.next_hops(group.dst_switch)
            yield {
                switch: Split(hops[switch], (1,) + (0,) * (len(hops[switch]) - 1))
                for switch in self.network.choices(group.src_switch, group.dst_switch)
            }
