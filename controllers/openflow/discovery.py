"""Knowledge of the network: which switches, ports and links are really there."""

from collections.abc import Iterable

from controllers.openflow import packets, rules
from controllers.openflow.channel import Channel
from controllers.openflow.wiring import Wiring
from inputs.errors import RunError

Port = tuple[int, int]  # (dpid, port number)


class Discovery:
    def __init__(self, channel: Channel) -> None:
        self.channel = channel
        self.ports: dict[int, set[int]] = {}
        self.peer: dict[Port, Port] = {}

    def add_switch(self, dpid: int, ports: Iterable[int]) -> None:
        self.ports[dpid] = set(ports)
        catch_probes = rules.add(rules.CLASSIFY, 100, {"eth_type": packets.LLDP}, [rules.to_controller()])
        self.channel.send(dpid, [rules.delete(rules.ANY_TABLE), catch_probes])

    def remove_switch(self, dpid: int) -> None:
        self.ports.pop(dpid, None)
        self.peer = {a: b for a, b in self.peer.items() if dpid not in (a[0], b[0])}

    def unlinked_ports(self) -> list[Port]:
        """The ports on which no other switch has been heard."""
        return [
            (dpid, port)
            for dpid, ports in self.ports.items()
            for port in ports
            if (dpid, port) not in self.peer
        ]

    def probe(self, ports: Iterable[Port]) -> None:
        for dpid, port in ports:
            self.channel.send(dpid, [rules.send_out(packets.probe(dpid, port), port)])

    def hear_probe(self, here: Port, frame: bytes) -> bool:
        """Returns whether the probe showed a new link."""
        sender = packets.read_probe(frame)
        if sender is None or sender[0] not in self.ports or self.peer.get(sender) == here:
            return False
        self.peer[sender] = here
        return True

    def missing_links(self, wiring: Wiring) -> list[Port]:
        """The scenario's links not yet seen. A link that leads somewhere else is an error."""
        topology, missing = wiring.topology, []
        for port, link in wiring.link_at.items():
            far = topology.head[link]
            expected = (wiring.dpid[far], wiring.port[link ^ 1]) if far in wiring.dpid else None
            if port in self.peer and self.peer[port] != expected:
                raise RunError(f"port {port[1]} of {topology.tail[link]} should lead to {far}, but does not")
            if port[1] not in self.ports.get(port[0], ()) or (expected and port not in self.peer):
                missing.append(port)
        return missing
