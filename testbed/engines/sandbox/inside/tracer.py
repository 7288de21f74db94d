"""Observes the paths that flows really take, by watching single packets arrive at switch after switch."""

import ctypes
import socket
import struct
from collections.abc import Iterator, Mapping, Sequence

from controllers.network import Path
from controllers.openflow import packets
from controllers.openflow.wiring import FIRST_SOURCE_PORT, SOURCE_PORT_MASK, TCP, FlowKey
from topos.topology import Topology

_ETH_P_ALL, _SOL_PACKET, _PACKET_IGNORE_OUTGOING = 3, 263, 23
_SO_ATTACH_FILTER, _SO_RCVBUFFORCE = 26, 33
_SNAP_BYTES = 54
_ONE_IN = 32  # packets of each flow, where flows can move
_MOST_PARTIAL = 200_000
_LOAD_HALF, _LOAD_BYTE, _AND, _IF_EQUAL, _IF_ANY_BIT, _RETURN = 0x28, 0x30, 0x54, 0x15, 0x45, 0x06


def _filter(follow: bool) -> bytes:
    """Classic BPF: an experiment's SYNs and, to `follow` flows, packets whose IP id is a multiple of 32."""
    program = [
        (_LOAD_HALF, 0, 0, 12),
        (_IF_EQUAL, 0, 10, packets.IPV4),
        (_LOAD_BYTE, 0, 0, 23),
        (_IF_EQUAL, 0, 8, TCP),
        (_LOAD_HALF, 0, 0, 34),
        (_AND, 0, 0, SOURCE_PORT_MASK),
        (_IF_EQUAL, 0, 5, FIRST_SOURCE_PORT),
        (_LOAD_BYTE, 0, 0, 47),
        (_IF_ANY_BIT, 2, 0 if follow else 3, packets.SYN),
        (_LOAD_HALF, 0, 0, 18),
        (_IF_ANY_BIT, 1, 0, _ONE_IN - 1),
        (_RETURN, 0, 0, _SNAP_BYTES),
        (_RETURN, 0, 0, 0),
    ]
    return b"".join(struct.pack("HBBI", *instruction) for instruction in program)


class Tracer:
    def __init__(
        self,
        topology: Topology,
        link_into: Mapping[str, int],
        keys: Sequence[FlowKey],
        last_switch: Sequence[str],
        follow: bool,
    ) -> None:
        """`link_into` gives the link by which packets reach each interface."""
        self._topology, self._link_into, self._last_switch = topology, link_into, last_switch
        self._flow_with = {key: flow for flow, key in enumerate(keys)}
        self._partial: dict[tuple[int, bytes], list[int]] = {}
        self._paths: dict[int, Path] = {}
        self._follow = follow
        self.socket = socket.socket(
            socket.AF_PACKET, socket.SOCK_RAW | socket.SOCK_NONBLOCK, socket.htons(_ETH_P_ALL)
        )
        program = ctypes.create_string_buffer(_filter(follow))
        self.socket.setsockopt(
            socket.SOL_SOCKET,
            _SO_ATTACH_FILTER,
            struct.pack("HP", len(program) // 8, ctypes.addressof(program)),
        )
        self.socket.setsockopt(_SOL_PACKET, _PACKET_IGNORE_OUTGOING, 1)
        self.socket.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, 128 << 20)

    @property
    def has_seen_all(self) -> bool:
        return not self._follow and len(self._paths) == len(self._flow_with)

    def new_paths(self) -> Iterator[tuple[int, Path]]:
        """Flows seen on a complete path other than their last."""
        topology = self._topology
        while True:
            try:
                frame, (interface, *_) = self.socket.recvfrom(_SNAP_BYTES)
            except BlockingIOError:
                return
            key, flags = packets.read_flow(frame) or (None, 0)
            # A reset may trail behind after the flow's rules have gone.
            if interface not in self._link_into or key not in self._flow_with or flags & packets.RST:
                continue
            flow, link = self._flow_with[key], self._link_into[interface]
            packet = (flow, frame[18:20])
            if topology.tail[link] in topology.uplink:
                self._partial[packet] = []
                if len(self._partial) > _MOST_PARTIAL:  # dropped packets never complete
                    self._partial = dict(list(self._partial.items())[_MOST_PARTIAL // 2 :])
            elif packet in self._partial:
                self._partial[packet].append(link)
            if topology.head[link] == self._last_switch[flow] and packet in self._partial:
                path = tuple(self._partial.pop(packet))
                if self._paths.get(flow) != path:
                    self._paths[flow] = path
                    yield flow, path
