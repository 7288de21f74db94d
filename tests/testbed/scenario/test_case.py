import pytest
from helpers import case_of


@pytest.mark.parametrize(("rate", "seconds"), [("10M", 0.2), ("100M", 0.2), ("1G", 0.02), ("1G..10G", 0.002)])
def test_the_least_timeout_follows_the_fastest_link_and_never_the_scale(rate, seconds):
    assert {case_of(topo=f"fat-tree,rate={rate}", scale=scale).rto_min for scale in (1, 500)} == {seconds}
