"""The worst-fit paper's integer program (equations 1 to 3), solved by HiGHS on small cases."""

import ctypes
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import pandas as pd
from scipy.optimize import Bounds, LinearConstraint, milp

from controllers.catalog import build_policy
from controllers.network import Network
from controllers.policy import PathPolicy
from inputs.errors import RunError
from testbed.papers.worst_fit.load import FITS
from testbed.scenario.case import Case, prepare
from testbed.scenario.keys import Scenario

# Fast host links, since no routing changes their load.
SMALL_CASE = Scenario(
    topo="fat-tree,k=4,rate=1G,host_rate=10G", traffic="random,senders=2,duration=1s,time=1s,rate=20M..300M"
)


@contextmanager
def _muted() -> Iterator[None]:
    """Whatever its options, HiGHS prints debugging lines from C, which would spoil `--json`."""
    sys.stdout.flush()
    with open(os.dup(1), "wb") as kept, open(os.devnull, "wb") as nowhere:
        os.dup2(nowhere.fileno(), 1)
        try:
            yield
        finally:
            ctypes.CDLL(None).fflush(None)
            os.dup2(kept.fileno(), 1)


def _optimum(case: Case) -> float:
    network, flows = Network(case.topology), [case.flow(number) for number in range(len(case.flows))]
    columns = [
        (flow, path) for flow in flows for path in network.shortest_paths(flow.src_switch, flow.dst_switch)
    ]
    load, chosen = np.zeros((len(network.rate), len(columns) + 1)), np.zeros((len(flows), len(columns) + 1))
    for column, (flow, path) in enumerate(columns):
        links = list(case.topology.host_to_host(flow.src, flow.dst, path))
        load[links, column] = (flow.rate or 0) / np.array(network.rate)[links]
        chosen[flow.id, column] = 1
    load[:, -1] = -1  # the last column is the greatest load
    is_load = np.eye(len(columns) + 1)[-1]
    constraints = [LinearConstraint(load, ub=0), LinearConstraint(chosen, 1, 1)]
    with _muted():
        solution = milp(is_load, constraints=constraints, integrality=1 - is_load, bounds=Bounds(0, np.inf))
    if not solution.success:
        raise RunError(f"HiGHS did not solve the integer program: {solution.message}")
    return float(solution.mip_dual_bound)


def max_loads(seed: int) -> dict[str, float]:
    """The busiest link's load under each fit, and the least that any routing can have."""
    case = prepare(SMALL_CASE.changed(seed=seed))
    loads = {"optimum": _optimum(case)}
    for fit in FITS:
        policy, carried = build_policy(fit, case.topology), np.zeros(len(case.topology.rates))
        assert isinstance(policy, PathPolicy)
        for flow in map(case.flow, range(len(case.flows))):
            carried[list(case.topology.host_to_host(flow.src, flow.dst, policy.route(flow)))] += (
                flow.rate or 0
            )
        loads[fit] = float((carried / case.topology.rates).max())
    return loads


def measure(seed: int) -> dict[str, pd.DataFrame]:
    return {"optimum": pd.DataFrame([max_loads(seed)])}
