"""Ordinary files that could be taken for something else."""

import pytest
from helpers import cli, write
from samples import cdf_mean, sized_flows, switch_rates

from inputs.errors import InputError
from topos.catalog import build_topology

GRAPHML = '<graphml><key id="u" attr.name="{}"/><key id="r" attr.name="capacity"/><graph>{}</graph></graphml>'


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("a;b;rate\nx;y;2.400\n", "line 2: rate: '2.400' is ambiguous"),
        ("a,b,rate\nx,y,1\ny,x,2\n", r"lines 2 and 3.*reverse=merge.*reverse=parallel"),
        ("a,b,rate\nx,y,1\ny,x,1\ny,z,1\n", "listed both ways, but y - z"),
        ("a,b,rate\nx,y,1\n#7,y,1\n", "line 3: .* a comment or a name"),
        ("a,b,rate\nx,y,40000000000\n", "line 2: .* as in 40G"),
        ("a,b,rate,delay\nx,y,1,3\n", "line 2: .* write 3ms"),
        ("x,y,100\ny,z,100\n", "line 1: .* no header"),
        ("x,y,1\na,b,rate\ny,z,1\n", "line 1: a row stands above the header"),
        ("a,b,rate,rate (Gb/s)\nx,y,1,2\n", "appears twice"),
        (GRAPHML.format("", '<node id="x"/><node id="x"/>'), "the id 'x' is given to two nodes"),
        (GRAPHML.format("", '<node id="rack"><graph/></node>'), "nested in 'rack'"),
        ('graph [ node [ id 1 ] node [ id 1 label "y" ] ]', "the id '1' is given to two nodes"),
        ('{"nodes": [], "links": [{"source": 1, "target": 2, "bw": 1, "bw": 2}]}', "'bw' is given twice"),
        ("NODES 1\nlabel x y\nA 0 0\nB 0 0\nEDGES 0\n", "line 4: .* do the counts match"),
    ],
)
def test_a_doubtful_topology_is_refused(text, cause):
    with pytest.raises(InputError, match=cause):
        build_topology(write("net.txt", text))


@pytest.mark.parametrize(
    ("text", "rates"),
    [
        ("a,b,rate\nx,y,1\ny,x,1\n", [1e6]),
        ("a,b,rate\nx,y,1\nx,y,1\n", [1e6, 1e6]),
        ('a,b,rate\n# the lab, as wired in May\n"#7",y,1\n', [1e6]),
        ("From;To;Bandwidth [Gbps]\nx;y;2,5\ny;z;1.000,5\n", [2.5e9, 1000.5e9]),
        ("graph [ node [ id 1 ] node [ id 2 ] edge [ source 1 target 2 bw 4e+04 ] ]", [4e10]),
        (
            GRAPHML.format(
                "capacity_unit",
                '<data key="u">Gbps</data><edge source="x" target="y"><data key="r">4</data></edge>',
            ),
            [4e9],
        ),
    ],
)
def test_rates(text, rates):
    assert switch_rates(build_topology(write("net.txt", text))) == rates


def test_other_names_for_a_value_are_read_and_the_rest_is_reported():
    topology = build_topology(write("net.csv", "a,b,bw,Latency (us),max_queue_size,owner\nx,y,1,30,7,me\n"))
    assert topology.cables[0][:5] == ("x", "y", 1e6, 30e-6, 7)
    assert "ignored the column 'owner'" in "\n".join(topology.notes)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('src,dst,size,note\nh1,h2,1,"19 inch\nh2,h3,1,x\n', "line 2: a quote opens"),
        ('src,dst,size,note\nh1,h2,1,"19\nh2,h3,1,x\nh3,h4,1,21"\n', "line 2: a quote opens"),
        ("src,dst,bytes,duration\nh1,h2,5,1s\n", "line 2: a flow needs either"),
        ("src,dst,size\nh1,h2,2Gb\n", "'2Gb' may be bits or bytes"),
        ("0 5\n5 0\n", "may be a size or a rate"),
        ("Nodes 16\nConnections 2\n0->1 start 0 size 1\n", "Connections is 2, but it lists 1"),
        ("3\n0 1 3 100 5 0\n", "counts 3 flows, but ends after 1"),
    ],
)
def test_doubtful_traffic_is_refused(text, cause):
    with pytest.raises(InputError, match=cause):
        sized_flows(write("flows.txt", text))


@pytest.mark.parametrize(
    ("text", "mean"),
    [
        ("size pdf cdf\n0 0 0\n100 0.5 0.5\n300 0.5 1\n", 125),
        (",size,cdf\n0,0,0.0\n1,100,0.5\n2,300,1.0\n", 125),
        ("cdf,size (MB)\n0,0\n0.5,100\n1,300\n", 125e6),
        ("0KB 0%\n1KB 50%\n3000 100%\n", 1250),
    ],
)
def test_size_distributions(text, mean):
    assert cdf_mean(write("sizes.txt", text)) == pytest.approx(mean)


def test_three_unnamed_columns_are_ns2s_only_if_the_second_is_1():
    with pytest.raises(InputError, match="add a header"):
        cdf_mean(write("sizes.txt", "0 0 0\n100 0.5 0.5\n300 0.5 1\n"))


def test_an_interval_that_would_never_end_is_refused():
    assert "the least interval" in cli("run --engine model --traffic stride --policy mlb,interval=2ns").err


@pytest.mark.slow
def test_a_very_long_path_is_routed_and_reported():
    line = "".join(f"s{i},s{i + 1},1G\n" for i in range(1200))
    write("line.csv", f"a,b,rate\nh1,s0,1G\nh2,s1200,1G\n{line}")
    found = cli("run --engine model --topo line.csv --traffic one-to-one,flows=1 --policy mlb --json").json()
    assert (found["summary"]["hops_mean"], found["faults"]) == (1202, [])


@pytest.mark.parametrize("read", [build_topology, sized_flows])
def test_a_damaged_matrix_is_refused_as_a_matrix(read):
    with pytest.raises(InputError, match="line 3: 'n/a' is not a number"):
        read(write("m.csv", ",A,B,C\nA,0,10,0\nB,10,0,n/a\nC,0,20,0\n"))


def test_a_cdf_that_lost_its_first_probability_does_not_begin_with_a_mean():
    with pytest.raises(InputError, match="line 2: 1 number"):
        cdf_mean(write("sizes.csv", "size,cdf\n100,\n1500,0.25\n20000,1\n"))
