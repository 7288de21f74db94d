"""Shortest path first."""

from collections.abc import Iterator, Sequence
from hashlib import blake2b
from typing import Literal

from controllers.policy import SplitPolicy
from controllers.splits import Group, Split, Splits
from controllers.tables import Tables
from inputs.spec import Params


class SpfParams(Params):
    tie: Literal["lowest", "hash"] = "lowest"


class Spf(SplitPolicy):
    """One shortest path per pair of switches: by the lowest-numbered next hop, or by a hash of the pair."""

    Params = SpfParams
    obeys_table_size = False

    def setup(self) -> None:
        self._salt = self.rng.bytes(16)

    def _one_of(self, links: tuple[int, ...], group: Group, switch: str) -> Split:
        chosen = 0
        if self.params.tie == "hash":
            names = f"{group.src_switch} {group.dst_switch} {switch}".encode()
            chosen = int.from_bytes(blake2b(names, digest_size=8, salt=self._salt).digest(), "big") % len(
                links
            )
        return Split(links, tuple(int(at == chosen) for at in range(len(links))))

    def split(self, groups: Sequence[Group], tables: Tables) -> Iterator[Splits]:
        for group in groups:
            hops = self.network.next_hops(group.dst_switch)
            yield {
                switch: self._one_of(hops[switch], group, switch)
                for switch in self.network.choices(group.src_switch, group.dst_switch)
            }
