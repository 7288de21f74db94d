"""Has each host's nftables give its packets, cells or flowlets the labels that the controller chose."""

from collections import defaultdict
from collections.abc import Mapping

from controllers.openflow.wiring import FIRST_SOURCE_PORT, SOURCE_PORT_MASK
from controllers.splits import Group
from controllers.spreading import CELL_BYTES, CYCLE
from inputs.errors import InputError, RunError
from testbed.engines.sandbox.inside.network import EmulatedNetwork
from testbed.engines.sandbox.programs import call
from traffic.senders.namespaces import inside

_FLOW = "ip daddr . ip protocol . th sport . th dport"


class Sprayer:
    def __init__(self, network: EmulatedNetwork) -> None:
        assert network.job.case.spreading
        self._network, self._spreading = network, network.job.case.spreading
        self._tables: set[str] = set()
        case = network.job.case
        self._pairs = set(zip(case.flows.src.tolist(), case.group_of.tolist(), strict=True))
        self._number = {host: number for number, host in enumerate(case.topology.hosts)}

    def _table(self, link: int) -> str:
        job, rules = self._network.job, ["meta protocol != ip accept"]
        if not job.shell:
            rules.append(f"th sport & {SOURCE_PORT_MASK} != {FIRST_SOURCE_PORT} accept")
        if self._spreading.gap:  # a flow keeps its number for as long as its packets refresh it
            rules.append(
                f"update @turns {{ {_FLOW} timeout {job.flowlet_ms}ms : numgen random mod {CYCLE} }}"
            )
            rules.append(f"meta mark set {_FLOW} map @turns")
        key = "ipv4_addr . inet_proto . inet_service . inet_service"
        return f"""table netdev t{link} {{
            map groups {{ type ipv4_addr : verdict; }}
            map turns {{ type {key} : mark; flags dynamic,timeout; size 1000000; }}
            chain out {{
                type filter hook egress device "{self._network.interfaces[link]}" priority 0;
                {"; ".join(rules)}; ip daddr vmap @groups
            }}
        }}"""

    def _rule(self, labels: list[str]) -> str:
        count, spreading = len(labels), self._spreading
        turn, step = {
            "packet": (f"numgen {'random' if spreading.order == 'random' else 'inc'} mod {count}", 1),
            "cell": (f"tcp sequence & {(count - 1) * CELL_BYTES}", CELL_BYTES),
            "flowlet": (f"meta mark & {count - 1}", 1),
        }[spreading.per]
        turns = ", ".join(f"{number * step} : {label}" for number, label in enumerate(labels))
        return f"ether saddr set {labels[0] if count == 1 else f'{turn} map {{ {turns} }}'}"

    def relabel(self, cycles: Mapping[Group, list[str]]) -> None:
        network, topology = self._network, self._network.topology
        scripts: defaultdict[str, list[str]] = defaultdict(list)
        for group, labels in (each for each in cycles.items() if each[1]):
            chain, rule = f"g{group.id}", self._rule(labels)
            ways = ", ".join(
                f"{network.wiring.ip[far]} : goto {chain}" for far in topology.hosts_at[group.dst_switch]
            )
            for host in topology.hosts_at[group.src_switch]:
                if network.job.shell or (self._number[host], group.id) in self._pairs:
                    table = f"netdev t{topology.uplink[host]}"
                    scripts[host] += [f"{verb} chain {table} {chain}" for verb in ("add", "flush")]
                    scripts[host] += [
                        f"add rule {table} {chain} {rule}",
                        f"add element {table} groups {{ {ways} }}",
                    ]
        for host, lines in scripts.items():
            table = "" if host in self._tables else self._table(topology.uplink[host])
            try:
                with inside(network.namespaces[host]):
                    call("nft", "--file", "-", lines=[table, *lines])
            except RunError as error:
                if self._tables:
                    raise
                raise InputError(
                    f"per= needs the egress hook of nftables; try --engine virtual ({error})"
                ) from None
            self._tables.add(host)
