"""How a topology appears to OpenFlow: datapath ids, port numbers and addresses."""

from dataclasses import dataclass
from ipaddress import IPv4Address, IPv4Network
from typing import NamedTuple

from topos.topology import Topology

TCP, UDP = 6, 17
# An experiment's flows come from these source ports. Their ACKs, and iperf3's control connections, do not,
# and take the default routes under every policy.
FIRST_SOURCE_PORT, SOURCE_PORTS, SOURCE_PORT_MASK = 0x4000, 0x4000, 0xC000
GATEWAY_IP, GATEWAY_MAC = "10.255.255.254", "02:00:00:ff:ff:fe"


class FlowKey(NamedTuple):
    src: str
    dst: str
    protocol: int
    src_port: int
    dst_port: int

    def reversed(self) -> "FlowKey":
        return FlowKey(self.dst, self.src, self.protocol, self.dst_port, self.src_port)


@dataclass
class Wiring:
    topology: Topology
    dpid: dict[str, int]
    port: list[int]  # per link, at its tail
    ip: dict[str, str]
    mac: dict[str, str]
    subnets: dict[str, list[IPv4Network]]  # per edge switch, covering its hosts

    def __post_init__(self) -> None:
        self.host_with = {ip: host for host, ip in self.ip.items()}
        self.link_at = {
            (self.dpid[tail], self.port[link]): link
            for link, tail in enumerate(self.topology.tail)
            if tail in self.dpid
        }

    @classmethod
    def plan(cls, topology: Topology) -> "Wiring":
        """For a network that we build: one subnet per edge switch, so that one rule matches a flow group."""
        port = [0] * len(topology.tail)
        for switch in topology.switches:
            for number, link in enumerate(topology.links_from[switch], 1):
                port[link] = number
        host_bits = max(8, (max(map(len, topology.hosts_at.values())) + 1).bit_length())
        ip: dict[str, str] = {}
        subnets = {}
        for number, (switch, hosts) in enumerate(topology.hosts_at.items(), 1):
            base = IPv4Address("10.0.0.0") + (number << host_bits)
            subnets[switch] = [IPv4Network((base, 32 - host_bits))]
            ip |= {host: str(base + offset) for offset, host in enumerate(hosts, 1)}
        mac = {host: "02:00:" + IPv4Address(address).packed.hex(":") for host, address in ip.items()}
        dpid = {switch: number for number, switch in enumerate(topology.switches, 1)}
        return cls(topology, dpid, port, ip, mac, subnets)
