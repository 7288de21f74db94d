"""Cheocherngngarn et al.'s experiment: fill a fat-tree with flows, and send packets along their paths."""

import numpy as np
import pandas as pd
from pydantic import Field

from controllers.catalog import build_policy
from controllers.policies.fit import FitPolicy
from controllers.policy import Flow
from inputs.spec import Count, Duration, Params, Rate, RateRange, SizeRange, Time, random_stream
from testbed.engines.model.tiers import machine_code
from testbed.papers.packets import END, PacketSimulator
from topos.catalog import build_topology

PATTERNS = {"uniform": None, "70% in-pod": 0.7}
FITS = ("worst-fit", "first-fit", "best-fit")
_PACKETS_AT_ONCE = 3_000_000


class LoadSettings(Params):
    k: Count
    rate: Rate
    delay: Time
    buffer: SizeRange
    packet: SizeRange
    demand: RateRange
    headroom: float = Field(ge=0, lt=1)
    loads: list[float]
    time: Duration
    burst: Duration
    burstiness: float = Field(ge=0, le=1)
    seeds: Count


def draw_pairs(src: np.ndarray, k: int, in_pod: float | None, rng: np.random.Generator) -> np.ndarray:
    """Each source's destination: any other host, or with probability `in_pod` one of its own pod."""
    hosts, pod = k**3 // 4, k**2 // 4
    if in_pod is None:
        return (src + rng.integers(1, hosts, len(src))) % hosts
    first = src - src % pod
    near = first + (src + rng.integers(1, pod, len(src))) % pod
    return np.where(rng.random(len(src)) < in_pod, near, (first + rng.integers(pod, hosts, len(src))) % hosts)


@machine_code
def _admissible(
    src: np.ndarray, dst: np.ndarray, demand: np.ndarray, hosts: int, capacity: float
) -> np.ndarray:
    sending, receiving, fits = np.zeros(hosts), np.zeros(hosts), np.zeros(len(src), np.bool_)
    for flow in range(len(src)):
        if max(sending[src[flow]], receiving[dst[flow]]) + demand[flow] <= capacity:
            sending[src[flow]] += demand[flow]
            receiving[dst[flow]] += demand[flow]
            fits[flow] = True
    return fits


@machine_code
def mmpp_arrivals(
    per_second: np.ndarray,
    high: np.ndarray,
    seconds: float,
    burst: float,
    burstiness: float,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """Times and flows of packets. A flow alternates between 1 ± `burstiness` times its rate; `high` is its
    state."""
    room = int((1 + burstiness) * per_second.sum() * seconds * 1.05) + 1000
    times, flows, count = np.empty(room), np.empty(room, np.int32), 0
    for flow in range(len(per_second)):
        now = 0.0
        while True:
            sending = per_second[flow] * (1 + burstiness if high[flow] else 1 - burstiness)
            now += rng.exponential(1 / (sending + 1 / burst))
            if now >= seconds:
                break
            if rng.random() * (sending + 1 / burst) >= sending:
                high[flow] = not high[flow]
            elif count < room:
                times[count], flows[count] = now, flow
                count += 1
    return times[:count], flows[:count]


def _delays(
    settings: LoadSettings, links: int, paths: np.ndarray, demand: np.ndarray, rng: np.random.Generator
) -> dict[str, float]:
    """Mean delay in µs over the last two thirds of the time, and over each of those thirds."""
    simulator = PacketSimulator(np.full(links, settings.rate), settings.delay, 8 * settings.buffer.high)
    simulator.follow_paths(paths)
    per_second, high = demand / (4 * sum(settings.packet)), rng.random(len(demand)) < 0.5
    pieces = 3 * (
        1 + int(per_second.sum() * settings.time / 3 / _PACKETS_AT_ONCE)
    )  # so that 10 s fit in memory
    length, totals = settings.time / pieces, np.zeros((3, 3))
    for piece in range(pieces):
        times, flows = mmpp_arrivals(per_second, high, length, settings.burst, settings.burstiness, rng)
        order = np.argsort(times)
        simulator.load(
            piece * length + times[order], 8 * settings.packet.draw(rng, len(times)).round(), flows[order]
        )
        simulator.run((piece + 1) * length)
        transit = simulator.transit_times()
        totals[3 * piece // pieces] += (np.nansum(transit), np.isfinite(transit).sum(), simulator.dropped)
    seconds, delivered, dropped = totals.T
    return {
        "delay_us": 1e6 * seconds[1:].sum() / delivered[1:].sum(),
        "delay_middle_us": 1e6 * seconds[1] / delivered[1],
        "delay_last_us": 1e6 * seconds[2] / delivered[2],
        "dropped_share": dropped.sum() / (delivered.sum() + dropped.sum()),
    }


def measure(unit: tuple[int, str, str, LoadSettings]) -> dict[str, pd.DataFrame]:
    """Adds flows until each load is reached. Every fit gets the same flows and the same packets."""
    seed, pattern, fit, settings = unit
    topology, rng = (
        build_topology(f"fat-tree,k={settings.k},rate={settings.rate:.0f}bps"),
        random_stream(seed, pattern),
    )
    policy = build_policy(f"{fit},headroom={0 if fit == 'worst-fit' else settings.headroom}", topology)
    assert isinstance(policy, FitPolicy)
    hosts, edge_of = topology.hosts, topology.edge_of
    full = len(hosts) * settings.rate
    src = rng.integers(len(hosts), size=int(4 * full / sum(settings.demand)))
    dst, demand = draw_pairs(src, settings.k, PATTERNS[pattern], rng), settings.demand.draw(rng, len(src))
    kept = _admissible(src, dst, demand, len(hosts), settings.rate * (1 - settings.headroom))
    src, dst, demand = src[kept], dst[kept], demand[kept]
    paths, rows, done = np.full((len(src), 7), END, np.int32), [], 0
    for load in sorted(settings.loads):
        count = min(int(np.searchsorted(demand.cumsum(), load * full)), len(src))
        for number, a, b in zip(
            range(done, count), src[done:count].tolist(), dst[done:count].tolist(), strict=True
        ):
            path = policy.place(
                Flow(number, hosts[a], hosts[b], edge_of[hosts[a]], edge_of[hosts[b]], demand.item(number))
            )
            if path is not None:
                paths[number, : len(path) + 2] = topology.host_to_host(hosts[a], hosts[b], path)
        done, placed = count, np.flatnonzero(paths[:count, 0] != END)
        delays = _delays(
            settings,
            len(topology.rates),
            paths[placed],
            demand[placed],
            random_stream(seed, f"packets {load}"),
        )
        rows.append(
            {
                "seed": seed,
                "pattern": pattern,
                "fit": fit,
                "load": load,
                "flows": count,
                **policy.summary(),
                **delays,
            }
        )
    return {"loads": pd.DataFrame(rows)}
