"""Any input gives a value or an InputError, never another exception."""

from contextlib import suppress
from pathlib import Path

import pytest
from helpers import case_of
from hypothesis import given, settings
from hypothesis import strategies as st

from controllers.catalog import POLICIES, policy_class
from inputs import units
from inputs.errors import InputError
from inputs.spec import Spec
from testbed.scenario.files import read_scenario
from topos.catalog import FAMILIES, build_topology
from traffic.catalog import PATTERNS, build_flows
from traffic.files.size_cdf import read_cdf

VALUES = st.sampled_from(
    [
        "0",
        "1",
        "2",
        "3",
        "-1",
        "0.5",
        "1e999",
        "1e-999",
        "nan",
        "inf",
        "999999999",
        "1G",
        "1MB",
        "2s",
        "1..2",
        "2..1",
        "..",
        "true",
        "²",
        "\0",
    ]
) | st.text(max_size=4)
SAMPLES = {
    "net.csv": "a,b,rate,delay,queue\nh1,s1,1G,1ms,5\ns1,s2,1..2,0,5\nh2,s2,3,0,5\n",
    "net.gml": (
        'graph [ node [ id 0 label "a" ] node [ id 1 label "b" ] edge [ source 0 target 1 LinkSpeedRaw '
        "5.0 ] ]"
    ),
    "net.json": '{"nodes": [{"id": "a"}, {"id": 2}], "links": [{"source": "a", "target": 2, "rate": 5}]}',
    "net.graphml": (
        '<graphml xmlns="http://graphml.graphdrawing.org/xmlns"><graph><node id="a"/><node '
        'id="b"/><edge source="a" target="b"/></graph></graphml>'
    ),
    "flows.csv": "src,dst,size,duration,start,rate,path\nh1,h3,1MB,,0,1M,e1 a1 e2\nh2,h1,,2s,1,,\n",
    "sizes.txt": "150\n0 0\n100 0.5\n200 1\n",
    "s.toml": (
        'topo = "fat-tree"\nseed = 1\nfail = ["a1:c1@1s"]\n[[events]]\nlink = "a1:c1"\nat = 2\n'
        "rate = 5\n[compare]\nseeds = 2\n"
    ),
}


def read(name):
    if name == "flows.csv":
        return build_flows(name, build_topology("fat-tree"))
    return (
        read_cdf(name, [])
        if name == "sizes.txt"
        else read_scenario(name)
        if name == "s.toml"
        else build_topology(name)
    )


@st.composite
def specs(draw, keys_by_name):
    name = draw(st.sampled_from(sorted(keys_by_name)))
    keys = draw(st.lists(st.sampled_from([*keys_by_name[name], "x"]), max_size=3))
    return ",".join([name, *(f"{key}={draw(VALUES)}" for key in keys)])


@given(st.text() | st.from_regex(r"[-+]?[0-9.e]{1,8} ?[a-zA-Z/]{0,4}", fullmatch=True))
@settings(max_examples=300)
def test_quantities(text):
    for parse in (units.parse_rate, units.parse_size, units.parse_time, units.parse_count):
        with suppress(InputError):
            assert 0 <= parse(text) <= 1e15


@given(st.floats(1, 1e7))
def test_a_formatted_quantity_reads_back_exactly(value):
    assert units.parse_rate(units.format_rate(value)) == value
    assert units.parse_time(units.format_time(value / 1e6)) == value / 1e6


@given(specs({name: list(family.model_fields) for name, family in FAMILIES.items()}) | st.text())
@settings(max_examples=300)
def test_topology_specs(text):
    with suppress(InputError):
        assert build_topology(text).hosts


@given(specs({name: list(pattern.model_fields) for name, pattern in PATTERNS.items()}) | st.text())
@settings(max_examples=300)
def test_traffic_specs(text):
    with suppress(InputError):
        flows = build_flows(text, build_topology("fat-tree"))
        assert (flows.src != flows.dst).all()
        assert ((flows.size >= 1) != (flows.duration > 0)).all()


@given(specs({name: list(policy_class(Spec(name, {})).Params.model_fields) for name in POLICIES}) | st.text())
@settings(max_examples=300)
def test_policy_specs(text):
    with suppress(InputError):
        assert case_of(policy=text, traffic="incast").new_policy().network


@pytest.mark.parametrize("name", SAMPLES)
@given(
    edits=st.lists(
        st.tuples(
            st.integers(0, 200),
            st.integers(0, 6),
            st.binary(max_size=3)
            | VALUES.map(str.encode)
            | st.sampled_from([b'"', b",", b";", b"\n", b"[", b"]"]),
        ),
        max_size=4,
    )
)
@settings(max_examples=200)
def test_damaged_files(name, edits):
    data = SAMPLES[name].encode()
    for at, length, replacement in edits:
        at %= len(data) + 1
        data = data[:at] + replacement + data[at + length :]
    Path(name).write_bytes(data)
    with suppress(*([InputError] if edits else [])):
        assert read(name) is not None
