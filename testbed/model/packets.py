"""A small open-loop packet simulator: FIFO links, and packets that are sent whatever becomes of them."""

import heapq

import numpy as np
from numba import njit

from testbed.model.maxmin import Records

# `route` is a row of the fixed paths, or a column of the next-hop table.
PACKET = np.dtype(
    [
        ("time", "f8"),
        ("sent", "f8"),
        ("size", "f4"),
        ("node", "i4"),
        ("route", "i4"),
        ("hops", "i4"),
        ("state", "i1"),
        ("looped", "?"),
    ],
    align=True,
)
LINK = np.dtype(
    [("rate", "f8"), ("delay", "f8"), ("buffer", "f8"), ("free_at", "f8"), ("carried", "f8"), ("head", "i4")],
    align=True,
)
TRAVELLING, DELIVERED, DROPPED = range(3)
END = -1


@njit(cache=True)
def _run(
    packets: Records,
    links: Records,
    paths: np.ndarray,
    first_link: np.ndarray,
    cumulative: np.ndarray,
    visited: np.ndarray,
    rng: np.random.Generator,
    under_way: np.ndarray,
    next_new: int,
    until: float,
) -> tuple[np.ndarray, int]:
    heap = [(packets[number].time, number) for number in under_way]
    heapq.heapify(heap)
    while True:
        new_at = packets[next_new].time if next_new < len(packets) else np.inf
        if heap and heap[0][0] <= new_at and heap[0][0] < until:
            number = heapq.heappop(heap)[1]
        elif new_at < until:
            number, next_new = next_new, next_new + 1
        else:
            return np.array([number for _, number in heap], dtype=np.int64), next_new
        packet, chosen = packets[number], END
        if len(paths):
            chosen = paths[packet.route, packet.hops]
        else:
            packet.looped |= visited[number, packet.node]
            visited[number, packet.node] = True
            first, last = first_link[packet.node], first_link[packet.node + 1] - 1
            if cumulative[last, packet.route] > 0:  # a destination has no next hop
                chosen, draw = first, rng.random() * cumulative[last, packet.route]
                while cumulative[chosen, packet.route] <= draw:
                    chosen += 1
        if chosen == END:
            packet.state = DELIVERED
            continue
        link = links[chosen]
        wait = max(0.0, link.free_at - packet.time)
        if wait and wait * link.rate + packet.size > link.buffer:
            packet.state = DROPPED
            continue
        link.free_at = packet.time + wait + packet.size / link.rate
        link.carried += packet.size
        packet.time, packet.node, packet.hops = link.free_at + link.delay, link.head, packet.hops + 1
        heapq.heappush(heap, (packet.time, number))


class PacketSimulator:
    """Sizes, rates and buffers share one unit, such as bits. Packets follow fixed paths, or go hop by hop."""

    def __init__(self, rate: np.ndarray, delay: np.ndarray | float, buffer: float = np.inf) -> None:
        self.links = np.zeros(len(rate), LINK)
        self.links["rate"], self.links["delay"], self.links["buffer"] = rate, delay, buffer
        self._paths = np.empty((0, 0), np.int32)
        self._first_link, self._cumulative = np.empty(0, np.int64), np.empty((0, 0))
        self._visited = np.empty((0, 0), bool)
        self._rng = np.random.default_rng(0)
        self.packets, self._under_way, self._next_new = np.zeros(0, PACKET), np.empty(0, np.int64), 0

    def load(
        self, sent: np.ndarray, size: np.ndarray | float, route: np.ndarray, node: np.ndarray | int = 0
    ) -> None:
        """The next packets, in the order in which they are sent. Those still under way stay; the rest are
        forgotten."""
        new = np.zeros(len(sent), PACKET)
        for name, values in (
            ("time", sent),
            ("sent", sent),
            ("size", size),
            ("route", route),
            ("node", node),
        ):
            new[name] = values
        kept = self.packets[self._under_way]
        self.packets = np.concatenate([kept, new], dtype=PACKET) if len(kept) else new
        self._under_way, self._next_new = np.arange(len(kept)), len(kept)

    def follow_paths(self, paths: np.ndarray) -> None:
        """One row of links per route, ended by END."""
        self._paths = np.ascontiguousarray(paths, np.int32)

    def route_hop_by_hop(self, tail: np.ndarray, head: np.ndarray, rng: np.random.Generator) -> None:
        """Links must be in order of their tails."""
        self._first_link = np.searchsorted(tail, np.arange(tail.max() + 2))
        self._visited = np.zeros((len(self.packets), tail.max() + 1), bool)
        self.links["head"], self._rng = head, rng

    def set_next_hops(self, chances: np.ndarray) -> None:
        """Per link and route, the probability of being taken from the link's tail."""
        total = np.vstack([np.zeros(chances.shape[1]), chances.cumsum(axis=0)])
        self._cumulative = total[1:] - total[self._first_link[:-1].repeat(np.diff(self._first_link))]

    def run(self, until: float = np.inf) -> None:
        routing = (self._paths, self._first_link, self._cumulative, self._visited, self._rng)
        self._under_way, self._next_new = _run(
            self.packets, self.links, *routing, self._under_way, self._next_new, float(until)
        )

    @property
    def done(self) -> bool:
        return self._next_new == len(self.packets) and not len(self._under_way)

    @property
    def dropped(self) -> int:
        return int((self.packets["state"] == DROPPED).sum())

    def queueing_delays(self, now: float) -> np.ndarray:
        return (self.links["free_at"] - now).clip(0)

    def transit_times(self) -> np.ndarray:
        """NaN for a packet that was not delivered."""
        return np.where(
            self.packets["state"] == DELIVERED, self.packets["time"] - self.packets["sent"], np.nan
        )
