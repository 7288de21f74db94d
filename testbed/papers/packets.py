"""A small open-loop packet simulator: FIFO links, and packets that are sent whatever becomes of them."""

import numpy as np

from testbed.engines.model.maxmin import Records
from testbed.engines.model.tiers import machine_code

# `route` is a row of the fixed paths, or a column of the next-hop table. `next` chains a calendar's day.
PACKET = np.dtype(
    [
        *[(name, "f8") for name in ("time", "sent")],
        ("size", "f4"),
        *[(name, "i4") for name in ("route", "next")],
        *[(name, "i2") for name in ("node", "state")],
        ("hops", "i4"),
        ("looped", "?"),
    ],
    align=True,
)
LINK = np.dtype(
    [*[(name, "f8") for name in ("rate", "delay", "buffer", "free_at", "carried")], ("head", "i4")],
    align=True,
)
TRAVELLING, DELIVERED, DROPPED = range(3)
END = -1
_DAYS = 1 << 17


@machine_code
def _run(
    packets: Records,
    links: Records,
    paths: np.ndarray,
    first_link: np.ndarray,
    cumulative: np.ndarray,
    visited: np.ndarray,
    rng: np.random.Generator,
    calendar: np.ndarray,
    day_length: float,
    day: int,
    next_new: int,
    under_way: int,
    until: float,
) -> tuple[int, int, int]:
    """Events wait in a calendar queue, which is several times faster than a heap at this size."""
    while under_way or next_new < len(packets):
        if not under_way:
            day = int(min(packets[next_new].time, until) / day_length)
        while next_new < len(packets) and int(packets[next_new].time / day_length) <= day:
            packets[next_new].next, calendar[day % _DAYS] = calendar[day % _DAYS], next_new
            next_new, under_way = next_new + 1, under_way + 1
        number, before, earliest = END, END, np.inf
        previous, candidate = END, calendar[day % _DAYS]
        while candidate != END:
            if packets[candidate].time < earliest:
                number, before, earliest = candidate, previous, packets[candidate].time
            previous, candidate = candidate, packets[candidate].next
        if number == END or int(earliest / day_length) > day:  # what is left here is for a later year
            if (day + 1) * day_length > until:
                break
            day += 1
            continue
        if earliest >= until:
            break
        packet = packets[number]
        if before == END:
            calendar[day % _DAYS] = packet.next
        else:
            packets[before].next = packet.next
        if len(paths):
            chosen = paths[packet.route, packet.hops]
        else:
            packet.looped |= visited[number, packet.node]
            visited[number, packet.node] = True
            total = cumulative[first_link[packet.node + 1] - 1, packet.route]  # 0 at the destination
            chosen, draw = first_link[packet.node] if total else END, rng.random() * total
            while total and cumulative[chosen, packet.route] <= draw:
                chosen += 1
        link = links[chosen]
        wait = max(0.0, link.free_at - packet.time)
        if chosen == END or (wait and wait * link.rate + packet.size > link.buffer):
            packet.state = DELIVERED if chosen == END else DROPPED
            under_way -= 1
            continue
        link.free_at = packet.time + wait + packet.size / link.rate
        link.carried += packet.size
        packet.time, packet.node, packet.hops = link.free_at + link.delay, link.head, packet.hops + 1
        page = max(day, int(packet.time / day_length)) % _DAYS
        packet.next, calendar[page] = calendar[page], number
    return day, next_new, under_way


class PacketSimulator:
    """Sizes, rates and buffers share one unit, such as bits. Packets follow fixed paths, or go hop by hop."""

    def __init__(self, rate: np.ndarray, delay: np.ndarray | float, buffer: float = np.inf) -> None:
        self.links = np.zeros(len(rate), LINK)
        self.links["rate"], self.links["delay"], self.links["buffer"] = rate, delay, buffer
        self.packets = np.zeros(0, PACKET)
        self._paths = np.empty((0, 0), np.int32)
        self._first_link, self._cumulative = np.empty(0, np.int64), np.empty((0, 0))
        self._visited = np.empty((0, 0), bool)
        self._rng = np.random.default_rng(0)

    def load(
        self, sent: np.ndarray, size: np.ndarray | float, route: np.ndarray, node: np.ndarray | int = 0
    ) -> None:
        """The next packets, in order of sending. Those still under way stay; the rest are forgotten."""
        kept = self.packets[self.packets["state"] == TRAVELLING]
        self.packets = np.zeros(len(kept) + len(sent), PACKET)
        self.packets[: len(kept)] = kept
        for name, values in (
            ("time", sent),
            ("sent", sent),
            ("size", size),
            ("route", route),
            ("node", node),
        ):
            self.packets[name][len(kept) :] = values
        mixed = self.packets[: len(kept) + np.searchsorted(sent, kept["time"].max(initial=-np.inf))]
        mixed[:] = mixed[np.argsort(mixed["time"], kind="stable")]
        self._calendar = np.full(_DAYS, END, np.int32)
        self._day_length = float(np.ptp(sent) / len(sent) / 2) if len(sent) and np.ptp(sent) else 1.0
        self._progress = (0, 0, 0)  # the day, the next packet to send, and how many are under way

    def follow_paths(self, paths: np.ndarray) -> None:
        """One row of links per route, ended by END."""
        self._paths = np.ascontiguousarray(paths, np.int32)

    def route_hop_by_hop(self, tail: np.ndarray, head: np.ndarray, rng: np.random.Generator) -> None:
        """Links must be in order of their tails. Call it after `load`."""
        self._first_link = np.searchsorted(tail, np.arange(tail.max() + 2))
        self._visited = np.zeros((len(self.packets), tail.max() + 1), bool)
        self.links["head"], self._rng = head, rng

    def set_next_hops(self, chances: np.ndarray) -> None:
        """Per link and route, the probability of being taken from the link's tail."""
        total = np.vstack([np.zeros(chances.shape[1]), chances.cumsum(axis=0)])
        self._cumulative = total[1:] - total[self._first_link[:-1].repeat(np.diff(self._first_link))]

    def run(self, until: float = np.inf) -> None:
        routing = (self._paths, self._first_link, self._cumulative, self._visited, self._rng)
        calendar = (self._calendar, self._day_length, *self._progress)
        self._progress = _run(self.packets, self.links, *routing, *calendar, float(until))

    @property
    def done(self) -> bool:
        return self._progress[1:] == (len(self.packets), 0)

    @property
    def dropped(self) -> int:
        return int((self.packets["state"] == DROPPED).sum())

    def queueing_delays(self, now: float) -> np.ndarray:
        return (self.links["free_at"] - now).clip(0)

    def transit_times(self) -> np.ndarray:
        """NaN for a packet that was not delivered."""
        delivered = self.packets["state"] == DELIVERED
        return np.where(delivered, self.packets["time"] - self.packets["sent"], np.nan)
