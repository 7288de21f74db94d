"""The policies' own speed."""

import math
import time
from collections.abc import Iterator

import networkx as nx
import numpy as np

from benchmarks.measuring import Result, faster, run_command, within_memory
from controllers.catalog import build_policy
from controllers.group_scheduler import GroupScheduler
from controllers.policy import Flow, PathPolicy, SplitPolicy
from testbed.scenario.case import prepare
from testbed.scenario.keys import Scenario
from topos.catalog import build_topology

_FLOWS, _PARTS = 1_000_000, 10


def namp() -> Iterator[Result]:
    import controllers.policies.namp_lp  # noqa: F401 - loading SciPy is not part of the LP's time

    seconds = {}
    for solver in ("heap", "lp"):
        case = prepare(
            Scenario(topo="fat-tree,k=8,rate=1G..10G", traffic="all-to-all", policy=f"namp,solver={solver}")
        )
        groups, policy = case.groups, case.new_policy()
        assert isinstance(policy, SplitPolicy)
        began = time.perf_counter()
        GroupScheduler(policy, 4000, groups).start_due(math.inf)
        seconds[solver] = time.perf_counter() - began
    yield faster(
        "NAMP plans k=8 all-to-all (992 groups, 4,000 entries)",
        seconds["heap"],
        seconds["lp"],
        "the LP form",
        20,
    )


def worst_fit() -> Iterator[Result]:
    topology, rng = build_topology("fat-tree,k=16"), np.random.default_rng(1)
    policy, hosts, edge_of = build_policy("worst-fit", topology), topology.hosts, topology.edge_of
    assert isinstance(policy, PathPolicy)
    graph = nx.Graph(topology.graph())
    ours, peer = [], []
    for _ in range(_PARTS):  # in turn, so that both meet the same noise
        src = rng.integers(len(hosts), size=_FLOWS // _PARTS)
        dst, rates = (
            (src + rng.integers(1, len(hosts), len(src))) % len(hosts),
            rng.uniform(1e4, 1e6, len(src)),
        )
        flows = [
            Flow(0, hosts[a], hosts[b], edge_of[hosts[a]], edge_of[hosts[b]], rate)
            for a, b, rate in zip(src, dst, rates.tolist(), strict=True)
        ]
        began = time.perf_counter()
        for flow in flows:
            policy.route(flow)
        ours.append(1e6 * (time.perf_counter() - began) / len(flows))
        began = time.perf_counter()
        for flow in flows[:3000]:
            nx.shortest_path(graph, flow.src, flow.dst)
        peer.append(1e6 * (time.perf_counter() - began) / 3000)
    yield faster(
        "worst-fit per flow, a million on k=16",
        float(np.mean(ours)),
        float(np.mean(peer)),
        "networkx",
        5,
        "µs",
    )
    growth = float(np.mean(ours[-3:]) / np.mean(ours[1:4]))
    yield Result("its time per flow, last tenths over first", f"{growth:.2f}×", "< 1.25×", growth < 1.25)
    usage = run_command(
        "--engine model --topo fat-tree,k=16 --policy worst-fit --traffic "
        "random,senders=10,time=545s,rate=10K..1M"
    )
    yield within_memory(
        f"worst-fit in the model, {usage.meta['summary']['flows']:,} flows on k=16",
        usage.megabytes,
        usage.seconds,
    )
