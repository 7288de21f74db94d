"""The real-valued part of `joint`: shares that minimise the sum over links of (bits / rate)^power."""

from collections.abc import Sequence

import numpy as np

from controllers.network import Network
from controllers.splits import Group

Shares = dict[str, dict[int, float]]  # by switch, in order from the source, then by link
_STEPS = 120
_SETTLED = 1e-6


def balance(
    network: Network, groups: Sequence[Group], background: Sequence[float], power: float
) -> list[Shares]:
    """Shift every group's shares towards its cheaper next hops, all at once, until the cost settles."""
    # All groups' shortest-path graphs as one: a node is a switch within one group.
    edges: list[tuple[int, int, int, int]] = []
    injected: list[float] = []
    for group in groups:
        hops = network.next_hops(group.dst_switch)
        switches = network.between(group.src_switch, group.dst_switch)
        node = {switch: len(injected) + i for i, switch in enumerate([*switches, group.dst_switch])}
        injected += [8 * group.demand] + [0.0] * len(switches)
        depth = {group.src_switch: 0}
        for switch in switches:
            for hop in hops[switch]:
                depth[network.head[hop]] = depth[switch] + 1
                edges.append((depth[switch], node[switch], node[network.head[hop]], hop))
    if not edges:
        return [{} for _ in groups]
    table = np.array(edges, dtype=np.int32)
    del edges
    order = np.argsort(table[:, 0], kind="stable")
    depths, tail, head, link = np.ascontiguousarray(table[order].T)
    bounds = np.searchsorted(depths, np.arange(depths[-1] + 2))
    tiers = [slice(bounds[i], bounds[i + 1]) for i in range(len(bounds) - 1)]
    rate, nodes, sources = np.array(network.rate), len(injected), np.array(injected)

    share = 1 / np.bincount(tail, minlength=nodes)[tail]
    carried, via = np.empty(len(link)), np.empty(len(link))
    step, last_cost, unit = 1 / (power - 1), np.inf, 0.0
    for _ in range(_STEPS):
        arriving = sources.copy()
        for tier in tiers:
            carried[tier] = arriving[tail[tier]] * share[tier]
            arriving += np.bincount(head[tier], carried[tier], nodes)
        seconds = (np.bincount(link, carried, len(rate)) + background) / rate
        unit = unit or seconds[link].max()
        cost = ((seconds / unit) ** power).sum()
        if abs(last_cost - cost) < _SETTLED * cost:
            break
        step, last_cost = (step / 2 if cost > last_cost else step), cost
        slope = (seconds / unit + 1e-9) ** (power - 1) / rate
        onward = np.zeros(nodes)
        for tier in reversed(tiers):
            via[tier] = slope[link[tier]] + onward[head[tier]]
            onward += np.bincount(tail[tier], share[tier] * via[tier], nodes)
        share = np.maximum(share * (onward[tail] / via) ** step, 1e-12)
        share /= np.bincount(tail, share, nodes)[tail]

    found = iter(share[np.argsort(order)].tolist())
    return [
        {
            switch: {hop: next(found) for hop in network.next_hops(group.dst_switch)[switch]}
            for switch in network.between(group.src_switch, group.dst_switch)
        }
        for group in groups
    ]
