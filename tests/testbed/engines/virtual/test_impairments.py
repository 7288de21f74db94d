"""Loss, jitter, UDP and captures, against what the links were told to do."""

import struct
from pathlib import Path

import pytest
from helpers import virtual, write
from scipy import stats

pytestmark = pytest.mark.virtual


def line(**middle):
    columns, values = ",".join(middle), ",".join(map(str, middle.values()))
    return write("net.csv", f"a,b,{columns}\nh1,s1,100M\ns1,s2,{values}\ns2,h2,100M\n")


def test_a_link_loses_its_share_of_udp_packets_and_jitters_them():
    flows = write("flows.csv", "src,dst,duration,rate,protocol\nh1,h2,10s,20M,udp\n")
    run = virtual(topo=line(rate="100M", loss="1%", delay="1ms", jitter="100us"), traffic=flows)
    sent = round(10 * 20e6 / 8 / 1472)
    assert stats.binomtest(round(run.flows.loss[0] * sent), sent, 0.01).pvalue > 0.001
    assert run.flows.jitter_s[0] == pytest.approx(2 / 3 * 100e-6, rel=0.15)  # of two uniform draws


def test_each_direction_has_its_rate_and_events_change_delay_and_loss():
    rows = "h1,h2,1s,20M,udp,0\nh2,h1,1s,20M,udp,0\nh1,h2,1s,4M,udp,3s\n"
    flows = write("flows.csv", f"src,dst,duration,rate,protocol,start\n{rows}")
    event = {"link": "s1:s2", "at": "2s", "loss": "30%", "delay": "5ms"}
    run = virtual(topo=line(rate="10M", rate_back="5M"), traffic=flows, events=[event])
    assert list(run.flows.throughput_mbps[:2]) == pytest.approx([9.72, 4.86], rel=0.02)
    assert run.flows.loss[2] == pytest.approx(0.3, abs=0.07)


@pytest.mark.parametrize("policy", ["ecmp", "worst-fit"])
def test_udp_flows_between_two_hosts_take_every_path(policy):
    flows = write("flows.csv", "src,dst,duration,rate,protocol\n" + "h1,h16,1s,1M,udp\n" * 40)
    run = virtual(topo="fat-tree,rate=100M", traffic=flows, policy=policy)
    assert (run.flows.path.nunique(), run.flows.loss.max()) == (4, 0)


def test_a_capture_holds_the_links_packets_from_the_first():
    run = virtual(topo=line(rate="10M"), traffic="one-to-one,flows=1,size=100KB", capture="s1:s2", out="r")
    data, at, frames = Path("r/capture-s1-s2.pcap").read_bytes(), 24, []
    while at < len(data):
        kept, length = struct.unpack_from("=II", data, at + 8)
        frames += [(data[at + 16 + 47], length)] * (data[at + 28 : at + 30] == b"\x08\x00")
        at += 16 + kept
    assert frames[0][0] == 0x02  # the SYN
    assert sum(length for _, length in frames) == pytest.approx(run.links.bytes[2:4].sum(), rel=0.01)
