"""The connections to the switches: batches what is sent, pairs replies with requests, counts both."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from functools import cache
from itertools import count
from typing import Any

from os_ken.ofproto import get_ofp_module, get_ofp_modules
from os_ken.ofproto import ofproto_v1_3 as ofp

from controllers.openflow import rules

_MULTIPART_NAMES = {
    ofp.OFPMP_FLOW: "flow_stats",
    ofp.OFPMP_PORT_STATS: "port_stats",
    ofp.OFPMP_AGGREGATE: "rule_count",
}

Replies = list[tuple[int, Any]]  # (dpid, body)


@cache
def _names_in(version: int) -> dict[int, str]:
    constants = vars(get_ofp_module(version)[0]) if version in get_ofp_modules() else {}
    return {value: name[5:].lower() for name, value in constants.items() if name.startswith("OFPT_")}


def _type_name(message: bytes) -> str:
    name = _names_in(message[0]).get(message[1], f"type_{message[1]}")
    if name.startswith("multipart"):
        return name.replace("multipart", _MULTIPART_NAMES.get(message[9], "multipart"))
    return name


class Channel:
    def __init__(self) -> None:
        self.connections: dict[int, Callable[[bytes], object]] = {}
        self._traffic: defaultdict[str, list[int]] = defaultdict(lambda: [0, 0])  # by type: messages, bytes
        self._outbox: defaultdict[int, list[bytes]] = defaultdict(list)
        self._awaited: dict[int, tuple[int, Replies, set[int], Callable[[Replies], None]]] = {}
        self._xids = count(1)

    def count(self, message: bytes) -> None:
        totals = self._traffic[_type_name(message)]
        totals[0] += 1
        totals[1] += len(message)

    def take_counts(self) -> dict[str, dict[str, int]]:
        """Messages and bytes by type, in both directions, since the last call.

        The testbed's own counting of rules is no part of a policy's cost, and is left out.
        """
        counts = {
            name: {"count": n, "bytes": size}
            for name, (n, size) in sorted(self._traffic.items())
            if "rule_count" not in name
        }
        self._traffic.clear()
        return counts

    def send(self, dpid: int, messages: Iterable[bytes]) -> None:
        for message in messages:
            self.count(message)
            self._outbox[dpid].append(message)

    def ask(self, requests: Sequence[tuple[int, Any]], then: Callable[[Replies], None]) -> None:
        """Send (dpid, request) pairs, and call `then` once all are answered."""
        replies: Replies = []
        open_xids: set[int] = set()
        for dpid, request in (each for each in requests if each[0] in self.connections):
            xid = next(self._xids) % 2**32
            open_xids.add(xid)
            self._awaited[xid] = (dpid, replies, open_xids, then)
            self.send(dpid, [rules.encode(request, xid)])
        if not open_xids:
            then(replies)

    def when_applied(self, dpids: Iterable[int], then: Callable[[], None]) -> None:
        """Call `then` once these switches have carried out all that they were sent."""
        self.ask([(dpid, rules.barrier_request()) for dpid in dpids], lambda _: then())

    def answered(self, dpid: int, xid: int, body: Any = None, more: bool = False) -> None:
        if xid in self._awaited:
            _, replies, open_xids, then = self._awaited[xid]
            replies += [(dpid, body)] * (dpid in self.connections)
            if not more:
                del self._awaited[xid]
                open_xids.remove(xid)
                if not open_xids:
                    then(replies)

    def disconnect(self, dpid: int) -> None:
        """Whatever waits for this switch goes on without it."""
        self.connections.pop(dpid, None)
        for xid in [xid for xid, (asked, *_) in self._awaited.items() if asked == dpid]:
            self.answered(dpid, xid)

    def forget_requests(self) -> None:
        self._awaited.clear()

    def flush(self) -> None:
        while self._outbox:
            dpid, messages = self._outbox.popitem()
            if dpid in self.connections:
                self.connections[dpid](b"".join(messages))
