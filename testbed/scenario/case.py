"""A scenario made concrete: its topology, flows and link events, checked before anything starts."""

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from controllers.catalog import AnyPolicy, build_policy, policy_class
from controllers.group_scheduler import GroupScheduler
from controllers.network import LinkChange, Network
from controllers.policy import Flow, SplitPolicy
from controllers.splits import Group
from inputs import limits
from inputs.errors import InputError
from inputs.spec import Params, Spec
from inputs.units import format_time, significant
from testbed.scenario.custom import CustomCode, custom_names
from testbed.scenario.keys import Event, Scenario
from topos.catalog import build_topology, topology_params
from topos.topology import Topology
from traffic.catalog import build_flows, traffic_params
from traffic.flows import Flows
from traffic.senders.transfer import LEAST_RTO

NATURAL_RATE = 100e6


@dataclass
class Case:
    """All that an engine needs. It refers to no file, so it can be sent to another machine."""

    scenario: Scenario
    topology: Topology
    flows: Flows
    changes: list[LinkChange]
    custom: CustomCode | None = None

    @property
    def notes(self) -> list[str]:
        return [*self.topology.notes, *self.flows.notes]

    @property
    def natural_scale(self) -> float:
        """The scale at which no link is faster than those that Linux TCP's timers suit."""
        fastest = max([*self.topology.rates, *(change.rate or 0 for change in self.changes)])
        return max(1.0, fastest / NATURAL_RATE)

    @property
    def rto_min(self) -> float:
        return self.scenario.rto_min or significant(LEAST_RTO / self.natural_scale, 6)

    @property
    def has_fgt(self) -> bool:
        return len(self.groups) > 0 and not self.flows.timed.all()

    def new_policy(self) -> AnyPolicy:
        policies = custom_names(self.custom).policies
        return build_policy(self.scenario.policy, self.topology, self.scenario.seed, policies)

    def check_policy(self) -> None:
        """Raise now what the policy would raise about this network and table size."""
        policy = self.new_policy()
        if isinstance(policy, SplitPolicy):
            GroupScheduler(policy, self.scenario.table_size, self.groups)
        if policy.interval and policy.interval < (least := self._least_seconds() / limits.POLICY_ROUNDS):
            raise InputError(
                f"interval={format_time(policy.interval)} would wake the policy more than "
                f"{limits.POLICY_ROUNDS:,} times; the least interval for this traffic is "
                f"{format_time(significant(least * 1.005))}"
            )

    def _least_seconds(self) -> float:
        """For which the traffic runs, going by the hosts' links alone."""
        flows, ceilings = self.flows, self.flows.ceilings(self.topology)
        alone = np.where(flows.timed, flows.duration, 8 * flows.size / ceilings)
        unpaced = np.where(flows.timed | (flows.rate > 0), 0, alone)
        busiest = (np.bincount(hosts, unpaced).max(initial=0) for hosts in (flows.src, flows.dst))
        return min(max((flows.start + alone).max(initial=0), *busiest), self.scenario.timeout or np.inf)

    @cached_property
    def _grouping(self) -> tuple[list[tuple[str, str]], np.ndarray]:
        return self.flows.groups(self.topology)

    @property
    def group_of(self) -> np.ndarray:
        """Each flow's group, or -1."""
        return self._grouping[1]

    @cached_property
    def groups(self) -> list[Group]:
        """The demands that the scenario declares. A timed flow asks for its ceiling throughout."""
        flows, (pairs, group_of) = self.flows, self._grouping
        demands = np.where(flows.timed, flows.duration * flows.ceilings(self.topology) / 8, flows.size)
        inside = group_of >= 0
        demand = np.bincount(group_of[inside], demands[inside], len(pairs))
        start = np.full(len(pairs), np.inf)
        np.minimum.at(start, group_of[inside], flows.start[inside])
        return [Group(i, *pair, float(demand[i]), float(start[i])) for i, pair in enumerate(pairs)]

    def flow(self, number: int) -> Flow:
        topology, rate = self.topology, float(self.flows.rate[number])
        src, dst = topology.hosts[self.flows.src[number]], topology.hosts[self.flows.dst[number]]
        return Flow(
            number, src, dst, topology.edge_of[src], topology.edge_of[dst], rate if rate > 0 else None
        )

    @cached_property
    def cut_times(self) -> np.ndarray:
        """When each flow loses its last path for good, or infinity. Until then it waits out an outage."""
        cut = np.full(len(self.flows), np.inf)
        network, hosts = Network(self.topology), self.topology.hosts
        if not any(change.up is False for change in self.changes):
            return cut
        pairs, pair_of = np.unique(
            np.column_stack([self.flows.src, self.flows.dst]), axis=0, return_inverse=True
        )
        for change in self.changes:
            network.apply(change)
            connected = np.array([network.connects(hosts[a], hosts[b]) for a, b in pairs])[pair_of.ravel()]
            for number, path in self.flows.pinned.items():
                connected[number] &= network.is_live(path)
            cut = np.where(connected, np.inf, np.minimum(cut, change.time))
        return cut


def _link_change(event: Event, topology: Topology) -> LinkChange:
    text, rank = event.link.strip(), None
    if numbered := re.fullmatch(r"(.*)#([1-9][0-9]{0,5})", text):  # one of several parallel links
        text, rank = numbered[1], int(numbered[2])
    problem: object = "write it as A:B"
    for colon in re.finditer(":", text):  # a name may itself hold a colon
        try:
            a, b = topology.node(text[: colon.start()]), topology.node(text[colon.end() :])
        except InputError as error:
            problem = error
            continue
        links = topology.links_between(a, b)[slice(rank - 1, rank) if rank else slice(None)]
        if links:
            up = None if event.state is None else event.state == "up"
            return LinkChange(event.at, tuple(link ^ way for link in links for way in (0, 1)), up, event.rate)
        neighbours = ", ".join(topology.next_hop_name(link) for link in topology.links_from[a][:12])
        problem = f"there is no such link; {a} is linked to {neighbours}"
    raise InputError(f"link {event.link!r}: {problem}")


def _filled(spec: Spec, model: type[Params] | None, is_file: bool) -> str:
    options = spec.params(model).as_text() if model else spec.options
    return str(Spec(spec.name if is_file else spec.name.lower(), options))


def read_custom(scenario: Scenario) -> CustomCode | None:
    return CustomCode.read(scenario.custom) if scenario.custom else None


def fill_defaults(scenario: Scenario, custom: CustomCode | None) -> Scenario:
    """The same scenario with every parameter of every spec written out."""
    names = custom_names(custom)
    topo, traffic, policy = (Spec.parse(text) for text in (scenario.topo, scenario.traffic, scenario.policy))
    return scenario.changed(
        topo=_filled(topo, topology_params(topo, names.topos), topo.names_a_file({})),
        traffic=_filled(traffic, traffic_params(traffic), traffic.names_a_file({})),
        policy=_filled(policy, policy_class(policy, names.policies).Params, False),
    )


def prepare_network(scenario: Scenario) -> Case:
    """A case without traffic, for networks that the user drives."""
    custom = read_custom(scenario)
    scenario = fill_defaults(scenario, custom)
    topology = build_topology(scenario.topo, scenario.seed, custom_names(custom).topos)
    changes = [_link_change(event, topology) for event in scenario.all_events()]
    return Case(scenario, topology, Flows.of([], []), changes, custom)


def prepare(scenario: Scenario) -> Case:
    case = prepare_network(scenario)
    case.flows = build_flows(case.scenario.traffic, case.topology, case.scenario.seed)
    return case
