"""Bandwidth reservations, and the depth-first search for a path with room.

The search runs on the shortest-path graph. In a layered network that graph climbs to the connecting layer
and no higher, and on the way down holds only the links that lead to the destination.
"""

from collections.abc import Callable, Iterable, Sequence
from heapq import heapify, heapreplace

from controllers.network import Network

SLACK = 1e-3  # bit/s, so that a flow at exactly a link's rate fits despite rounding

_LINK_BITS = 20
_LINK_MASK = (1 << _LINK_BITS) - 1
Criterion = Callable[["Ledger", Sequence[int], float], int | None]


class Ledger:
    def __init__(self, network: Network, headroom: float = 0.0) -> None:
        self.network = network
        self.selections = 0
        self._usable = 1 - headroom
        self._capacity = [rate * self._usable for rate in network.rate]
        self.room = list(self._capacity)
        # A max-heap per switch and set of next hops. An entry is one integer, -room then link, since
        # integers compare several times faster than pairs.
        self._heaps: dict[Sequence[int], list[int]] = {}
        self._heaps_with: dict[int, list[list[int]]] = {}
        self._entries: dict[int, int] = {}
        self._steps: dict[
            str, dict[str, Sequence[int]]
        ] = {}  # by destination and switch: a heap, or one link

    def reserve(self, links: Iterable[int], demand: float) -> None:
        """Take `demand` from each link; a negative one gives it back."""
        room, entries = self.room, self._entries
        for link in links:
            room[link] -= demand
            if link in entries:
                old = entries[link]
                new = entries[link] = int(-room[link]) << _LINK_BITS | link
                for heap in self._heaps_with[link]:
                    heap[heap.index(old)] = new
                    heapify(heap)

    def follow_changes(self, links: Iterable[int]) -> None:
        self._steps.clear()
        for link in links:
            capacity = self.network.rate[link] * self._usable
            self.reserve([link], self._capacity[link] - capacity)
            self._capacity[link] = capacity

    def worst_fit(self, links: Sequence[int], demand: float) -> int | None:
        if isinstance(links, tuple):
            link = self._heap(links)[0] & _LINK_MASK
        else:  # what is left after backtracking
            link = max(links, key=self.room.__getitem__)
        return link if self.room[link] >= demand else None

    def first_fit(self, links: Sequence[int], demand: float) -> int | None:
        return next((link for link in links if self.room[link] >= demand), None)

    def best_fit(self, links: Sequence[int], demand: float) -> int | None:
        return min(
            (link for link in links if self.room[link] >= demand), key=self.room.__getitem__, default=None
        )

    def _heap(self, links: tuple[int, ...]) -> list[int]:
        if links in self._heaps:
            return self._heaps[links]
        heap = self._heaps[links] = []
        for link in links:
            heap.append(self._entries.setdefault(link, int(-self.room[link]) << _LINK_BITS | link))
            self._heaps_with.setdefault(link, []).append(heap)
        heapify(heap)
        return heap

    def descend(self, src: str, dst: str, demand: float) -> list[int] | None:
        """Worst-fit's search and reservation in one pass, unless it would have to backtrack."""
        if dst not in self._steps:
            hops = self.network.next_hops(dst).items()
            self._steps[dst] = {s: self._heap(links) if len(links) > 1 else links for s, links in hops}
        steps, head, room, entries = self._steps[dst], self.network.head, self.room, self._entries
        path: list[int] = []
        while step := steps[src]:
            link = step[0] & _LINK_MASK
            left = room[link] - demand
            if left < 0:
                self.reserve(path, -demand)
                return None
            if link not in entries:
                room[link] = left
            elif len(heaps := self._heaps_with[link]) == 1 and heaps[0] is step:
                room[link] = left
                entries[link] = entry = int(-left) << _LINK_BITS | link
                heapreplace(heaps[0], entry)
            else:
                self.reserve((link,), demand)
            path.append(link)
            src = head[link]
        self.selections += len(path)
        return path

    def search(self, src: str, dst: str, demand: float, choose: Criterion) -> list[int] | None:
        """A path with room for `demand`. Each choice at a switch counts as a selection, failed or not."""
        hops, head, room = self.network.next_hops(dst), self.network.head, self.room
        demand -= SLACK
        path: list[int] = []
        dead_ends: list[str] = []
        switch, selections = src, 0
        while switch != dst:
            links: Sequence[int] = hops[switch]
            if dead_ends:
                links = [link for link in links if head[link] not in dead_ends]
            selections += 1
            if len(links) > 1:
                link = choose(self, links, demand)
            else:
                link = links[0] if links and room[links[0]] >= demand else None
            if link is not None:
                path.append(link)
                switch = head[link]
            elif path:
                dead_ends.append(switch)
                switch = self.network.tail[path.pop()]
            else:
                break
        self.selections += selections
        return path if switch == dst else None

    def widest_path(self, src: str, dst: str) -> list[int]:
        """The shortest path whose tightest link has the most room."""
        hops, head = self.network.next_hops(dst), self.network.head
        width, best = {dst: float("inf")}, {}
        for switch in reversed(self.network.between(src, dst)):
            options = [
                (min(self.room[link], width[head[link]]), self.room[link], -link) for link in hops[switch]
            ]
            width[switch], _, negated = max(options)
            best[switch] = -negated
        path = []
        while src != dst:
            path.append(best[src])
            src = head[best[src]]
        return path
