import math
from itertools import product

import networkx as nx
import numpy as np
import pytest
from helpers import SHARED, case_of, cli, model, needs_shared, write
from hypothesis import given
from hypothesis import strategies as st

from controllers.group_scheduler import GroupScheduler
from controllers.network import Network
from controllers.policies.apportion import apportion
from controllers.policies.ideal_weights import max_flow
from controllers.policies.namp_lp import apportion_by_lp
from controllers.policies.niagara import entry_curve, least_imbalance_weights, spend_entries
from controllers.policies.niagara_suffix import suffix_curve, suffix_split
from controllers.policies.wcmp import Reduction, fit_table
from controllers.splits import Group
from testbed.scenario.planning import plan_splits
from topos.catalog import build_topology

IDEALS = st.lists(st.integers(1, 30), min_size=2, max_size=4).map(tuple)


def compositions(total, parts, least=0):
    return [c for c in product(range(least, total + 1), repeat=parts) if sum(c) == total]


def papers_example():
    """Figure 2 of the NAMP paper: 9 Gbit over next hops of 0.1, 0.2 and 1 Gb/s."""
    fast = [("h1", "in"), ("x", "mid"), ("y", "mid"), ("z", "mid"), ("mid", "out"), ("out", "h2")]
    write(
        "net.csv", "a,b,rate\nin,x,100\nin,y,200\nin,z,1000\n" + "".join(f"{a},{b},10000\n" for a, b in fast)
    )
    return "--topo net.csv --traffic one-to-one,flows=1,size=1.125GB"


@pytest.mark.parametrize(
    ("policy", "entries", "seconds"),
    [
        ("namp", [0, 1, 5], 9),
        ("namp,solver=lp", [0, 1, 5], 9),
        ("niagara", [1, 1, 4], 15.3),
        ("wcmp", [1, 1, 4], 15.3),
        ("ecmp", [1, 1, 1], 30.6),
    ],
)
def test_the_namp_papers_example(policy, entries, seconds):
    plan = cli(f"plan {papers_example()} --policy {policy} --table-size 6 --json").json()
    (group,) = plan["groups"]
    assert group["splits"] == {"in": dict(zip("xyz", entries, strict=True))}
    assert group["predicted_s"] == pytest.approx(seconds)
    assert plan["entries"] == {"in": sum(entries)}


@needs_shared
def test_the_example_as_published():
    files = ["--topo", SHARED / "examples/namp-links.csv", "--traffic", SHARED / "examples/namp-flows.csv"]
    (group,) = cli(["plan", *files, "--policy", "namp", "--table-size", 6, "--json"]).json()["groups"]
    assert (group["splits"], group["predicted_s"]) == ({"s0": {"s1": 0, "s2": 1, "s3": 5}}, 9)


@pytest.mark.parametrize("solver", ["heap", "lp"])
@pytest.mark.parametrize(
    ("k", "entries", "seed"), [(4, 1 + seed % 7, seed) for seed in range(14)] + [(6, 3, 1), (6, 2, 2)]
)
def test_namp_equals_brute_force_on_equation_2(solver, k, entries, seed):
    case = case_of(
        topo=f"fat-tree,k={k},rate=1G..10G", policy=f"namp,solver={solver}", table_size=entries, seed=seed
    )
    (group,), half, network = case.groups, k // 2, Network(case.topology)
    b = np.array(
        [
            [network.rate[link] for link in path]
            for path in network.shortest_paths(group.src_switch, group.dst_switch)
        ]
    )
    first, rest = (1 / b[:, 0]).reshape(half, half), (1 / b[:, 1:]).sum(axis=1).reshape(half, half)
    options = np.array(compositions(entries, half)) / entries
    best = min(
        (x[:, None] * (first + np.array(y) * rest)).max()
        for x in options
        for y in product(options, repeat=half)
    )
    assert plan_splits(case)["groups"][0]["predicted_s"] == pytest.approx(8 * group.demand * best, rel=1e-9)


@given(st.lists(st.floats(0.01, 100), min_size=1, max_size=4), st.integers(4, 9), st.integers(0, 1))
def test_apportion_equals_brute_force(steps, total, least):
    def costs(counts):
        return sorted((step * count for step, count in zip(steps, counts, strict=True)), reverse=True)

    best = min(costs(counts)[0] for counts in compositions(total, len(steps), least))
    for counts in (apportion(steps, total, least), apportion_by_lp([(steps, total)], least)[0]):
        assert sum(counts) == total
        assert min(counts) >= least
        assert costs(counts)[0] == pytest.approx(best)


@pytest.mark.parametrize(
    ("limit", "weights"),
    [(1.5, (1, 1, 1, 1)), (1.2, (1, 1, 1, 2)), (1.15, (1, 1, 2, 3)), (1.1, (2, 2, 3, 4))],
)
def test_wcmp_reduces_as_its_paper_does(limit, weights):
    reduction = Reduction((2, 2, 3, 5))
    assert reduction.weights(reduction.size(limit)) == weights


@given(IDEALS, st.integers(4, 9))
def test_wcmp_has_the_least_oversubscription_that_fits(ideal, entries):
    def oversubscription(weights):
        return max(y * sum(ideal) / (x * sum(weights)) for x, y in zip(ideal, weights, strict=True))

    best = min(
        oversubscription(c)
        for size in range(len(ideal), entries + 1)
        for c in compositions(size, len(ideal), 1)
    )
    (weights,) = fit_table([ideal], entries)
    assert sum(weights) <= entries
    assert oversubscription(weights) <= best + 0.0021


