"""Bandwidth reservations, and the depth-first search for a path with room.

The search runs on the shortest-path graph. In a layered network that graph climbs to the connecting layer
and no higher, and on the way down holds only the links that lead to the destination.
"""

from collections.abc import Callable, Iterable, Sequence
from heapq import heapify

from controllers.network import Network

SLACK = 1e-3  # bit/s, so that a flow at exactly a link's rate fits despite rounding

Criterion = Callable[["Ledger", Sequence[int], float], int | None]


class Ledger:
    def __init__(self, network: Network, headroom: float = 0.0) -> None:
        self.network = network
        self.selections = 0
        self._usable = 1 - headroom
        self._capacity = [rate * self._usable for rate in network.rate]
        self.room = list(self._capacity)
        # A max-heap per switch and set of next hops. Its entries are shared: [-room, link].
        self._entries = [[-room, link] for link, room in enumerate(self.room)]
        self._heaps: dict[Sequence[int], list[list[float]]] = {}
        self._heaps_with: list[list[list[list[float]]]] = [[] for _ in self.room]

    def reserve(self, links: Iterable[int], demand: float) -> None:
        """Take `demand` from each link; a negative one gives it back."""
        room, heaps_with = self.room, self._heaps_with
        for link in links:
            room[link] -= demand
            if heaps_with[link]:
                self._entries[link][0] = -room[link]
                for heap in heaps_with[link]:
                    heapify(heap)

    def follow_rates(self, links: Iterable[int]) -> None:
        for link in links:
            capacity = self.network.rate[link] * self._usable
            self.reserve([link], self._capacity[link] - capacity)
            self._capacity[link] = capacity

    def worst_fit(self, links: Sequence[int], demand: float) -> int | None:
        if isinstance(links, tuple):
            heap = self._heaps.get(links) or self._new_heap(links)
            link = int(heap[0][1])
        else:  # what is left after backtracking
            link = max(links, key=self.room.__getitem__)
        return link if self.room[link] >= demand else None

    def first_fit(self, links: Sequence[int], demand: float) -> int | None:
        return next((link for link in links if self.room[link] >= demand), None)

    def best_fit(self, links: Sequence[int], demand: float) -> int | None:
        return min(
            (link for link in links if self.room[link] >= demand), key=self.room.__getitem__, default=None
        )

    def _new_heap(self, links: tuple[int, ...]) -> list[list[float]]:
        heap = self._heaps[links] = [self._entries[link] for link in links]
        for link in links:
            self._entries[link][0] = -self.room[link]
            self._heaps_with[link].append(heap)
        heapify(heap)
        return heap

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
