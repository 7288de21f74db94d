"""Mininet's own classes with their hands tied: they keep their books as ever, and do nothing."""

import sys
from collections.abc import Callable
from typing import Any

from topos.scripts import inert
from topos.scripts.inert import nothing, returning

SHAPE_KEYS = ("bw", "delay", "jitter", "loss", "max_queue_size")
# Keys that are honoured, or that change nothing of the network.
_LINK_KEYS = {*SHAPE_KEYS, "ip", "mac", "key", "use_htb", "txo", "rxo", "gro", "up"}
_NODE_KEYS = {"ip", "mac", "isSwitch", "batch", "listenPort", "inNamespace", "protocols", "cores", "sched"}
_USING_THE_NETWORK = ("stop", "ping", "pingFull", "iperf", "runCpuLimitTest", "configLinkStatus", "monitor")


def _patch(target: object, **values: object) -> None:
    for name, value in values.items():
        setattr(target, name, value)


def _from_script() -> bool:
    return not sys._getframe(2).f_globals["__name__"].startswith("mininet.")


def _commanding(result: Callable[[], object]) -> Callable[..., object]:
    def command(node: Any, *words: object, **_: object) -> object:
        if _from_script():
            inert.asked_for(node.name, *words)
        return result()

    return command


def _ended_process() -> inert.Process:
    process = inert.Process()
    inert.commands.pop()
    return process


