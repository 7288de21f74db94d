"""Patterns in which every host sends to one other: the benchmarks of Al-Fares et al.'s Hedera."""

from abc import abstractmethod

import numpy as np
from pydantic import Field, model_validator

from inputs.errors import InputError
from inputs.spec import Count, DurationRange, SizeRange
from inputs.units import Range
from topos.topology import Topology
from traffic.flows import Flows, check_flow_count
from traffic.patterns.pattern import Pattern


class Pairing(Pattern):
    flows: Count = 1  # per host
    duration: DurationRange | None = None
    size: SizeRange | None = None

    @model_validator(mode="after")
    def _timed_unless_sized(self) -> "Pairing":
        if self.size and self.duration:
            raise ValueError("give a size or a duration, not both")
        if not self.size:
            self.duration = self.duration or Range(5.0, 5.0)
        return self

    @abstractmethod
    def partners(self, topology: Topology, rng: np.random.Generator) -> np.ndarray:
        """Each host's destination."""

    def generate(self, topology: Topology, rng: np.random.Generator) -> Flows:
        check_flow_count(len(topology.hosts) * self.flows)
        src = np.tile(np.arange(len(topology.hosts)), self.flows)
        dst = self.partners(topology, rng)[src]
        if self.size:
            return Flows.of(src, dst, size=self.size.draw(rng, len(src)))
        assert self.duration
        return Flows.of(src, dst, duration=self.duration.draw(rng, len(src)))


class Stride(Pairing):
    """Host i sends to host i + step, for `duration` (default 5s) or `size`. The default step is half the
    hosts."""

    step: Count | None = None

    def partners(self, topology: Topology, rng: np.random.Generator) -> np.ndarray:
        hosts = len(topology.hosts)
        step = self.step or hosts // 2
        if step % hosts == 0:
            raise InputError(f"stride: step={step} makes each of the {hosts} hosts send to itself")
        return (np.arange(hosts) + step) % hosts


class Permutation(Pairing):
    """Every host sends to one random other host and receives from one."""

    def partners(self, topology: Topology, rng: np.random.Generator) -> np.ndarray:
        hosts = np.arange(len(topology.hosts))
        while True:
            partners = rng.permutation(hosts)
            if (partners != hosts).all():
                return partners


class Staggered(Pairing):
    """A host sends within its edge switch with probability `edge`, within its pod with `pod`, else beyond."""

    edge: float = Field(default=0.5, ge=0, le=1)
    pod: float = Field(default=0.3, ge=0, le=1)

    @model_validator(mode="after")
    def _at_most_certain(self) -> "Staggered":
        if self.edge + self.pod > 1 + 1e-9:
            raise ValueError("edge + pod must not exceed 1")
        return self

    def partners(self, topology: Topology, rng: np.random.Generator) -> np.ndarray:
        edges = np.array([topology.edge_of[host] for host in topology.hosts])
        pods = np.array([topology.pod_of[edge] for edge in edges])
        chances = np.round([self.edge, self.pod, 1 - self.edge - self.pod], 9).clip(0)
        partners = []
        for host, name in enumerate(topology.hosts):
            same_edge, same_pod = edges == edges[host], pods == pods[host]
            rings = [same_edge & (np.arange(len(edges)) != host), same_pod & ~same_edge, ~same_pod]
            places = ("on its switch (set edge=0)", "elsewhere in its pod (set pod=0)", "outside its pod")
            for ring, chance, place in zip(rings, chances, places, strict=True):
                if chance and not ring.any():
                    raise InputError(f"staggered: {name} has no other host {place}")
            partners.append(rng.choice(np.flatnonzero(rings[rng.choice(3, p=chances / chances.sum())])))
        return np.array(partners)
