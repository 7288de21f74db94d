from itertools import islice

import networkx as nx
import pytest
from helpers import case_of, model

XPANDER = "xpander,degree=6,lift=4,hosts_per_switch=6"


@pytest.mark.parametrize("topo", ["jellyfish,switches=20", "xpander,lift=4"])
def test_an_expander_is_regular_connected_and_drawn_from_the_seed(topo):
    first, second = (case_of(topo=f"{topo},degree=4", seed=seed).topology for seed in (1, 2))
    graph = nx.Graph(first.graph().subgraph(first.switches))
    assert len(graph) == 20 and {d for _, d in graph.degree} == {4} and nx.is_connected(graph)
    assert first.cables != second.cables


def test_ksp_takes_each_of_the_k_shortest_paths():
    keys = {"topo": "jellyfish", "traffic": "one-to-one,flows=200,size=1KB"}
    paths = model(**keys, policy="ksp,k=6").flows.path.unique()
    ends = paths[0].split()[0], paths[0].split()[-1]
    shortest = islice(nx.shortest_simple_paths(nx.Graph(case_of(**keys).topology.graph()), *ends), 6)
    assert sorted(len(path.split()) for path in paths) == list(map(len, shortest))


def test_vlb_wins_between_adjacent_racks_and_loses_on_uniform_traffic():
    def over_ecmp(traffic):
        vlb, ecmp = (model(topo=XPANDER, traffic=traffic, policy=policy) for policy in ("vlb", "ecmp"))
        return vlb.summary["makespan_s"] / ecmp.summary["makespan_s"]

    assert over_ecmp("one-to-one,flows=300") < 1 / 2
    assert over_ecmp("permutation,flows=8,size=1MB") > 1.1
