"""`joint,knows=flows`: points each table entry where the flows that hash to it add least to the cost."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import cycle

from controllers.network import Network, Path
from controllers.splits import Group, Member, Split, Splits

_SIZES_TRIED = 6  # a slightly smaller table may part two large flows that share an entry


class Placement:
    """One group's flows, placed switch by switch against the bits that `load` holds for all others."""

    def __init__(self, network: Network, group: Group, load: Sequence[float], power: float) -> None:
        self._network, self._group, self._load, self._power = network, group, load, power
        self._hops = network.next_hops(group.dst_switch)
        self._switches = network.between(group.src_switch, group.dst_switch)
        self.traffic = {link: 0.0 for switch in self._switches for link in self._hops[switch]}
        self.splits: Splits = {}

    def _cheapest(self, start: str, bits: float) -> Path:
        rate, head, power = self._network.rate, self._network.head, self._power
        unit = 8 * self._group.demand / rate[self._hops[self._group.src_switch][0]]  # keeps the powers finite
        best: dict[str, tuple[float, Path]] = {self._group.dst_switch: (0.0, ())}
        for switch in reversed(self._network.between(start, self._group.dst_switch)):
            options = []
            for link in self._hops[switch]:
                before, capacity = max(0.0, self._load[link] + self.traffic[link]), rate[link] * unit
                added = ((before + bits) / capacity) ** power - (before / capacity) ** power
                options.append((added + best[head[link]][0], link))
            cost, link = min(options)
            best[switch] = cost, (link, *best[head[link]][1])
        return best[start][1]

    def _add(self, path: Path, bits: float) -> None:
        for link in path:
            self.traffic[link] += bits

    def place(self, members: Sequence[Member], entries: dict[str, int]) -> None:
        """Flows are booked on their cheapest way on, until the next switch hashes them anew."""
        arriving: defaultdict[str, list[tuple[Member, Path]]] = defaultdict(list)
        arriving[self._group.src_switch] = [(member, ()) for member in members]
        for switch in (switch for switch in self._switches if arriving[switch]):
            links, flows = self._hops[switch], arriving[switch]
            if len(links) == 1 and flows[0][1]:
                arriving[self._network.head[links[0]]] += [(member, booked[1:]) for member, booked in flows]
                continue
            for member, booked in flows:
                self._add(booked, -8 * member.demand)
            most = entries.get(switch, len(links))
            counts = range(most, max(0, most - _SIZES_TRIED), -1) if switch in entries else [most]
            count, by_slot = _evenest([member for member, _ in flows], switch, counts)
            slots = [link for _, link in zip(range(count), cycle(links))]
            for bits, slot in sorted(((_bits(each), slot) for slot, each in by_slot.items()), reverse=True):
                if switch in entries:
                    path = self._cheapest(switch, bits)
                else:
                    path = (slots[slot], *self._cheapest(self._network.head[slots[slot]], bits))
                self._add(path, bits)
                slots[slot] = path[0]
                arriving[self._network.head[path[0]]] += [(member, path[1:]) for member in by_slot[slot]]
            if switch in entries:
                self.splits[switch] = Split(links, tuple(map(slots.count, links)), slots=tuple(slots))


def _bits(members: Sequence[Member]) -> float:
    return 8 * sum(member.demand for member in members)


def _evenest(
    members: Sequence[Member], switch: str, counts: Sequence[int]
) -> tuple[int, dict[int, list[Member]]]:
    hashes = [member.hash_at(switch) for member in members]

    def lumpiness(count: int) -> float:
        sums: defaultdict[int, float] = defaultdict(float)
        for member, hashed in zip(members, hashes, strict=True):
            sums[hashed % count] += member.demand
        return sum(total * total for total in sums.values())

    count, by_slot = min(counts, key=lumpiness), defaultdict(list)
    for member, hashed in zip(members, hashes, strict=True):
        by_slot[hashed % count].append(member)
    return count, by_slot
