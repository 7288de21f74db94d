import pytest
from helpers import cli, model, write


def test_failing_a_switch_fails_all_its_links():
    keys = {"traffic": "all-to-all,flows=1"}
    whole = model(**keys, fail="c1@10ms")
    assert whole.flows.equals(model(**keys, fail=[f"a{n}:c1@10ms" for n in (1, 3, 5, 7)]).flows)
    assert whole.flows.moves.sum() > 0


def test_an_event_changes_the_delay_from_then_on():
    write("net.csv", "a,b,rate\nh1,s1,1G\ns1,s2,1G\ns2,h2,1G\n")
    write("flows.csv", "src,dst,size,start\nh1,h2,1,0\nh1,h2,1,1s\n")
    run = model(
        topo="net.csv", traffic="flows.csv", events=[{"link": "s1:s2", "at": "50ms", "delay": "20ms"}]
    )
    assert list(run.flows.end_s - run.flows.start_s) == pytest.approx([0, 0.04], abs=1e-4)


@pytest.mark.parametrize(
    "flags",
    [
        "--topo fat-tree,loss=1",
        "--topo fat-tree,jitter=1us",
        "--capture a1:c1",
        "--traffic stride,protocol=udp,rate=1M",
        "--policy app.py",
    ],
)
def test_the_model_refuses_what_needs_packets(flags):
    write("app.py", "import ryu\n")
    answer = cli(f"run --engine model {flags}")
    assert (answer.status, "the model has no" in answer.err) == (2, True)
