"""The forwarding manager: turns a policy's decisions into rules."""

from collections.abc import Callable, Sequence
from itertools import count, product
from typing import Any

from controllers.network import Network, Path
from controllers.openflow import packets, rules
from controllers.openflow.channel import Channel
from controllers.openflow.hashing import hash_bases
from controllers.openflow.rules import CLASSIFY, DEFAULT, EQUAL, MULTIPATH, ROUTE, Match
from controllers.openflow.wiring import FIRST_SOURCE_PORT, SOURCE_PORT_MASK, TCP, UDP, FlowKey, Wiring
from controllers.policy import Flow
from controllers.splits import Group, Split, Splits

# Priorities in the ROUTE table.
_FLOW, _GROUP, _LOCAL, _RESET, _NEW, _PASSING = 50, 40, 30, 25, 20, 10
_GROUP_COOKIES = 1 << 62
_IP = {"eth_type": packets.IPV4}


def flow_cookie(flow: Flow) -> int:
    return flow.id + 1


def group_cookie(group: Group) -> int:
    return _GROUP_COOKIES + group.id


class Forwarding:
    def __init__(
        self,
        channel: Channel,
        wiring: Wiring,
        network: Network,
        seed: int,
        declared: set[int] | None,
        by_label: bool,
    ) -> None:
        """`declared` holds the protocols of an experiment's flows. With None, the policy routes all IPv4."""
        self.channel, self.wiring, self.network = channel, wiring, network
        self.topology = wiring.topology
        self._routed: list[Match] = [_IP]  # the traffic that the policy decides on
        if declared is not None:
            ports = (FIRST_SOURCE_PORT, SOURCE_PORT_MASK)
            self._routed = [
                {**_IP, "ip_proto": p, "tcp_src" if p == TCP else "udp_src": ports} for p in sorted(declared)
            ]
        self._declared = declared is not None
        self._has_udp = declared is None or UDP in declared
        self.bases = hash_bases(network.switches, seed)
        self._hashed = rules.HASH_LABEL if by_label else rules.HASH_FLOW
        self._default_hops: dict[tuple[str, str], tuple[int, ...]] = {}
        self._equal_tags: dict[tuple[int, ...], int] = {}
        self._tags = count()

    def _send(self, switch: str, *messages: bytes) -> None:
        self.channel.send(self.wiring.dpid[switch], messages)

    def _deliver(self, host: str) -> list[Any]:
        return rules.deliver(self.wiring.mac[host], self.wiring.port[self.topology.uplink[host] ^ 1])

    def install_base(self, per_flow: bool, switches: Sequence[str]) -> None:
        """On switches that hold no rules."""
        for switch in switches:
            self._install_base(per_flow, switch)
        emptied = set(switches)
        self._default_hops = {key: hops for key, hops in self._default_hops.items() if key[0] not in emptied}
        self._equal_tags = {
            k: tag for k, tag in self._equal_tags.items() if self.network.tail[k[0]] not in emptied
        }
        self.update_default_routes()

    def _install_base(self, per_flow: bool, switch: str) -> None:
        self._send(switch, rules.add(CLASSIFY, 1, _IP, goto=ROUTE), rules.add(ROUTE, 0, {}, goto=DEFAULT))
        if self._has_udp:
            self._send(
                switch, rules.add(CLASSIFY, 2, {**_IP, "ip_proto": UDP}, rules.expose_udp_ports(), goto=ROUTE)
            )
        # Hashing makes the switch cache each flow apart. Otherwise a new flow's first packets could
        # hit another's cached verdict, in the moment before the cache learns of the new rule.
        apart = [rules.hash_into(1, 0)] if per_flow else []
        for routed in self._routed if per_flow else ():
            self._send(switch, rules.add(ROUTE, _PASSING, routed, apart, goto=DEFAULT))
        for host in self.topology.hosts_at.get(switch, ()):
            self._send(
                switch, rules.add(DEFAULT, 3, {**_IP, "ipv4_dst": self.wiring.ip[host]}, self._deliver(host))
            )
        for own in map(rules.subnet, self.wiring.subnets.get(switch, ())):
            for routed in self._routed:
                self._send(
                    switch,
                    rules.add(ROUTE, _NEW, {**routed, "ipv4_src": own}, [*apart, rules.to_controller()]),
                )
            if per_flow:
                self._watch_connections(switch, own)
            else:
                self._send(switch, rules.add(ROUTE, _LOCAL, {**_IP, "ipv4_dst": own}, goto=DEFAULT))

    def _watch_connections(self, switch: str, own: tuple[str, str]) -> None:
        for flag in (packets.SYN, packets.FIN, packets.RST):
            match = {**_IP, "ip_proto": TCP, "ipv4_src": own, "tcp_flags": (flag, flag)}
            if flag == packets.RST and self._declared:
                # Each straggler of an ended flow draws a reset without ACK, which is no news in a run.
                self._send(switch, rules.add(ROUTE, _RESET, match, goto=DEFAULT))
                match["tcp_flags"] = (flag | packets.ACK,) * 2
            # A SYN is only cached apart, so that the packets after it are not sent to the controller too.
            copy = [] if flag == packets.SYN else [rules.to_controller()]
            self._send(switch, rules.add(CLASSIFY, 10 + flag, match, copy, goto=ROUTE))

    def update_default_routes(self) -> None:
        for dst, switch in product(self.topology.edge_switches, self.network.switches):
            links = self.network.next_hops(dst).get(switch, ())
            if self._default_hops.get((switch, dst), ()) == links:
                continue
            self._default_hops[switch, dst] = links
            for far in map(rules.subnet, self.wiring.subnets[dst]):
                # Unrouted traffic hashes by its hosts only, which keeps the switch's cache small.
                kinds = [(1, _IP, rules.HASH_HOSTS), *((2, kind, self._hashed) for kind in self._routed)]
                for priority, kind, fields in kinds:
                    self._default_route(switch, priority, {**kind, "ipv4_dst": far}, links, fields)

    def _default_route(
        self, switch: str, priority: int, match: Match, links: tuple[int, ...], fields: int
    ) -> None:
        ports = [self.wiring.port[link] for link in links]
        if len(links) < 2:
            self._send(switch, rules.add(DEFAULT, priority, match, [rules.output(port) for port in ports]))
            return
        if links not in self._equal_tags:
            self._equal_tags[links] = next(self._tags)
            self._send(switch, *rules.slot_rules(EQUAL, self._equal_tags[links], ports))
        hashing = rules.hash_into(len(links), self.bases[switch], fields)
        self._send(
            switch, rules.add(DEFAULT, priority, match, [hashing], goto=EQUAL, tag=self._equal_tags[links])
        )

    def _group_rules(self, group: Group, switch: str, split: Split | None, idle_timeout: int) -> None:
        subnets = self.wiring.subnets
        for src, dst, routed in product(subnets[group.src_switch], subnets[group.dst_switch], self._routed):
            rule = rules.add(
                ROUTE,
                _GROUP,
                {**routed, "ipv4_src": rules.subnet(src), "ipv4_dst": rules.subnet(dst)},
                [rules.hash_into(sum(split.weights), self.bases[switch], self._hashed)] if split else [],
                goto=MULTIPATH if split else DEFAULT,
                tag=group.id,
                cookie=group_cookie(group),
                idle_timeout=idle_timeout if switch == group.src_switch else 0,
            )
            self._send(switch, rule)

    def install_group(self, group: Group, splits: Splits, idle_timeout: int = 0) -> None:
        """All but the first switch's rule, which `open_group` adds once the others are in place."""
        cookie = group_cookie(group)
        for switch, split in splits.items():
            for value, bits, link in split.suffix_rules:
                match = {"metadata": group.id, **({"reg0": (value, (1 << bits) - 1)} if bits else {})}
                self._send(
                    switch,
                    rules.add(
                        MULTIPATH, 1 + bits, match, [rules.output(self.wiring.port[link])], cookie=cookie
                    ),
                )
            if not split.suffix_rules:
                ports = [self.wiring.port[link] for link in split.entry_links()]
                self._send(switch, *rules.slot_rules(MULTIPATH, group.id, ports, cookie))
            if switch != group.src_switch:
                self._group_rules(group, switch, split, idle_timeout)

    def open_group(self, group: Group, splits: Splits, idle_timeout: int = 0) -> None:
        self._group_rules(group, group.src_switch, splits.get(group.src_switch), idle_timeout)

    def remove_group(self, group: Group, splits: Splits) -> None:
        for switch in {group.src_switch, *splits}:
            self._send(
                switch, rules.delete(ROUTE, group_cookie(group)), rules.delete(MULTIPATH, group_cookie(group))
            )

    def install_path(
        self, flow: Flow, key: FlowKey, path: Path, idle_timeout: int, then: Callable[[bytes], None]
    ) -> None:
        """Install the later hops. Once they are in place, `then` is handed the first hop's rule to send."""
        match, cookie = rules.match_flow(key), flow_cookie(flow)
        actions = [*([rules.output(self.wiring.port[link])] for link in path), self._deliver(flow.dst)]
        later = self.topology.switches_on(flow.src_switch, path)[1:]
        for switch, action in zip(later, actions[1:], strict=True):
            self._send(switch, rules.add(ROUTE, _FLOW, match, action, cookie=cookie))
        first = rules.add(ROUTE, _FLOW, match, actions[0], cookie=cookie, idle_timeout=idle_timeout)
        self.channel.when_applied([self.wiring.dpid[switch] for switch in later], lambda: then(first))

    def pin(self, flow: Flow, key: FlowKey, path: Path) -> None:
        self.install_path(flow, key, path, 0, lambda first: self._send(flow.src_switch, first))

    def remove_flow(self, flow: Flow, switches: set[str]) -> None:
        message = rules.delete(ROUTE, flow_cookie(flow))
        for switch in switches:
            self._send(switch, message)