class Recording:
    """`on_use` is called when a script begins to use the network that it has built."""

    def __init__(self, on_use: Callable[[], None]) -> None:
        self.networks: list[Any] = []
        self.started = False
        self._on_use = on_use
        self._tie_programs()
        self._tie_nodes()
        self._tie_links()
        self._tie_network()

    def _start(self, *_: object) -> None:
        self.started = True

    def _use(self, *_: object, **__: object) -> float:
        self.started = True
        self._on_use()
        return 0.0

    def _tie_programs(self) -> None:
        """First, since the other modules copy these names."""
        from mininet import util

        def run(*words: object, **_: object) -> str:
            if _from_script():
                inert.asked_for(*words)
            return ""

        _patch(
            util, run=run, quietRun=run, checkRun=run, errRun=returning(("", "", 0)), numCores=returning(1)
        )
        _patch(
            util,
            errFail=util.errRun,
            fixLimits=nothing,
            waitListening=returning(True),
            pmonitor=returning(()),
        )
        from mininet import clean, moduledeps, term

        _patch(moduledeps, pathCheck=nothing, moduleDeps=nothing)
        _patch(term, makeTerm=returning([]), makeTerms=returning([]), runX11=nothing)
        _patch(clean.Cleanup, cleanup=staticmethod(nothing))
        _patch(clean, cleanup=nothing)

    def _tie_nodes(self) -> None:
        from mininet import node, nodelib

        quiet, as_class = _commanding(str), staticmethod(returning(True))
        _patch(node.Node, cmd=quiet, cmdPrint=quiet, sendCmd=quiet, popen=_commanding(_ended_process))
        _patch(node.Node, pexec=_commanding(lambda: ("", "", 0)), checkSetup=as_class)
        _patch(
            node.Node, startShell=nothing, waitOutput=returning(""), monitor=returning(""), sendInt=nothing
        )
        _patch(
            node.CPULimitedHost, __init__=node.Node.__init__, config=node.Node.config, popen=node.Node.popen
        )
        _patch(nodelib.NAT, config=node.Node.config)
        _patch(node.OVSSwitch, OVSVersion="2.10", batchStartup=staticmethod(lambda switches, **_: switches))
        for kind in [*vars(node).values(), *vars(nodelib).values()]:
            if isinstance(kind, type) and issubclass(kind, node.Node):
                _patch(kind, stop=nothing, terminate=nothing, checkListening=nothing, isAvailable=as_class)
                _patch(kind, start=self._start if issubclass(kind, node.Switch) else nothing)
                _patch(kind, connected=returning(True), setCPUFrac=nothing)
        default_dpid = node.Switch.defaultDpid

        def any_dpid(switch: Any, dpid: str | None = None) -> str | None:
            return default_dpid(switch, dpid) if dpid or any(map(str.isdigit, switch.name)) else None

        _patch(node.Switch, defaultDpid=any_dpid)

    def _tie_links(self) -> None:
        from mininet import link

        def shape(interface: Any, **options: Any) -> dict[str, Any]:
            if any(options.get(key) is not None for key in SHAPE_KEYS):
                interface.shape = {key: options.get(key) for key in SHAPE_KEYS}
            return link.Intf.config(interface, **options)

        _patch(link.TCIntf, config=shape, tc=returning(""))
        for kind in (link.Link, link.OVSLink):
            _patch(kind, makeIntfPair=staticmethod(nothing))

    def _tie_network(self) -> None:
        from mininet import cli, net

        create = net.Mininet.__init__

        def created(network: Any, *arguments: Any, **options: Any) -> None:
            self.networks.append(network)
            create(network, *arguments, **options)

        _patch(net.Mininet, __init__=created, inited=True, randMac=staticmethod(nothing), startTerms=nothing)
        _patch(net.Mininet, waitConnected=returning(True), **dict.fromkeys(_USING_THE_NETWORK, self._use))
        _patch(cli.CLI, __init__=lambda *_, **__: self._use() or None)

    def build(self, topo: Any) -> None:
        """As `mn --link tc` would."""
        from mininet.link import TCLink
        from mininet.net import Mininet

        network = Mininet(link=TCLink, controller=None)
        for names, add in ((topo.hosts(), network.addHost), (topo.switches(), network.addSwitch)):
            for name in names:
                add(str(name), **topo.nodeInfo(name))
        for a, b, options in topo.links(sort=True, withInfo=True):
            if str(a) not in network or str(b) not in network:
                raise ValueError(f"the link {a} - {b} names a node that was never added")
            network.addLink(**options | {end: str(options[end]) for end in ("node1", "node2")})
        network.configHosts()

    def record(self) -> dict[str, Any]:
        """The last network, as plain data."""
        from mininet.node import Switch

        network = self.networks[-1]
        if not network.built and network.topo and not network.links:
            network.build()
        nodes = [*network.hosts, *network.switches]
        made_by_hand = (interface.link for node in nodes for interface in node.intfList() if interface.link)
        links = dict.fromkeys([*network.links, *made_by_hand])
        interfaces = [each for link in links for each in (link.intf1, link.intf2)]
        for host in network.hosts:  # a script that never builds has not handed its addresses out
            if (first := host.intfs and host.defaultIntf()) and not first.ip:
                first.ip, first.mac = host.params.get("ip"), first.mac or host.params.get("mac")
        return {
            "switches": {node.name: node.dpid for node in nodes if isinstance(node, Switch)},
            "hosts": [node.name for node in nodes if not isinstance(node, Switch)],
            "routers": [node.name for node in network.hosts if _forwards(node.name)],
            "ends": [_end(interface) for interface in interfaces],
            "commands": inert.commands,
            "ignored": {
                "link option(s)": _unused(interfaces, _LINK_KEYS),
                "node option(s)": _unused(nodes, _NODE_KEYS),
                "option(s) of links that are no TCLink, as Mininet does:": [
                    key
                    for i in interfaces
                    if not hasattr(i, "shape")
                    for key in SHAPE_KEYS
                    if i.params.get(key)
                ],
                "interface(s) of the machine": [
                    i.name for node in nodes for i in node.intfList() if not i.link and i.name != "lo"
                ],
                "NAT, which is a plain host here:": [h.name for h in network.hosts if hasattr(h, "subnet")],
            },
        }


def _forwards(host: str) -> bool:
    return any(c.startswith(f"{host} ") and "ip_forward" in c and "=0" not in c for c in inert.commands)


def _unused(things: list[Any], used: set[str]) -> list[str]:
    return [key for thing in things for key, value in thing.params.items() if value and key not in used]


def _end(interface: Any) -> dict[str, Any]:
    place = {"node": interface.node.name, "port": interface.node.ports[interface]}
    return place | {"ip": interface.ip, "mac": interface.mac} | getattr(interface, "shape", {})
