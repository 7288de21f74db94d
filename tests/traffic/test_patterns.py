from collections import Counter

import numpy as np
import pytest
from helpers import case_of, model, write


def pairs(case):
    return Counter(zip(case.flows.src.tolist(), case.flows.dst.tolist(), strict=True))


def test_one_to_one_is_the_namp_papers():
    assert pairs(case_of(traffic="one-to-one")) == {(0, 14): 25, (0, 15): 25, (1, 14): 25, (1, 15): 25}


@pytest.mark.parametrize(("k", "groups", "per_group"), [(4, 56, 20), (6, 306, 45), (8, 992, 80)])
def test_all_to_all_has_the_namp_papers_groups(k, groups, per_group):
    case = case_of(topo=f"fat-tree,k={k}", traffic="all-to-all")
    assert [group.demand for group in case.groups] == [per_group * 1e6] * groups
    assert set(pairs(case).values()) == {5}


def test_lognormal_fills_every_group_with_fanned_out_requests():
    case = case_of(traffic="lognormal,flows=200,sigma=1,fanout=3")
    assert set(np.bincount(case.group_of)) == {200}
    logs = np.log(case.flows.size)
    assert (logs.mean(), logs.std()) == pytest.approx((7, 1), abs=0.05)
    assert case.flows.size.mean() == pytest.approx(case.flows.facts["distribution_mean_bytes"], rel=0.05)
    assert np.median(list(Counter(zip(case.flows.dst, case.flows.start, strict=True)).values())) == 3


def test_random_senders_are_always_busy_and_send_to_other_switches():
    case = case_of(topo="hypercube", traffic="random,time=60s")
    flows = case.flows
    for instant in (0.5, 17.3, 59.9):
        live = (flows.start <= instant) & (instant < flows.start + flows.duration)
        assert set(np.bincount(flows.src[live])) == {8}
    assert (case.group_of >= 0).all()
    assert (case_of(topo="hypercube", traffic="random,time=60s,local=true").group_of < 0).any()


def test_pairings():
    assert set(pairs(case_of(traffic="stride,step=3"))) == {(i, (i + 3) % 16) for i in range(16)}
    shuffled = case_of(traffic="permutation").flows
    assert sorted(shuffled.dst) == list(range(16))
    assert (shuffled.src != shuffled.dst).all()
    assert set(pairs(case_of(traffic="incast"))) == {(i, 15) for i in range(15)}
    flows = case_of(topo="fat-tree,k=16", traffic="staggered,edge=0.5,pod=0.3").flows
    assert (flows.src // 8 == flows.dst // 8).mean() == pytest.approx(0.5, abs=0.05)
    assert (flows.src // 64 == flows.dst // 64).mean() == pytest.approx(0.8, abs=0.05)


def test_cdf_arrivals_load_the_host_links_as_stated():
    write("sizes.txt", "1000 0\n100000 1\n")
    run = model(traffic="cdf,file=sizes.txt,flows=8000,load=0.3")
    assert run.links[run.links.a.str.startswith("h")].utilization.mean() == pytest.approx(0.3, rel=0.05)


def test_millions_of_short_flows_do_not_drift():
    topo = "leaf-spine,leaves=2,spines=1,hosts_per_leaf=1"
    flows = case_of(topo=topo, traffic="random,senders=1,duration=250us").flows
    assert (len(flows), flows.start[-1]) == (4_800_000, 599.99975)


def test_arrivals_load_the_fabric_as_stated():
    topo = "leaf-spine,leaves=4,spines=2,hosts_per_leaf=8"
    run = model(topo=topo, traffic="cdf,name=web-search,flows=8000,load=0.3,of=fabric")
    assert run.links[run.links.b.str.startswith("s")].utilization.mean() == pytest.approx(0.3, rel=0.1)


@pytest.mark.parametrize(
    ("name", "mean"), [("web-search", 1.7e6), ("data-mining", 12.7e6), ("hadoop", 120e3)]
)
def test_the_known_distributions_have_their_published_means(name, mean):
    facts = case_of(traffic=f"cdf,name={name}").flows.facts
    assert facts["distribution_mean_bytes"] == pytest.approx(mean, rel=0.02)
