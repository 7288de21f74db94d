"""The switches' pipeline, as OpenFlow messages.

    CLASSIFY   probes, ARP and the ends of connections go to the controller
    ROUTE      one rule per live flow or flow group; a new one goes to the controller
    MULTIPATH  one rule per table entry: (group, hash slot) -> port. `--table-size` limits this table.
    DEFAULT    shortest paths by destination, for all that no policy routes
    EQUAL      the default routes' equal splits

Splits use Open vSwitch's `multipath` action with a different basis in every switch. Select groups would
hash alike everywhere, and round the weights.
"""

from collections.abc import Iterator, Sequence
from ipaddress import IPv4Network
from typing import Any

from os_ken.ofproto import nicira_ext
from os_ken.ofproto import ofproto_v1_3 as ofp
from os_ken.ofproto import ofproto_v1_3_parser as parser
from os_ken.ofproto.ofproto_protocol import ProtocolDesc

from controllers.openflow.packets import IPV4
from controllers.openflow.wiring import TCP, UDP, FlowKey

CLASSIFY, ROUTE, MULTIPATH, DEFAULT, EQUAL = range(5)
ANY_TABLE = ofp.OFPTT_ALL
PROTOCOL = ProtocolDesc(ofp.OFP_VERSION)
HASH_FLOW = nicira_ext.NX_HASH_FIELDS_SYMMETRIC_L4
HASH_LABEL = nicira_ext.NX_HASH_FIELDS_ETH_SRC
HASH_HOSTS = 6  # NX_HASH_FIELDS_SYMMETRIC_L3, which os-ken does not name
_ALL_BITS = 2**64 - 1
_MARKER = 0x5EED5107

Match = dict[str, Any]


def encode(message: Any, xid: int = 0) -> bytes:
    message.set_xid(xid)
    message.serialize()
    return bytes(message.buf)


def subnet(network: IPv4Network) -> tuple[str, str]:
    return str(network.network_address), str(network.netmask)


def match_flow(key: FlowKey) -> Match:
    match = {"eth_type": IPV4, "ip_proto": key.protocol, "ipv4_src": key.src, "ipv4_dst": key.dst}
    if name := {TCP: "tcp", UDP: "udp"}.get(key.protocol):
        match |= {f"{name}_src": key.src_port, f"{name}_dst": key.dst_port}
    return match


def output(port: int) -> Any:
    return parser.OFPActionOutput(port, ofp.OFPCML_NO_BUFFER)


def to_controller() -> Any:
    return output(ofp.OFPP_CONTROLLER)


def deliver(mac: str, port: int) -> list[Any]:
    return [parser.OFPActionSetField(eth_dst=mac), output(port)]


def expose_udp_ports() -> list[Any]:
    """The hash skips UDP's ports, but takes in the destination's MAC address, which `deliver` sets anyway."""
    return [
        parser.NXActionRegMove(src_field=field, dst_field="eth_dst", n_bits=16, dst_ofs=offset)
        for field, offset in (("udp_src", 0), ("udp_dst", 16))
    ]


def hash_into(slots: int, basis: int, fields: int = HASH_FLOW) -> Any:
    """Put the packet's slot, from 0 to `slots` - 1, into register 0."""
    bits = nicira_ext.ofs_nbits(0, 31)
    return parser.NXActionMultipath(fields, basis, nicira_ext.NX_MP_ALG_MODULO_N, slots - 1, 0, bits, "reg0")


def add(
    table: int,
    priority: int,
    match: Match,
    actions: Sequence[Any] = (),
    *,
    goto: int | None = None,
    tag: int | None = None,
    cookie: int = 0,
    idle_timeout: int = 0,
) -> bytes:
    """A rule. With an idle timeout, the switch reports its removal."""
    if tag is not None:  # an action, since a plain `ovs-ofctl dump-flows` cannot show the instruction
        actions = [*actions, parser.OFPActionSetField(metadata=tag)]
    instructions = [parser.OFPInstructionActions(ofp.OFPIT_APPLY_ACTIONS, list(actions))] if actions else []
    if goto is not None:
        instructions.append(parser.OFPInstructionGotoTable(goto))
    rule = parser.OFPFlowMod(
        PROTOCOL,
        cookie,
        table_id=table,
        priority=priority,
        idle_timeout=idle_timeout,
        flags=ofp.OFPFF_SEND_FLOW_REM if idle_timeout else 0,
        match=parser.OFPMatch(**match),
        instructions=instructions,
    )
    return encode(rule)


def slot_rules(table: int, tag: int, ports: Sequence[int], cookie: int = 0) -> Iterator[bytes]:
    """One rule per entry. A k=8 fat-tree has 256,000, so each port's is encoded once and its slot patched."""
    match, marker = {"metadata": tag, "reg0": _MARKER}, _MARKER.to_bytes(4, "big")
    parts = {p: add(table, 1, match, [output(p)], cookie=cookie).rpartition(marker) for p in set(ports)}
    for slot, port in enumerate(ports):
        yield parts[port][0] + slot.to_bytes(4, "big") + parts[port][2]


def delete(table: int, cookie: int | None = None) -> bytes:
    """Remove the table's rules, or only those with this cookie."""
    return encode(
        parser.OFPFlowMod(
            PROTOCOL,
            cookie or 0,
            0 if cookie is None else _ALL_BITS,
            table,
            ofp.OFPFC_DELETE,
            out_port=ofp.OFPP_ANY,
            out_group=ofp.OFPG_ANY,
        )
    )


def send_out(frame: bytes, port: int = ofp.OFPP_TABLE, in_port: int = ofp.OFPP_CONTROLLER) -> bytes:
    """Send the frame from a port or, by default, through the pipeline."""
    return encode(parser.OFPPacketOut(PROTOCOL, ofp.OFP_NO_BUFFER, in_port, [output(port)], frame))


def port_stats_request() -> Any:
    return parser.OFPPortStatsRequest(PROTOCOL)


def flow_stats_request(cookie: int) -> Any:
    return parser.OFPFlowStatsRequest(PROTOCOL, table_id=ROUTE, cookie=cookie, cookie_mask=_ALL_BITS)


def count_request(table: int) -> Any:
    return parser.OFPAggregateStatsRequest(
        PROTOCOL, 0, table, ofp.OFPP_ANY, ofp.OFPG_ANY, 0, 0, parser.OFPMatch()
    )


def barrier_request() -> Any:
    return parser.OFPBarrierRequest(PROTOCOL)
