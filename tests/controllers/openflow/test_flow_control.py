"""When the controller takes a connection for ended. Real switches give these orders of packets rarely."""

import pytest
from helpers import case_of
from os_ken.lib.packet import ethernet, ipv4, tcp

from controllers.openflow import rules
from controllers.openflow.channel import Channel
from controllers.openflow.control import PacketIn, Setting
from controllers.openflow.flow_control import FlowControl
from controllers.openflow.forwarding import flow_cookie
from controllers.openflow.packets import ACK, FIN, RST, SYN
from controllers.openflow.wiring import TCP, FlowKey, Wiring


def hear(control, key, flags, table):
    packet = (
        ethernet.ethernet()
        / ipv4.ipv4(src=key.src, dst=key.dst, proto=TCP)
        / tcp.tcp(key.src_port, key.dst_port, bits=flags)
    )
    packet.serialize()
    control.packet_in(PacketIn(0.0, 1, 1, bytes(packet.data), table), lambda: 0.0)


@pytest.fixture
def connected():
    """Between two hosts of one switch, so that no barrier needs an answer."""
    case = case_of(topo="leaf-spine", policy="mlb")
    wiring = Wiring.plan(case.topology)
    control = FlowControl(Channel(), case.new_policy(), Setting(wiring, 200, 1))
    key = FlowKey(*(wiring.ip[host] for host in case.topology.hosts[:2]), TCP, 4000, 5001)
    hear(control, key, SYN, rules.ROUTE)
    assert list(control.scheduler.live.values()) == [()]
    return control, key


@pytest.mark.parametrize(
    ("flags", "from_receiver", "ends"),
    [
        (FIN | ACK, False, True),
        (FIN | ACK, True, False),
        (RST | ACK, False, True),
        (RST | ACK, True, True),
        (RST, False, False),
        (RST, True, False),
    ],
)
def test_only_a_real_close_ends_a_flow(connected, flags, from_receiver, ends):
    control, key = connected
    hear(control, key.reversed() if from_receiver else key, flags, rules.CLASSIFY)
    assert (not control.scheduler.live) == ends


def test_an_answer_to_a_stray_packet_shortens_the_idle_timeout_once(connected):
    control, key = connected
    control.channel.flush()
    sent = []
    control.channel.connections = dict.fromkeys(control.wiring.dpid.values(), sent.append)
    for _ in range(3):
        hear(control, key.reversed(), RST, rules.CLASSIFY)
        control.channel.flush()
    assert [int.from_bytes(flow_mod[26:28], "big") for flow_mod in sent] == [10]
    control.rule_expired(flow_cookie(*control.scheduler.live))
    assert not control.scheduler.live
