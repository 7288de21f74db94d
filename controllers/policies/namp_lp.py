"""NAMP as the paper solves it: an alternating search over linear programs (its Algorithm 1), on HiGHS.

The paper's coefficients N^(2Mt) overflow any float. They only serve to order the values e * k, so the LP
here takes those values themselves as the marginal cost of a port's k-th entry, with the same optimum.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy.optimize import linprog
from scipy.sparse import csr_array

from controllers.group_scheduler import split_at
from controllers.network import Network
from controllers.splits import Group, Split, Splits
from inputs.errors import RunError


def apportion_by_lp(problems: Sequence[tuple[Sequence[float], int]], least: int = 0) -> list[list[int]]:
    """Solve several (steps, total) problems, as `apportion` defines them, in one LP."""
    costs: list[np.ndarray] = []
    rows, owners = [], []
    for row, (steps, total) in enumerate(problems):
        capacity = sum(1 / step for step in steps)
        for step in steps:
            most = math.ceil((total + len(steps)) / (step * capacity)) + 1  # no optimum gives it more
            k = np.arange(least + 1, max(most, least + 1) + 1)
            owners.append(np.full(len(k), len(costs)))
            rows.append(np.full(len(k), row))
            costs.append(k * step * capacity)
    row_of = np.concatenate(rows)
    sums = csr_array((np.ones(len(row_of)), (row_of, np.arange(len(row_of)))))
    totals = [total - least * len(steps) for steps, total in problems]
    solution = linprog(np.concatenate(costs), A_eq=sums, b_eq=totals, bounds=(0, 1), method="highs-ds")
    if not solution.success:
        raise RunError(f"HiGHS did not solve NAMP's linear program: {solution.message}")
    counts = iter(np.rint(np.bincount(np.concatenate(owners), solution.x)).astype(int).tolist())
    return [[least + next(counts) for _ in steps] for steps, _ in problems]


def _link_times(network: Network, group: Group, splits: Splits) -> dict[str, list[float]]:
    """Per switch and next hop, the seconds per bit from there on, under the present splits."""
    per_bit = {group.dst_switch: 0.0}
    times = {}
    for switch in reversed(network.between(group.src_switch, group.dst_switch)):
        split = split_at(network, splits, switch, group.dst_switch)
        times[switch] = [1 / network.rate[link] + per_bit[network.head[link]] for link in split.links]
        per_bit[switch] = max(share * time for share, time in zip(split.shares, times[switch], strict=True))
    return times


def alternate_search(network: Network, group: Group, entries: dict[str, int]) -> Splits:
    """Solve each tier (the paper's x, then its y) with the others fixed, until none improves."""
    hops = network.next_hops(group.dst_switch)
    depth = {group.src_switch: 0}
    tiers: dict[int, list[str]] = {}
    for switch in network.between(group.src_switch, group.dst_switch):
        depth.update({network.head[link]: depth[switch] + 1 for link in hops[switch]})
        if switch in entries:
            tiers.setdefault(depth[switch], []).append(switch)
    splits: Splits = {}
    for _ in range(len(tiers) + 1):
        before = dict(splits)
        for tier in tiers.values():
            times = _link_times(network, group, splits)
            solved = apportion_by_lp([(times[switch], entries[switch]) for switch in tier])
            splits |= {s: Split(hops[s], tuple(weights)) for s, weights in zip(tier, solved, strict=True)}
        if splits == before:
            break
    return splits
