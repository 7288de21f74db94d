"""A Ryu application, run as it is: testbed run --engine auto --policy examples/shortest_path_app.py

Each pair of hosts gets one of its shortest paths at random. ARP goes from the controller straight to the
hosts' ports, since a flood would circle in the network's loops.
"""

import random
from typing import Any

import networkx as nx
from ryu.base import app_manager
from ryu.controller import ofp_event
from ryu.controller.handler import CONFIG_DISPATCHER, MAIN_DISPATCHER, set_ev_cls
from ryu.lib.packet import ether_types, ethernet, packet
from ryu.ofproto import ofproto_v1_3 as ofp
from ryu.ofproto import ofproto_v1_3_parser as parser
from ryu.topology import event


class ShortestPath(app_manager.RyuApp):
    OFP_VERSIONS = (ofp.OFP_VERSION,)

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.graph = nx.DiGraph()
        self.switches: dict[int, Any] = {}
        self.switch_ports: set[tuple[int, int]] = set()
        self.hosts: dict[str, tuple[int, int]] = {}

    def add_rule(self, switch: Any, priority: int, port: int, **match: Any) -> None:
        output = [parser.OFPActionOutput(port, ofp.OFPCML_NO_BUFFER)]
        steps = [parser.OFPInstructionActions(ofp.OFPIT_APPLY_ACTIONS, output)]
        switch.send_msg(
            parser.OFPFlowMod(switch, priority=priority, match=parser.OFPMatch(**match), instructions=steps)
        )

    def send(self, dpid: int, port: int, data: bytes) -> None:
        switch, output = self.switches[dpid], [parser.OFPActionOutput(port)]
        switch.send_msg(parser.OFPPacketOut(switch, ofp.OFP_NO_BUFFER, ofp.OFPP_CONTROLLER, output, data))

    @set_ev_cls(ofp_event.EventOFPSwitchFeatures, CONFIG_DISPATCHER)
    def switch_connected(self, ev: Any) -> None:
        self.switches[ev.msg.datapath_id] = ev.msg.datapath
        self.graph.add_node(ev.msg.datapath_id)
        self.add_rule(ev.msg.datapath, 0, ofp.OFPP_CONTROLLER)

    @set_ev_cls(event.EventLinkAdd)
    def link_found(self, ev: Any) -> None:
        self.graph.add_edge(ev.link.src.dpid, ev.link.dst.dpid, port=ev.link.src.port_no)
        self.switch_ports.add((ev.link.src.dpid, ev.link.src.port_no))

    @set_ev_cls(ofp_event.EventOFPPacketIn, MAIN_DISPATCHER)
    def packet_in(self, ev: Any) -> None:
        frame = packet.Packet(ev.msg.data).get_protocol(ethernet.ethernet)
        here = (ev.msg.datapath.id, ev.msg.match["in_port"])
        if frame.ethertype == ether_types.ETH_TYPE_LLDP:
            return
        if here not in self.switch_ports:
            self.hosts[frame.src] = here
        if frame.dst not in self.hosts:
            ports = {(dpid, port) for dpid, switch in self.switches.items() for port in switch.ports}
            for dpid, port in sorted(ports - self.switch_ports - {here}):
                if port < ofp.OFPP_MAX:
                    self.send(dpid, port, ev.msg.data)
            return
        last, last_port = self.hosts[frame.dst]
        if frame.ethertype == ether_types.ETH_TYPE_IP and here not in self.switch_ports:
            paths = sorted(nx.all_shortest_paths(self.graph, here[0], last))
            path = random.Random(frame.src + frame.dst).choice(paths)
            ports_on_path = [*(self.graph.edges[hop]["port"] for hop in nx.utils.pairwise(path)), last_port]
            for dpid, port in reversed(list(zip(path, ports_on_path, strict=True))):
                self.add_rule(self.switches[dpid], 1, port, eth_src=frame.src, eth_dst=frame.dst)
        self.send(last, last_port, ev.msg.data)
