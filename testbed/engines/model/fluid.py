"""Flows as fluids that share links max-min fairly. Everything here is bits on the wire."""

from array import array
from collections.abc import Sequence

import numpy as np

from testbed.engines.model import maxmin, tiers


class Fluid:
    def __init__(
        self, capacities: Sequence[float], size: np.ndarray, cap: np.ndarray, deadline: np.ndarray
    ) -> None:
        """A flow ends when it has sent `size` or at its `deadline`. Any of the three may be infinite."""
        self._clock = np.zeros(1, maxmin.CLOCK)
        self._clock["stamp"] = 1
        self._flows = np.zeros(len(size), maxmin.FLOW)
        for name, values in (("size", size), ("cap", cap), ("deadline", deadline), ("end", np.inf)):
            self._flows[name] = values
        self._flows["heap_at"] = self._flows["bottleneck"] = maxmin.NONE
        self._links = np.zeros(len(capacities), maxmin.LINK)
        self._links["capacity"] = capacities
        self._links["first_slot"] = self._links["first_held"] = maxmin.NONE
        self._slots = np.empty(6 * len(size), maxmin.SLOT)
        self._work = np.empty((3, len(size)), np.int32)
        self._touched = np.empty(len(capacities), np.int32)
        self._orders, self._shares = array("i"), array("f")
        self._slots_used = self._slots_ordered = 0

    @property
    def now(self) -> float:
        return float(self._clock["now"][0])

    @property
    def ends(self) -> np.ndarray:
        return self._flows["end"]

    def send(self, flow: int, links: Sequence[int], shares: Sequence[float] = ()) -> None:
        """Start the flow on these links, or move it there. With no links it waits."""
        self._orders.extend((flow, len(links), *links))
        self._shares.extend(shares or (1.0,) * len(links))
        self._slots_ordered += len(links)

    def set_deadline(self, flow: int, deadline: float) -> None:
        """Before the flow is sent."""
        self._flows["deadline"][flow] = deadline

    def set_capacity(self, link: int, capacity: float) -> None:
        self._links["capacity"][link] = capacity
        self._orders.append(~link)

    def advance(self, until: float, stop: int = maxmin.GO_ON) -> list[int]:
        """Run to `until`, and return the flows that ended on the way."""
        if self._slots_ordered > len(self._slots):
            self._slots = np.resize(self._slots, self._slots_ordered * 3 // 2)
        orders, self._orders = np.frombuffer(self._orders, np.int32), array("i")
        shares, self._shares = np.frombuffer(self._shares, np.float32), array("f")
        state = (
            self._clock,
            self._flows,
            self._slots,
            self._links,
            self._work,
            self._touched,
            orders,
            shares,
        )
        ended = tiers.advance(len(self._flows), state, self._slots_used, float(until), int(stop))
        self._slots_used = self._slots_ordered
        return self._work[maxmin.ENDED, :ended].tolist()

    def sent(self, flows: Sequence[int] | slice = slice(None)) -> np.ndarray:
        chosen = self._flows[flows]
        return chosen["sent"] + chosen["rate"] * (self.now - chosen["since"])

    def link_bits(self) -> np.ndarray:
        return self._links["bits"] + self._links["load"] * (self.now - self._links["since"])
