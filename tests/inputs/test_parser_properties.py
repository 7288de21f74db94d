"""Any input gives a value or an InputError, never another exception."""

import os
from contextlib import suppress
from pathlib import Path

import pytest
from helpers import case_of, write
from hypothesis import given, settings
from hypothesis import strategies as st
from samples import DEMANDS, SIZED, TOPOLOGIES, cdf_mean, sized_flows, switch_rates

from controllers.catalog import POLICIES, policy_class
from inputs import units
from inputs.errors import InputError
from inputs.spec import Spec
from testbed.scenario.files import read_scenario
from topos.catalog import FAMILIES, build_topology
from traffic.catalog import PATTERNS, build_flows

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
SCENARIO = (
    'topo = "fat-tree"\nseed = 1\nfail = ["a1:c1@1s"]\n[[events]]\nlink = "a1:c1"\nat = 2\n'
    "rate = 5\n[compare]\nseeds = 2\n"
)
FLOW_LIST = "src,dst,size,duration,start,rate,path\nh1,h3,1MB,,0,1M,e1 a1 e2\nh2,h1,,2s,1,,\n"
SAMPLES = {
    **{f"net-{name}": (text, build_topology) for name, text in TOPOLOGIES.items()},
    **{name: (text, sized_flows) for name, text in (SIZED | {"paths.csv": FLOW_LIST}).items()},
    **{
        f"rates-{name}": (
            text,
            lambda path, topo=topo: case_of(topo=write(topo, TOPOLOGIES[topo]), traffic=path),
        )
        for name, (topo, text) in DEMANDS.items()
    },
    "latencies.intra": ("a,+1 b,+2 7\nb,+2 a,+1 7\n", build_topology),
    "sizes.txt": ("150\n0 0\n100 0.5\n200 1\n", cdf_mean),
    "s.toml": (SCENARIO, read_scenario),
}
EXAMPLES = int(os.environ.get("FUZZ_EXAMPLES", 50))  # of each sample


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
            st.integers(0, 700),
            st.integers(0, 6),
            st.binary(max_size=3)
            | VALUES.map(str.encode)
            | st.sampled_from([b'"', b",", b";", b"\n", b"[", b"]"]),
        ),
        max_size=4,
    )
)
@settings(max_examples=EXAMPLES)
def test_damaged_files(name, edits):
    text, read = SAMPLES[name]
    data = text.encode()
    for at, length, replacement in edits:
        at %= len(data) + 1
        data = data[:at] + replacement + data[at + length :]
    Path(name).write_bytes(data)
    with suppress(*([InputError] if edits else [])):
        assert read(name) is not None


@given(
    rows=st.lists(
        st.tuples(st.text('ab#", ;1', min_size=1, max_size=3), st.integers(1, 999)), min_size=1, max_size=5
    ),
    delimiter=st.sampled_from(",;\t"),
)
@settings(max_examples=4 * EXAMPLES)
def test_no_row_of_a_table_is_dropped_without_a_word(rows, delimiter):
    lines = [("a", "b", "rate"), *((name, f"s{i}", f"{rate}M") for i, (name, rate) in enumerate(rows))]
    write("net.csv", "\n".join(map(delimiter.join, lines)))
    with suppress(InputError):
        topology = build_topology("net.csv")
        assert switch_rates(topology) == sorted(1e6 * rate for _, rate in rows) or "skipped" in str(
            topology.notes
        )


@pytest.mark.parametrize("name", SIZED)
def test_a_line_that_is_not_a_flow_is_never_passed_over(name):
    lines = SIZED[name].splitlines()
    write(name, "\n".join([*lines[:-1], "what is, this", lines[-1]]))
    with pytest.raises(InputError):
        sized_flows(name)
