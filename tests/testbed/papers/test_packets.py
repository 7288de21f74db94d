import numpy as np
import pytest

from testbed.papers.packets import END, PacketSimulator
from testbed.papers.worst_fit.load import mmpp_arrivals

COUNT = 400_000


def one_queue(load, sizes, buffer=np.inf):
    simulator = PacketSimulator(np.ones(1), 0.0, buffer)
    simulator.follow_paths(np.array([[0, END]]))
    simulator.load(np.random.default_rng(1).exponential(1 / load, COUNT).cumsum(), sizes, np.zeros(COUNT))
    simulator.run()
    return simulator


@pytest.mark.parametrize("load", [0.3, 0.8])
def test_m_m_1_and_m_d_1(load):
    exponential = np.random.default_rng(2).exponential(1, COUNT)
    assert one_queue(load, exponential).transit_times().mean() == pytest.approx(1 / (1 - load), rel=0.03)
    assert one_queue(load, 1.0).transit_times().mean() == pytest.approx(1 + load / (2 * (1 - load)), rel=0.03)


def test_a_link_without_a_buffer_loses_what_erlang_says():
    assert one_queue(0.5, 1.0, buffer=1).dropped / COUNT == pytest.approx(0.5 / 1.5, rel=0.02)


def test_packets_under_way_survive_the_next_load():
    simulator = PacketSimulator(np.array([1.0, 0.5]), 0.25)
    simulator.follow_paths(np.array([[0, 1, END]]))
    simulator.load(np.array([0.0]), 1.0, np.zeros(1))
    simulator.run(1)
    simulator.load(np.array([1.0]), 1.0, np.zeros(1))
    simulator.run()
    assert sorted(simulator.transit_times()) == [3.5, 4.5]


def test_hop_by_hop_routing_loops_as_often_as_its_table_says():
    simulator = PacketSimulator(np.full(4, np.inf), 1.0)
    simulator.load(np.arange(20_000.0), 1.0, np.zeros(20_000))
    simulator.route_hop_by_hop(np.array([0, 1, 1, 2]), np.array([1, 0, 2, 1]), np.random.default_rng(1))
    simulator.set_next_hops(np.array([[1], [0.25], [0.75], [0]]))
    simulator.run()
    assert simulator.packets["looped"].mean() == pytest.approx(0.25, abs=0.01)
    assert simulator.transit_times().mean() == pytest.approx(2 / 0.75, rel=0.02)


def test_modulated_arrivals_keep_their_mean_and_are_burstier_than_poisson():
    times, _ = mmpp_arrivals(np.array([50.0]), np.array([True]), 4000.0, 1.0, 0.8, np.random.default_rng(1))
    counts = np.bincount(times.astype(int))
    assert counts.mean() == pytest.approx(50, rel=0.04)
    assert counts.var() > 10 * counts.mean()
