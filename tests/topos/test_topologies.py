from collections import Counter

import networkx as nx
import pytest
from helpers import model, write

from inputs.errors import InputError
from topos.catalog import build_topology


@pytest.mark.parametrize("k", [2, 4, 6, 8])
def test_fat_tree_has_a_path_through_every_core(k):
    topology = build_topology(f"fat-tree,k={k}")
    assert topology.summary() == {
        "switches": 5 * k * k // 4,
        "hosts": k**3 // 4,
        "switch_links": k**3 // 2,
        "components": 1,
    }
    assert {len(topology.links_from[switch]) for switch in topology.switches} == {k}
    paths = list(nx.all_shortest_paths(topology.graph(), "h1", topology.hosts[-1]))
    assert len({path[3] for path in paths}) == len(paths) == k * k // 4


def test_hypercube_is_the_papers():
    topology = build_topology("hypercube")
    kinds = Counter(cable.a[0] + cable.b[0] for cable in topology.cables)
    assert kinds == {"cc": 80, "ec": 32, "he": 64}
    for edge in topology.edge_switches:
        a, b = (int(topology.head[link][1:]) - 1 for link in topology.switch_links_from[edge])
        assert a ^ b == 0b1111
    assert set(Counter(topology.pod_of.values()).values()) == {2}


def test_rates_come_from_the_seed_and_host_rate_leaves_the_others_alone():
    first, again, other = (build_topology("fat-tree,rate=1G..10G", seed).cables for seed in (1, 1, 2))
    assert first == again != other
    assert all(1e9 <= cable.rate <= 1e10 for cable in first)
    assert {cable.rate for cable in first[32:]} == {1e10}
    assert build_topology("fat-tree,rate=1G..10G,host_rate=1G..10G").cables[:32] == first[:32]


def test_parallel_links_both_carry_traffic():
    write("net.csv", "a,b,rate\nh1,s1,10G\ns1,s2,1G\ns1,s2,3G\ns2,h2,10G\n")
    run = model(topo="net.csv", traffic="one-to-one,flows=400", policy="wcmp")
    assert dict(zip(run.splits.next_hop, run.splits.intended_share, strict=True)) == {
        "s2": 0.25,
        "s2#2": 0.75,
    }
    assert run.summary["fgt_max_s"] < 1.15 * run.summary["bound_s"]


def test_traffic_between_parts_is_refused_by_name():
    write("net.csv", "a,b,rate\nA,B,1\nC,D,1\n")
    with pytest.raises(InputError, match=r"no path from h1 \(on A\) to h4 \(on D\)"):
        model(topo="net.csv")
