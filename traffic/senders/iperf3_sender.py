"""Plays timed flows with one iperf3 client and server each."""

import math
from collections import deque
from collections.abc import Callable, Sequence

from inputs.errors import RunError
from traffic.senders.namespaces import inside
from traffic.senders.pyiperf3 import Client, Iperf3Error, Server
from traffic.senders.transfer import Measured, Transfer

_POLL_SECONDS = 0.05


class Iperf3Sender:
    def __init__(self, transfers: Sequence[Transfer], report: Callable[[Measured], None]) -> None:
        self._report = report
        self._waiting = deque(transfers)
        self._running: dict[int, tuple[Client, Measured]] = {}
        self._servers: dict[int, Server] = {}
        self._next_poll = 0.0
        for transfer in transfers:
            with inside(transfer.dst.namespace):
                self._servers[transfer.flow] = Server(transfer.dst.ip, transfer.dst.port)
        for server in self._servers.values():
            server.wait_until_listening()

    @property
    def done(self) -> bool:
        return not self._waiting and not self._running

    def step(self, clock: Callable[[], float]) -> float:
        """Start and collect what is due; returns when to be called again."""
        while self._waiting and self._waiting[0].start <= clock():
            flow, src, dst, start, _, duration, rate, *_ = self._waiting.popleft()
            measured = Measured(flow, start=clock(), late=clock() - start)
            with inside(src.namespace):
                self._running[flow] = (Client(src[1:], dst[1:], round(duration or 0), rate), measured)
            self._report(measured)
        if self._next_poll <= clock():
            self._next_poll = clock() + _POLL_SECONDS
            self._collect()
        return (
            math.inf
            if self.done
            else min(self._next_poll, self._waiting[0].start if self._waiting else math.inf)
        )

    def _collect(self) -> None:
        for flow, server in self._servers.items():
            if server.process.poll():
                raise RunError(
                    f"the iperf3 server of flow {flow} died (exit status {server.process.returncode})"
                )
        for flow, (client, measured) in list(self._running.items()):
            if client.process.poll() is not None:
                try:
                    measured.bytes, seconds, measured.retransmits = client.result()
                except Iperf3Error as error:
                    raise RunError(
                        f"iperf3 lost its server or its connection in flow {flow}: {error}"
                    ) from None
                measured.status, measured.end = "ok", measured.start + seconds
                self._report(measured)
                client.close()
                self._servers.pop(flow).close()
                del self._running[flow]