def test_a_tight_table_leaves_out_the_lightest_ports():
    assert fit_table([(1, 5, 4), (9, 1, 2)], 3) == [(0, 1, 1), (1, 0, 0)]


@pytest.mark.parametrize("seed", range(4))
def test_max_flow_equals_networkx(seed):
    topology = build_topology("hypercube,rate=1G..10G", seed)
    network, graph = Network(topology), nx.DiGraph()
    for path in nx.all_shortest_paths(topology.graph(), "e1", "e2"):
        for a, b in nx.utils.pairwise(path):
            graph.add_edge(a, b, capacity=topology.rates[topology.links_between(a, b)[0]])
    assert max_flow(network, "e1", "e2") == pytest.approx(nx.maximum_flow_value(graph, "e1", "e2"))


@given(IDEALS)
def test_niagara_has_the_least_imbalance(ideal):
    def imbalance(weights):
        return sum(max(0, y / sum(weights) - x / sum(ideal)) for x, y in zip(ideal, weights, strict=True))

    for size, promised in entry_curve(ideal):
        assert imbalance(least_imbalance_weights(ideal, size)) == pytest.approx(promised, abs=1e-9)
        if size < 10:
            assert promised == pytest.approx(min(map(imbalance, compositions(size, len(ideal), 1))), abs=1e-9)


def test_niagara_spends_entries_on_the_larger_demand():
    curve = entry_curve((1, 3))
    assert spend_entries([curve, curve], [1, 10], 6) == [2, 4]


def test_niagaras_suffix_rules_halve_and_halve_again():
    assert [value for _, value in suffix_curve((1, 2, 3))[:4]] == pytest.approx(
        [1 / 2, 1 / 6, 1 / 24, 1 / 96]
    )


@given(IDEALS, st.integers(1, 8))
def test_suffix_rules_match_the_weights_that_they_claim(ideal, rules):
    split = suffix_split(tuple(range(len(ideal))), ideal, rules)
    slots = [
        max(
            (rule for rule in split.suffix_rules if slot % 2**rule.bits == rule.value),
            key=lambda rule: rule.bits,
        ).link
        for slot in range(sum(split.weights))
    ]
    assert tuple(np.bincount(slots, minlength=len(ideal))) == split.weights
    assert split.entries <= rules


@pytest.mark.parametrize("policy", ["namp", "wcmp", "niagara", "joint"])
def test_a_late_group_leaves_running_ones_alone_and_inherits_freed_entries(policy):
    case = case_of(topo="fat-tree,rate=1G..10G", policy=policy)
    early, late, last = (Group(i, "e1", dst, 1e6, start=i) for i, dst in enumerate(["e4", "e6", "e8"]))
    scheduler = GroupScheduler(case.new_policy(), 12, [early, late, last])
    held = dict(scheduler.start_due(0)[early])
    assert list(scheduler.start_due(1)) == [late]
    assert scheduler.live[early] == held
    left = scheduler.tables.free("e1")
    assert left >= 1
    scheduler.end(early)
    assert scheduler.tables.free("e1") == left + held["e1"].entries
    taken = scheduler.start_due(math.inf)[last]["e1"].entries
    assert (
        taken == left + held["e1"].entries
        if policy in ("namp", "joint")
        else taken <= left + held["e1"].entries
    )


def test_a_table_too_small_names_the_switch_and_the_size_that_fits():
    line = "plan --traffic all-to-all --json --table-size"
    answer = cli(f"{line} 11 --policy namp")
    assert answer.status == 2
    assert "at switch a1, so the smallest size that fits is 12" in answer.err
    assert max(cli(f"{line} 12 --policy namp").json()["entries"].values()) == 12
    assert cli(f"{line} 1 --policy ecmp").status == 0


@pytest.mark.slow
def test_joint_beats_namp_and_wcmp_and_nears_the_bound():
    keys = {"topo": "fat-tree,k=4,rate=1G..10G", "traffic": "all-to-all", "table_size": 200}
    summaries = {
        p: [model(policy=p, seed=seed, **keys).summary for seed in range(1, 21)]
        for p in ("joint", "namp", "wcmp")
    }

    def mean(policy, key):
        return np.exp(np.mean([np.log(summary[key]) for summary in summaries[policy]]))

    assert mean("joint", "fgt_p80_s") <= 0.82 * mean("namp", "fgt_p80_s")
    assert mean("joint", "fgt_p80_s") <= 0.93 * mean("wcmp", "fgt_p80_s")
    assert 1 <= mean("joint", "fgt_max_s") / mean("joint", "bound_s") <= 1.2


def test_spf_keeps_one_path_per_group_and_with_hashed_ties_uses_every_uplink():
    idle = {}
    for tie in ("lowest", "hash"):
        run = model(topo="hypercube,hosts_per_edge=1", traffic="all-to-all,flows=3", policy=f"spf,tie={tie}")
        assert (run.flows.groupby("group").path.nunique() == 1).all()
        uplinks = run.links[run.links.a.str.startswith("e") & run.links.b.str.startswith("c")]
        idle[tie] = (uplinks.bytes == 0).sum()
    assert idle["hash"] == 0 < idle["lowest"]


def test_joint_that_knows_the_flows_comes_within_a_few_per_cent_of_the_bound():
    keys = {"topo": "fat-tree,k=4,rate=1G..10G", "traffic": "all-to-all", "table_size": 200}
    runs = [model(policy="joint,knows=flows", seed=seed, **keys) for seed in (1, 2, 3)]
    assert np.mean([run.meta["last_end_s"] / run.summary["bound_s"] for run in runs]) < 1.06
    assert max(max(run.meta["peak_entries"].values()) for run in runs) <= 200
