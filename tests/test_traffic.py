import csv
import re
from collections import Counter

import numpy as np
import pytest
from helpers import SHARED, case_of, cli, model, needs_shared, write

from topos.errors import InputError
from traffic.size_cdf import read_cdf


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


@pytest.mark.parametrize(
    ("text", "dialect", "mean"),
    [
        ("0 0\n100 0.5\n300 1\n", "probabilities", 125),
        ("0 0\n100 50\n300 100\n", "percentages", 125),
        ("size;p\r\n0;0\r\n100;0,5\r\n\r\n300;1\r\n", "probabilities", 125),
        ("0,0\n100,0.5\n300,1\n", "probabilities", 125),
        ("2 1 0\n2 1 0.5\n4 1 1\n", "ns-2", 2.5 * 1460),
        ("200\n100 0.5\n300 1\n", "mean on the first line", 200),
    ],
)
def test_cdf_dialects(text, dialect, mean):
    notes = []
    cdf = read_cdf(write("sizes.txt", text), notes)
    assert cdf.mean == pytest.approx(mean)
    assert dialect in notes[0]
    assert cdf.draw(np.random.default_rng(1), 20_000).mean() == pytest.approx(mean, rel=0.02)


@pytest.mark.parametrize(
    ("text", "cause"),
    [("0 0\n9 0.9\n", "line 2: the CDF ends at 0.9"), ("5 0.5\n4 1\n", "line 2: .* must not fall")],
)
def test_a_broken_cdf_is_refused(text, cause):
    with pytest.raises(InputError, match=cause):
        read_cdf(write("sizes.txt", text), [])


@needs_shared
def test_published_cdfs_have_their_means():
    rows = [
        row
        for row in csv.DictReader((SHARED / "SOURCES.tsv").read_text().splitlines(), delimiter="\t")
        if row["file"].startswith("cdf")
    ]
    assert rows
    for row in rows:
        answer = cli(["traffic", f"cdf,file={SHARED / row['file']}", "--json"])
        if "INCOMPLETE" in row["expected"]:
            assert answer.status == 2
            assert "must reach 1" in answer.err
            continue
        kind = "step" if "Homa" in row["expected"] else "linear"
        mean, unit = re.search(rf"mean_{kind}=([\d.]+) (\w+)", row["expected"]).groups()
        assert answer.json()["distribution_mean_bytes"] == pytest.approx(
            float(mean) * (1460 if unit == "packets" else 1), rel=1e-4
        )


@pytest.mark.parametrize("spec", ["lognormal,flows=2", "random,senders=1,time=9s,rate=1M..9M"])
def test_an_exported_flow_list_reads_back(spec):
    assert cli(f"traffic {spec} --out flows.csv").status == 0
    made, read = case_of(traffic=spec).flows, case_of(traffic="flows.csv").flows
    for column in ("src", "dst", "start", "size", "duration", "rate"):
        np.testing.assert_array_equal(getattr(made, column), getattr(read, column))


@pytest.mark.parametrize("spec", ["all-to-all,flows=1", "random,senders=1,time=9s"])
def test_a_runs_flows_replay_on_their_paths_under_any_policy(spec):
    first = model(topo="fat-tree,rate=1G..10G", traffic=spec, policy="namp", out="first")
    again = model(topo="fat-tree,rate=1G..10G", traffic="first/flows.csv", policy="spf")
    assert list(again.flows.path) == list(first.flows.path)
    np.testing.assert_allclose(again.flows.throughput_mbps, first.flows.throughput_mbps, rtol=1e-6)
