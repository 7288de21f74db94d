"""What the sandbox is asked to do, and the stream on which it answers."""

import os
import pickle
import struct
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import IO, Any

import numpy as np

from controllers.openflow.control import Scaling
from controllers.openflow.wiring import FIRST_SOURCE_PORT, SOURCE_PORTS, TCP, FlowKey, Wiring
from testbed.case import Case
from topos.spec import random_stream

_AGENT_PORT, _IPERF3_PORT = 5001, 6001
_LENGTH = struct.Struct("!Q")


@dataclass
class Job:
    case: Case
    scale: float
    by_iperf3: np.ndarray  # per flow
    expected: float = 0.0  # real seconds of traffic, as the model predicts
    virtual: bool = False
    shell: bool = False
    folder: str = field(default_factory=os.getcwd)  # a user's policy may read files from there
    tsc_hz: float = 0.0  # lets a guest on a virtual clock measure real CPU time

    @cached_property
    def scaling(self) -> Scaling:
        """Sized workloads keep their bytes and stretch time. All others keep time."""
        stretch = len(self.case.flows) > 0 and not self.case.flows.timed.any()
        return Scaling(time=self.scale) if stretch else Scaling(bytes=self.scale)

    @cached_property
    def wiring(self) -> Wiring:
        return Wiring.plan(self.case.topology)

    @property
    def timeout(self) -> float:
        """In real seconds. The margin covers TCP's longest back-off."""
        given = self.case.scenario.timeout
        return given * self.scaling.time if given else 10 * self.expected + 300

    def flow_keys(self) -> list[FlowKey]:
        """The seed fixes every flow's ports, and with them the way that the switches hash it."""
        flows, hosts, ip = self.case.flows, self.case.topology.hosts, self.wiring.ip
        pair = flows.src * len(hosts) + flows.dst
        order = np.argsort(pair, kind="stable")
        first = np.searchsorted(pair[order], pair)
        turn = np.argsort(order) - first  # among the flows of the same two hosts
        rng = random_stream(self.case.scenario.seed, "ports")
        shift = rng.integers(SOURCE_PORTS, size=len(flows))[first]
        src_port = FIRST_SOURCE_PORT + rng.permutation(SOURCE_PORTS)[(turn + shift) % SOURCE_PORTS]
        dst_port = np.where(
            self.by_iperf3, _IPERF3_PORT + np.cumsum(self.by_iperf3), _AGENT_PORT + turn // SOURCE_PORTS
        )
        columns = (flows.src.tolist(), flows.dst.tolist(), src_port.tolist(), dst_port.tolist())
        return [
            FlowKey(ip[hosts[a]], ip[hosts[b]], TCP, *ports) for a, b, *ports in zip(*columns, strict=True)
        ]


def write_message(stream: IO[bytes], message: Any) -> None:
    data = pickle.dumps(message)
    stream.write(_LENGTH.pack(len(data)) + data)
    stream.flush()


def read_message(stream: IO[bytes]) -> Any:
    (length,) = _LENGTH.unpack(stream.read(_LENGTH.size))
    return pickle.loads(stream.read(length))


class MessageBuffer:
    """Messages from bytes that arrive in any pieces."""

    def __init__(self) -> None:
        self._bytes = bytearray()

    def feed(self, data: bytes) -> Iterator[Any]:
        self._bytes += data
        while len(self._bytes) >= _LENGTH.size:
            end = _LENGTH.size + _LENGTH.unpack_from(self._bytes)[0]
            if len(self._bytes) < end:
                return
            message = pickle.loads(self._bytes[_LENGTH.size : end])
            del self._bytes[:end]
            yield message
