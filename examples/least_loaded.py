"""A policy of your own: testbed run --custom examples/least_loaded.py --policy least-loaded"""

from collections import Counter

from testbed import Flow, PathPolicy


class LeastLoaded(PathPolicy):
    """Takes the shortest path on which a new flow would get the largest share."""

    def setup(self) -> None:
        self.flows_on: Counter[int] = Counter()

    def route(self, flow: Flow) -> tuple[int, ...]:
        def shares(path: tuple[int, ...]) -> list[float]:
            return sorted(self.network.rate[link] / (self.flows_on[link] + 1) for link in path)

        path = max(self.network.shortest_paths(flow.src_switch, flow.dst_switch), key=shares)
        self.flows_on.update(path)
        return path

    def flow_ended(self, flow: Flow, path: tuple[int, ...]) -> None:
        self.flows_on.subtract(path)
