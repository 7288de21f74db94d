"""Honma et al.'s experiment: packets routed one by one across a Waxman graph, with queue-aware costs."""

import numpy as np
import pandas as pd
from pydantic import Field

from controllers.policies.logit import CostGraph, DistanceVector, first_true, numbered_ends
from inputs.spec import Count, Params, random_stream
from testbed.papers.packets import PacketSimulator
from topos.catalog import build_topology

SHORTEST, STATIC = "shortest path", "static shortest path"


class PacketSettings(Params):
    topo: str
    seeds: Count
    ends: Count  # origins, and destinations
    time: Count
    least_gamma: float = Field(gt=0)
    shortest_link: float = Field(ge=0)
    bandwidths: list[float]
    gammas: list[float]
    loop_gammas: list[float]


class WaxmanExperiment:
    def __init__(self, settings: PacketSettings, seed: int) -> None:
        self.settings, self.seed = settings, seed
        topology = build_topology(settings.topo, seed)
        nodes = len(topology.switches)
        links = [link for switch in topology.switches for link in topology.switch_links_from[switch]]
        tail, head = numbered_ends(topology, links)
        self.cable = np.unique(np.array(links) // 2, return_inverse=True)[1]
        place = np.array([topology.positions[switch] for switch in topology.switches])
        length = np.linalg.norm(place[tail] - place[head], axis=1)
        length = np.maximum(length / length.mean(), settings.shortest_link)
        least_gamma = first_true(CostGraph(nodes, tail, head, length).converges, 0.01)
        self.graph = CostGraph(nodes, tail, head, length * least_gamma / settings.least_gamma)
        towards_bottom_right = np.argsort(place[:, 0] - place[:, 1])
        self.origins, self.destinations = (
            towards_bottom_right[: settings.ends],
            towards_bottom_right[-settings.ends :],
        )

    def _shortest_next_hops(self, cost: np.ndarray) -> np.ndarray:
        graph = CostGraph(self.graph.nodes, self.graph.tail, self.graph.head, cost)
        distance = graph.distance[:, self.destinations]
        return (cost[:, None] + distance[graph.head] <= distance[graph.tail] + 1e-9).astype(float)

    def simulate(self, bandwidth: float, routing: float | str) -> PacketSimulator:
        """`routing` is a gamma or a kind of shortest path. Costs are read again once per unit of time."""
        graph, pairs, rng = self.graph, self.settings.ends**2, random_stream(self.seed, "packets")
        # Every pair sends one packet per unit of time, each pair at its own phase.
        phase = rng.random(pairs)
        pair = np.tile(np.argsort(phase), self.settings.time)
        simulator = PacketSimulator(np.full(len(graph.cost), bandwidth), graph.cost)
        sent = np.repeat(np.arange(self.settings.time), pairs) + phase[pair]
        simulator.load(sent, 1.0, pair % self.settings.ends, self.origins[pair // self.settings.ends])
        simulator.route_hop_by_hop(graph.tail, graph.head, rng)
        protocol = (
            None if isinstance(routing, str) else DistanceVector(graph, routing, self.destinations.tolist())
        )
        if protocol:
            protocol.settle()
        now = 0.0
        while not simulator.done:
            cost = graph.cost + simulator.queueing_delays(now)  # equation 23
            if protocol:
                protocol.exchange(cost)
            if routing != STATIC or not now:
                simulator.set_next_hops(
                    protocol.transitions(cost) if protocol else self._shortest_next_hops(cost)
                )
            now = now + 1 if routing != STATIC and bandwidth < np.inf else np.inf
            simulator.run(now)
        return simulator

    def tables(self, bandwidth: float, routing: float | str) -> tuple[dict[str, object], pd.DataFrame]:
        simulator, key = (
            self.simulate(bandwidth, routing),
            {"seed": self.seed, "bandwidth": bandwidth, "routing": label(routing)},
        )
        transit = pd.Series(simulator.transit_times()).groupby(
            np.arange(len(simulator.packets)) % self.settings.ends**2
        )
        pairs = pd.DataFrame(
            {**key, "pair": transit.mean().index, "transit": transit.mean(), "jitter": transit.std()}
        )
        use = np.zeros(self.cable.max() + 1)  # a link counts once, by its busier direction
        np.maximum.at(use, self.cable, simulator.links["carried"] / (bandwidth * self.settings.time))
        links = {
            "average_use": 100 * use.clip(max=1).mean(),
            "not_used": int((use == 0).sum()),
            "fully_used": int((use >= 0.98).sum()),
        }
        return {**key, "transit": pairs.transit.mean(), "jitter": pairs.jitter.mean(), **links}, pairs


def label(routing: float | str) -> str:
    return routing if isinstance(routing, str) else f"γ={routing:g}"


def measure(unit: tuple[int, PacketSettings]) -> dict[str, pd.DataFrame]:
    seed, settings = unit
    experiment = WaxmanExperiment(settings, seed)
    routings: list[float | str] = [SHORTEST, STATIC, *settings.gammas]
    rows, pairs = zip(
        *(experiment.tables(bandwidth, routing) for bandwidth in settings.bandwidths for routing in routings),
        strict=True,
    )
    looped = [
        100 * experiment.simulate(np.inf, gamma).packets["looped"].mean() for gamma in settings.loop_gammas
    ]
    network = {"seed": seed, "cables": experiment.cable.max() + 1, "mean_delay": experiment.graph.cost.mean()}
    return {
        "runs": pd.DataFrame(rows),
        "pairs": pd.concat(pairs),
        "loops": pd.DataFrame({"seed": seed, "gamma": settings.loop_gammas, "looped": looped}),
        "network": pd.DataFrame([network]),
    }
