"""The few packet headers that the controller reads and writes."""

import socket
import struct
from typing import NamedTuple

from os_ken.lib.packet import ethernet, lldp, packet

from controllers.openflow.wiring import TCP, UDP, FlowKey

IPV4, ARP, LLDP = 0x0800, 0x0806, 0x88CC
FIN, SYN, RST, PSH, ACK = 0x01, 0x02, 0x04, 0x08, 0x10
_CHASSIS = b"testbed:"


class Arp(NamedTuple):
    sender_mac: str
    sender_ip: str
    target_ip: str


def ether_type(frame: bytes) -> int:
    return int.from_bytes(frame[12:14], "big")


def read_flow(frame: bytes) -> tuple[FlowKey, int] | None:
    """An IPv4 frame's flow and TCP flags. By hand, since os-ken's parser would halve the set-up rate."""
    if len(frame) < 34:
        return None
    protocol, header = frame[23], 14 + 4 * (frame[14] & 0x0F)
    has_ports = protocol in (TCP, UDP) and len(frame) >= header + 4 and not (frame[20] & 0x1F or frame[21])
    src_port, dst_port = struct.unpack_from("!HH", frame, header) if has_ports else (0, 0)
    flags = frame[header + 13] if has_ports and protocol == TCP and len(frame) > header + 13 else 0
    return FlowKey(
        socket.inet_ntoa(frame[26:30]), socket.inet_ntoa(frame[30:34]), protocol, src_port, dst_port
    ), flags


def read_arp(frame: bytes) -> Arp | None:
    if len(frame) < 42:
        return None
    return Arp(frame[22:28].hex(":"), socket.inet_ntoa(frame[28:32]), socket.inet_ntoa(frame[38:42]))


def probe(dpid: int, port: int) -> bytes:
    """An LLDP frame that names the port that it leaves by."""
    frame = packet.Packet()
    frame.add_protocol(ethernet.ethernet(lldp.LLDP_MAC_NEAREST_BRIDGE, "02:00:00:00:00:01", LLDP))
    fields = [
        lldp.ChassisID(
            subtype=lldp.ChassisID.SUB_LOCALLY_ASSIGNED, chassis_id=_CHASSIS + dpid.to_bytes(8, "big")
        ),
        lldp.PortID(subtype=lldp.PortID.SUB_PORT_COMPONENT, port_id=port.to_bytes(4, "big")),
        lldp.TTL(ttl=120),
        lldp.End(),
    ]
    frame.add_protocol(lldp.lldp(fields))
    frame.serialize()
    return bytes(frame.data)


def read_probe(frame: bytes) -> tuple[int, int] | None:
    """The (dpid, port) that sent it, if it is one of ours."""
    found = packet.Packet(frame).get_protocol(lldp.lldp)
    if found is None or not found.tlvs[0].chassis_id.startswith(_CHASSIS):
        return None
    dpid = found.tlvs[0].chassis_id.removeprefix(_CHASSIS)
    return int.from_bytes(dpid, "big"), int.from_bytes(found.tlvs[1].port_id, "big")
