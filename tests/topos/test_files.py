import csv
import json
import re
from pathlib import Path

import networkx as nx
import pytest
from helpers import SHARED, cli, needs_shared, write

from topos.catalog import build_topology
from topos.topology import Cable


@pytest.mark.parametrize("suffix", ["csv", "graphml", "gml", "json"])
def test_an_exported_topology_reads_back(suffix):
    spec = "fat-tree,rate=1G..10G,delay=1us..2ms,queue=50"
    assert cli(f"topo {spec} --seed 3 --out net.{suffix}").status == 0

    def cables(topology):
        return {
            (frozenset(cable[:2]), round(cable.rate), round(cable.delay, 12), cable.queue)
            for cable in topology.cables
        }

    assert cables(build_topology(f"net.{suffix}")) == cables(build_topology(spec, 3))


def test_what_a_graph_file_lacks_or_repeats_is_reported():
    nodes = "".join(
        f'node [ id {i} label "{label}" ]\n' for i, label in enumerate(["New York", "X", "X", "=cmd", "h1x"])
    )
    edges = "".join(
        f"edge [ source {a} target {b} {more} ]\n"
        for a, b, more in [(0, 1, "LinkSpeedRaw 5000000.0"), (0, 1, ""), (2, 2, ""), (2, 3, "")]
    )
    topology = build_topology(write("zoo.gml", f"graph [\n{nodes}{edges}]") + ",rate=2M")
    assert set(topology.switches) == {"New_York", "X", "X_2", "_=cmd", "h1x"}
    assert [topology.rates[link] for link in topology.links_between("New_York", "X")] == [5e6, 2e6]
    for told in ("renamed", "1 self-loop", "2 link(s) give no speed", "3 parts"):
        assert told in "\n".join(topology.notes)


@pytest.mark.parametrize("suffix", ["graphml", "gml", "json"])
def test_a_directed_edge_and_its_reverse_are_one_link(suffix):
    graph = nx.MultiDiGraph()
    for key, (a, b, rate) in enumerate(
        [("A", "B", 1), ("A", "B", 2), ("B", "A", 1), ("B", "C", 3), ("C", "B", 4)]
    ):
        graph.add_edge(a, b, key, rate=rate)
    if suffix == "json":
        write("net.json", json.dumps(nx.node_link_data(graph, edges="links")))
    else:
        getattr(nx, f"write_{suffix}")(graph, f"net.{suffix}")
    topology = build_topology(f"net.{suffix}")
    assert [cable[:3] for cable in topology.cables[:-3]] == [
        ("A", "B", 1e6),
        ("A", "B", 2e6),
        ("B", "C", 3e6),
    ]
    assert [cable.rate_back for cable in topology.cables[:-3]] == [None, None, 4e6]


@pytest.mark.parametrize("saved_as", ["gbk", "utf-8", "utf-16"])
def test_graphml_keeps_its_declared_encoding_and_its_defaults(saved_as):
    text = (
        '<?xml version="1.0" encoding="GBK"?><graphml xmlns="http://graphml.graphdrawing.org/xmlns">'
        '<key id="r" for="edge" attr.name="bw" attr.type="double"><default>40</default></key>'
        '<graph edgedefault="undirected"><node id="北京"/><node id="上海"/>'
        '<edge source="北京" target="上海"/>'
        '<edge source="北京" target="上海"><data key="r">10</data></edge></graph></graphml>'
    )
    Path("net.graphml").write_bytes(text.encode(saved_as))
    cables = build_topology("net.graphml").cables
    assert [cable[:3] for cable in cables[:2]] == [("北京", "上海", 40e6), ("北京", "上海", 10e6)]


def test_null_and_empty_attributes_count_as_absent():
    nodes = [{"id": "A", "label": None}, {"id": "B", "label": " "}, {"id": "pc", "kind": "Host"}]
    links = [
        {"source": "A", "target": "B", "rate": None, "bw": 5, "delay": "", "queue": 20.0},
        {"source": "A", "target": "pc", "queue": None},
    ]
    topology = build_topology(write("net.json", json.dumps({"nodes": nodes, "links": links})))
    assert topology.cables == [Cable("A", "B", 5e6, 0, 20), Cable("A", "pc", 5e6, 0, 100)]
    assert topology.hosts == ["pc"]


def test_a_link_to_an_unlisted_node_is_reported_and_a_copied_link_is_kept():
    link = {"source": "A", "target": "typo", "key": 0}
    write("net.json", json.dumps({"nodes": [{"id": "A"}], "links": [link, link]}))
    edge = '<edge source="A" target="typo"/>'
    write(
        "net.graphml", f'<graphml><graph edgedefault="undirected"><node id="A"/>{edge * 2}</graph></graphml>'
    )
    for topology in map(build_topology, ["net.json", "net.graphml"]):
        assert topology.summary()["switch_links"] == 2
        assert "1 node(s) appear only in links, such as 'typo'" in topology.notes[1]


@needs_shared
def test_every_zoo_file_has_its_published_counts():
    rows = [
        row
        for row in csv.DictReader((SHARED / "SOURCES.tsv").read_text().splitlines(), delimiter="\t")
        if "topologies" in row["file"]
    ]
    assert rows
    for row in rows:
        expected = {key: int(value) for key, value in re.findall(r"(\w+)=(\d+)", row["expected"])}
        topology = build_topology(str(SHARED / row["file"]))
        assert topology.summary() == {
            "switches": expected["nodes"],
            "hosts": expected["nodes"],
            "switch_links": expected["edges"],
            "components": expected["components"],
        }
        missing = re.search(r"(\d+) link\(s\) give no speed", "\n".join(topology.notes))
        assert int(missing[1] if missing else 0) == expected["edges_without_speed"]
