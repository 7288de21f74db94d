"""Hedera's estimate of natural demand: what each TCP flow would get if only host links limited it."""

from collections.abc import Sequence

import numpy as np

from controllers.network import Network
from controllers.policy import Flow


def natural_demands(network: Network, flows: Sequence[Flow]) -> list[float]:
    """In bit/s. The paper's iteration converges to the max-min fair shares of the host links."""
    uplink = network.topology.uplink
    sends = np.array([uplink[flow.src] for flow in flows], dtype=int)
    receives = np.array([uplink[flow.dst] ^ 1 for flow in flows], dtype=int)
    spare = np.array(network.rate)
    demands = np.zeros(len(flows))
    rising = np.arange(len(flows))
    while len(rising):
        out, back = sends[rising], receives[rising]
        fair = spare / np.maximum(1, np.bincount(np.concatenate([out, back]), minlength=len(spare)))
        offer = np.minimum(fair[out], fair[back])
        # A link on which no flow is held lower by its other end is full at its fair share.
        lowest = np.full(len(spare), np.inf)
        np.minimum.at(lowest, out, offer)
        np.minimum.at(lowest, back, offer)
        full = lowest >= fair * (1 - 1e-12)
        settled = full[out] | full[back]
        demands[rising[settled]] = offer[settled]
        for links in (out, back):
            spare -= np.bincount(links[settled], offer[settled], len(spare))
        rising = rising[~settled]
    return demands.tolist()
