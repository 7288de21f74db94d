"""Cheocherngngarn et al., Depth-First Worst-Fit Search based Multipath Routing, and its two baselines."""

from collections import Counter
from collections.abc import Sequence
from typing import ClassVar

from pydantic import Field

from controllers.network import Path
from controllers.policies.demand import natural_demands
from controllers.policies.ledger import SLACK, Criterion, Ledger
from controllers.policy import Flow, PathPolicy
from inputs.spec import Params

_STALE_SHARE = 0.1  # estimates are redone when this share of the unpaced flows has come or gone


class FitParams(Params):
    headroom: float = Field(default=0, ge=0, lt=1)  # the share of every link that is never reserved


class FitPolicy(PathPolicy):
    Params = FitParams
    criterion: ClassVar[Criterion]

    def setup(self) -> None:
        self.ledger = Ledger(self.network, self.params.headroom)
        self.placed = self.refused = 0
        self._uplink = self.network.topology.uplink
        self._choose = type(self).criterion
        self._by_heap = self._choose is Ledger.worst_fit
        self._estimated: dict[Flow, tuple[Sequence[int], float]] = {}  # unpaced flows: path and reservation
        self._sending: Counter[str] = Counter()
        self._receiving: Counter[str] = Counter()
        self._changes = 0

    def place(self, flow: Flow) -> list[int] | None:
        """The paper's algorithm: reserve the flow's declared rate from host to host, or refuse it."""
        ledger, demand = self.ledger, flow.rate or 0.0
        first, last, room = self._uplink[flow.src], self._uplink[flow.dst] ^ 1, ledger.room
        if self._by_heap and room[first] >= demand <= room[last]:
            path = ledger.descend(flow.src_switch, flow.dst_switch, demand)
            if path is not None:
                room[first] -= demand
                room[last] -= demand
                ledger.selections += 2
                self.placed += 1
                return path
        ledger.selections += 1  # checking a host's link counts as a selection
        if room[first] + SLACK >= demand:
            path = ledger.search(flow.src_switch, flow.dst_switch, demand, self._choose)
            if path is not None:
                ledger.selections += 1
                if room[last] + SLACK >= demand:
                    ledger.reserve((first, last, *path), demand)
                    self.placed += 1
                    return path
        self.refused += 1
        return None

    def route(self, flow: Flow) -> list[int]:
        if flow.rate is None:
            return self._route_unpaced(flow)
        path = self.place(flow)
        if path is None:  # TCP sends whether or not it was admitted
            path = self.ledger.widest_path(flow.src_switch, flow.dst_switch)
            self.ledger.reserve(self.network.topology.host_to_host(flow.src, flow.dst, path), flow.rate)
        return path

    def _route_unpaced(self, flow: Flow) -> list[int]:
        """The demand is a fair share of the host links, so those have room by definition."""
        self._sending[flow.src] += 1
        self._receiving[flow.dst] += 1
        self._changes += 1
        demand = min(
            self.network.host_rate(flow.src) / self._sending[flow.src],
            self.network.host_rate(flow.dst) / self._receiving[flow.dst],
        )
        if self._changes > _STALE_SHARE * len(self._estimated):
            demand = self._estimate_all(flow)
        demand *= 1 - self.params.headroom
        self.ledger.selections += 2
        path = self.ledger.search(flow.src_switch, flow.dst_switch, demand, self._choose)
        if path is None:
            self.refused += 1
            path = self.ledger.widest_path(flow.src_switch, flow.dst_switch)
        else:
            self.placed += 1
        self.ledger.reserve(path, demand)
        self._estimated[flow] = (path, demand)
        return path

    def _estimate_all(self, newcomer: Flow) -> float:
        self._changes = 0
        *demands, own = natural_demands(self.network, [*self._estimated, newcomer])
        for (flow, (path, held)), natural in zip(self._estimated.items(), demands, strict=True):
            demand = natural * (1 - self.params.headroom)
            self.ledger.reserve(path, demand - held)
            self._estimated[flow] = (path, demand)
        return own

    def flow_ended(self, flow: Flow, path: Path) -> None:
        if flow.rate is None:
            self.ledger.reserve(path, -self._estimated.pop(flow)[1])
            self._sending[flow.src] -= 1
            self._receiving[flow.dst] -= 1
            self._changes += 1
        else:
            self.ledger.reserve(self.network.topology.host_to_host(flow.src, flow.dst, path), -flow.rate)

    def links_changed(self, links: Sequence[int]) -> None:
        self.ledger.follow_changes(links)

    def summary(self) -> dict[str, float | None]:
        searches = self.placed + self.refused
        return {
            "selections_per_flow": self.ledger.selections / searches if searches else None,
            "success_ratio": self.placed / searches if searches else None,
            "refused": self.refused,
        }


class WorstFit(FitPolicy):
    """Depth-first search that takes, at each switch, the link with the most room."""

    criterion = Ledger.worst_fit


class FirstFit(FitPolicy):
    """Depth-first search that takes the leftmost link with enough room."""

    criterion = Ledger.first_fit


class BestFit(FitPolicy):
    """Depth-first search that takes the link with the least room that is still enough."""

    criterion = Ledger.best_fit
