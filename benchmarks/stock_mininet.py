"""In a sandbox, stock Mininet with TCLink builds, starts and removes a fat-tree; prints the seconds."""

import sys
import time
from functools import partial

from mininet.link import TCLink
from mininet.net import Mininet
from mininet.node import OVSSwitch
from mininet.topo import Topo

from testbed.engines.sandbox.inside.ovs import OpenVSwitch
from testbed.engines.sandbox.programs import call
from topos.catalog import build_topology


def main(spec: str) -> None:
    topology, topo = build_topology(spec), Topo()
    for number, switch in enumerate(topology.switches, 1):
        topo.addSwitch(switch, dpid=f"{number:016x}")
    for host in topology.hosts:
        topo.addHost(host)
    for cable in topology.cables:
        topo.addLink(cable.a, cable.b, bw=10)
    call("mount", "-t", "tmpfs", "tmpfs", "/run")
    call("ip", "link", "set", "lo", "up")
    datapath = "kernel" if OpenVSwitch().kernel_datapath else "user"
    call("ovs-vsctl", "init")
    Mininet.inited = True  # its initialisation would change sysctls of the whole machine
    began = time.perf_counter()
    net = Mininet(
        topo, link=TCLink, switch=partial(OVSSwitch, datapath=datapath, batch=True), controller=None
    )
    net.start()
    net.stop()
    print(time.perf_counter() - began)


if __name__ == "__main__":
    main(sys.argv[1])
