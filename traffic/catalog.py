"""The name table of traffic patterns, and the way from a spec to a flow list."""

from inputs.spec import Params, Spec
from topos.topology import Topology
from traffic.files.flow_list import read_flow_list
from traffic.flows import Flows
from traffic.patterns.bulk import AllToAll, Incast, OneToOne
from traffic.patterns.lognormal import Lognormal
from traffic.patterns.pairings import Permutation, Staggered, Stride
from traffic.patterns.pattern import Pattern
from traffic.patterns.poisson import Poisson
from traffic.patterns.random_senders import RandomSenders

PATTERNS: dict[str, type[Pattern]] = {
    "one-to-one": OneToOne,
    "all-to-all": AllToAll,
    "lognormal": Lognormal,
    "cdf": Poisson,
    "incast": Incast,
    "random": RandomSenders,
    "stride": Stride,
    "permutation": Permutation,
    "staggered": Staggered,
}


def traffic_params(spec: Spec) -> type[Params]:
    return Params if spec.names_a_file(PATTERNS) else spec.lookup(PATTERNS, "traffic pattern")


def build_flows(text: str, topology: Topology, seed: int = 1) -> Flows:
    spec = Spec.parse(text)
    params = spec.params(traffic_params(spec))
    flows = (
        params.build(topology, seed) if isinstance(params, Pattern) else read_flow_list(spec.name, topology)
    )
    flows.check_reachable(topology)
    return flows
