"""The shape of each direction of each link, as the scenario has it and as events and users change it."""

from collections.abc import Iterable, Mapping
from typing import Any

from controllers.network import LinkChange
from testbed.engines.sandbox.inside import host_tcp, shaping
from testbed.engines.sandbox.job import Job
from testbed.engines.sandbox.programs import call
from traffic.senders.namespaces import inside


class Links:
    def __init__(
        self, job: Job, interfaces: list[str], namespaces: Mapping[str, int], kernel_datapath: bool
    ) -> None:
        self._job, self._interfaces, self._namespaces = job, interfaces, namespaces
        self._topology = topology = job.case.topology
        self._values = [
            topology.cables[link // 2]._replace(rate=rate) for link, rate in enumerate(topology.rates)
        ]
        impairing = (c for c in job.case.changes if c.delay is not None or c.loss is not None)
        self._impaired_later = {link for change in impairing for link in change.links}
        for name in ("delay", "loss", "jitter"):
            if any(getattr(each, name, None) is not None for each in job.case.changes) or any(
                getattr(cable, name) for cable in topology.cables
            ):
                shaping.require_qdisc("netem", name)
        # On the kernel datapath a queued packet still counts against its sender's socket, which then
        # never overflows a queue. Passing netem at the first switch releases the packet.
        self._releasing = kernel_datapath and shaping.has_qdisc("netem")
        self.release_packets = self._releasing or not kernel_datapath

    def _shape(self, link: int) -> shaping.Shape:
        job, topology, own = self._job, self._topology, self._values[link]
        rate, delay, queue = own.rate / job.scale, own.delay, own.queue
        from_host = topology.tail[link] in topology.uplink
        # A delay would release a packet from its socket, which the host's queue could then not hold back. So
        # a host link has its whole round trip on the way down, unless it jitters.
        if from_host and not own.jitter:
            delay, queue = 0, host_tcp.HOST_QUEUE
        elif topology.head[link] in topology.uplink and not self._values[link ^ 1].jitter:
            delay += self._values[link ^ 1].delay
        return shaping.Shape(
            rate,
            delay * job.scaling.time,
            queue,
            job.burst(rate),
            topology.frame_bytes,
            ecn=job.case.scenario.cc == "dctcp" and not from_host,
            releases=self._releasing and topology.tail[link] in topology.hosts_at,
            loss=own.loss,
            jitter=own.jitter * job.scaling.time,
            impaired_later=link in self._impaired_later,
        )

    def apply(self, links: Iterable[int]) -> None:
        """To links whose interfaces are in the current namespace, and have no shape."""
        shaping.apply_shapes({self._interfaces[link]: self._shape(link) for link in links})

    def change(self, change: LinkChange) -> None:
        if change.up is not None:
            # A host's own end stays up, or it would lose its route.
            ends = (
                self._interfaces[k] for k in change.links if self._topology.tail[k] not in self._namespaces
            )
            call(
                "ip", "-batch", "-", lines=[f"link set {end} {'up' if change.up else 'down'}" for end in ends]
            )
        if values := {
            name: v for name in ("rate", "delay", "loss") if (v := getattr(change, name)) is not None
        }:
            for link in change.links:
                self._values[link] = self._values[link]._replace(**values)
            for link in change.links:
                with inside(self._namespaces.get(self._topology.tail[link])):
                    shaping.change_shape(self._interfaces[link], self._shape(link))

    def reshape(self, link: int, **values: Any) -> None:
        """One direction, from the prompt. The cable's queues start empty."""
        for name in filter(values.get, ("delay", "loss", "jitter")):
            shaping.require_qdisc("netem", name)
        self._values[link] = self._values[link]._replace(**values)
        for way in (link, link ^ 1):
            with inside(self._namespaces.get(self._topology.tail[way])):
                call("tc", "qdisc", "del", "dev", self._interfaces[way], "root")
                self.apply([way])
