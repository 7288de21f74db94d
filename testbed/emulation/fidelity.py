"""The verdict on a run: did the links set its results, or did the machine?

The switch's CPU share is no guide, since the userspace datapath spins at any load. docs/engines.md explains
each sign and its limit.
"""

import math
from typing import Any

import numpy as np

from testbed.emulation import queues
from testbed.emulation.collector import Collector
from testbed.emulation.shaping import Shape
from testbed.outcome import OK, Outcome
from topos.units import FRAME_BYTES, PAYLOAD_BYTES
from traffic.transfer import LEAST_RTO

LIMITS = {
    "lost_outside_queues_share": 0.001,
    "waiting_in_switch_share": 0.25,
    "link_shortfall_share": 0.05,
    "link_excess_share": 0.02,
    "late_start_share": 0.05,
    "stalled_share": 0.05,
    "unobserved_paths_share": 0.01,
}
REASONS = {
    "lost_outside_queues_share": "{:.1%} of the packets were lost outside the shaped queues",
    "waiting_in_switch_share": (
        "{:.0%} of the queued packets were waiting for the switch's CPU, not for a link"
    ),
    "link_shortfall_share": "backlogged links sent {:.0%} less than their rate",
    "link_excess_share": "a link sent {:.0%} more than its rate",
    "late_start_share": "flows started late by {:.0%} of their duration",
    "stalled_share": "the machine stalled for {:.0%} of the run",
    "unobserved_paths_share": "the paths of {:.0%} of the flows were not observed",
}
AGREEMENT = 1.25  # measured over modelled time, beyond which the difference needs an explanation
LEAST_EXPLAINED = 0.75
MOST_STOLEN, AGREEMENT_IF_STOLEN = 0.1, 1.05
_FEELS_PAUSES = 2.5e6  # bit/s; a slower link's tokens outlast a hypervisor's pauses of a few milliseconds
_BUSY = 0.85
_FEW_PACKETS = 48  # about what the switch holds in passing, however light the load
_FEW_MILLISECONDS = 0.005


def _machine_signs(run: Collector) -> dict[str, float]:
    job, samples, outcome = run.job, run.samples, run.outcome
    counters = np.array([sample.queues for sample in samples])
    began, until = np.array([sample[:2] for sample in samples]).T
    duration = max(until[-1], 1e-9)
    rates = np.array(job.case.topology.rates) / job.scale
    steady = np.ones(len(rates), dtype=bool)
    steady[[link for change in job.case.changes for link in change.links]] = False
    sent = np.diff(counters[:, steady, queues.BYTES], axis=0)

    # A link owes the lesser of its backlog and what its rate allows, give or take the packet on the wire.
    allowed = np.outer(began[1:] - until[:-1], rates[steady] / 8)
    owed = (np.minimum(counters[:-1, steady, queues.QUEUED_BYTES], allowed) - FRAME_BYTES).clip(0)
    bursts = np.array([Shape(rate, 0, 0).burst for rate in rates[steady]]) + FRAME_BYTES
    excess = (sent.sum(axis=0) - bursts) / (rates[steady] / 8 * duration) - 1

    in_switch = np.mean([sample.waiting_in_switch for sample in samples])
    in_queues = counters[:, :, queues.QUEUED_PACKETS].sum(axis=1).mean()
    packets = (counters[-1] - counters[0])[:, queues.PACKETS].sum()
    done = outcome.status == OK
    flow_seconds = (outcome.end - outcome.start)[done].sum() * job.scaling.time
    unobserved = sum(outcome.paths[flow] is None for flow in np.flatnonzero(done))
    return {
        "lost_outside_queues_share": run.machine.get("lost", math.nan) / max(packets, 1),
        "waiting_in_switch_share": max(0, in_switch - _FEW_PACKETS) / max(in_switch + in_queues, 1),
        "link_shortfall_share": (owed - sent).clip(0).sum() / max(owed.sum(), 100 * FRAME_BYTES),
        "link_excess_share": excess.max(initial=0),
        "late_start_share": (run.late[done] - _FEW_MILLISECONDS).clip(0).sum() / max(flow_seconds, 1e-9),
        "stalled_share": run.machine.get("stalled", math.nan) / duration,
        "switch_without_cpu_share": run.machine.get("switch_waited", math.nan) / duration,
        "cpu_stolen_share": run.machine.get("stolen_share", math.nan),
        "unobserved_paths_share": unobserved / max(done.sum(), 1),
        "packets_per_s": packets / duration,
    }


def _time_ratio(run: Collector, model: Outcome, done: np.ndarray) -> float:
    """Measured over modelled: mean FGT, or for timed flows the inverse for the bytes delivered."""
    outcome, case = run.outcome, run.job.case
    if case.flows.timed.any():

        def rate(result: Outcome) -> float:
            return float(np.mean(result.bytes[done] / (result.end - result.start)[done]))

        return rate(model) / rate(outcome)
    # A flow within one switch counts as a group of its own.
    group = np.where(case.group_of < 0, len(case.groups) + np.arange(len(done)), case.group_of)[done]
    if (case.group_of[done] >= 0).any():
        done, group = done & (case.group_of >= 0), group[case.group_of[done] >= 0]
    _, group = np.unique(group, return_inverse=True)
    first, last = np.full(group.max() + 1, np.inf), np.zeros((2, group.max() + 1))
    np.minimum.at(first, group, outcome.start[done])
    np.maximum.at(last[0], group, outcome.end[done])
    np.maximum.at(last[1], group, model.end[done])
    return float((last[0] - first).sum() / (last[1] - first).sum())


def _explained(run: Collector, model: Outcome, done: np.ndarray) -> dict[str, float]:
    """How much of the flows' time is owed to the network: full links, round trips and TCP's timeouts."""
    job, outcome, topology, flows = run.job, run.outcome, run.job.case.topology, run.job.case.flows
    times, rates = np.array(outcome.sample_times), np.array(topology.rates)
    gaps = np.maximum(np.diff(times), 1e-12)
    used = np.diff(outcome.link_bytes, axis=0) * 8 / np.outer(gaps, rates)
    backlog = np.array([sample.queues[:, queues.QUEUED_PACKETS] > 2 for sample in run.samples])
    busy = np.where((used > _BUSY) | (backlog[1:] & backlog[:-1] & (used > _BUSY / 2)), 1.0, used).T
    crossing = (
        np.array([cable.delay for cable in topology.cables]).repeat(2)
        + 8 * FRAME_BYTES * job.scaling.bytes / rates
    )
    # Where the kernel does not count timeouts, any retransmission may have been one.
    timeouts = np.where(
        np.isnan(outcome.timeout), outcome.retransmits * LEAST_RTO / job.scaling.time, outcome.timeout
    )
    paths, total, explained = outcome.last_paths(), 0.0, 0.0
    chosen = np.flatnonzero(done)
    for flow in chosen[:: max(1, len(chosen) // 5000)]:
        hosts = topology.hosts[flows.src[flow]], topology.hosts[flows.dst[flow]]
        links = list(topology.host_to_host(*hosts, paths[flow] or ()))
        start, end = outcome.start[flow], outcome.end[flow]
        overlap = (np.minimum(times[1:], end) - np.maximum(times[:-1], start)).clip(0)
        on_full_link = busy[[*links, *(link ^ 1 for link in links)]].max(axis=0) @ overlap
        windows = 2 + math.log2(1 + outcome.bytes[flow] / job.scaling.bytes / (10 * PAYLOAD_BYTES))
        waiting = np.nan_to_num(timeouts[flow]) + 2 * windows * crossing[links].sum()
        at_model_pace = (model.end[flow] - start) * outcome.bytes[flow] / max(model.bytes[flow], 1)
        total += end - start
        explained += min(end - start, max(on_full_link, at_model_pace) + waiting)
    return {
        "explained_share": explained / total,
        "timeout_share": outcome.timeout[done].sum() / (outcome.end - outcome.start)[done].sum(),
    }


def _slowed_by_hypervisor(run: Collector, signs: dict[str, float]) -> bool:
    """Its pauses are too short to count as stalls, and stop the measuring along with the links."""
    rates = np.array(run.job.case.topology.rates)
    busiest = np.argmax(run.outcome.link_bytes[-1] / rates)
    return bool(
        signs["cpu_stolen_share"] > MOST_STOLEN
        and signs["measured_over_model"] > AGREEMENT_IF_STOLEN
        and rates[busiest] / run.job.scale > _FEELS_PAUSES
    )


def _routed_anew(run: Collector) -> int:
    decisions: int | None = (run.outcome.controller or {}).get("flow_decisions")
    if decisions is None:  # the policy splits traffic, or the controller died
        return 0
    flows = run.job.case.flows
    return max(0, decisions - (len(flows) - len(flows.pinned)))


def judge(run: Collector, model: Outcome | None) -> dict[str, Any]:
    signs = _machine_signs(run)
    reasons = [REASONS[name].format(signs[name]) for name, limit in LIMITS.items() if signs[name] > limit]
    notes = []
    if model and (done := (run.outcome.status == OK) & (model.status == OK)).any():
        signs["measured_over_model"] = ratio = _time_ratio(run, model, done)
        signs |= _explained(run, model, done)
        slower = f"the flows were {ratio:.2f} times slower than the model on the same paths"
        if _slowed_by_hypervisor(run, signs):
            reasons.append(
                f"the hypervisor withheld {signs['cpu_stolen_share']:.0%} of the CPU time, and {slower}"
            )
        elif ratio > AGREEMENT and signs["explained_share"] < LEAST_EXPLAINED:
            reasons.append(
                f"{slower}; full links, round trips and timeouts explain only "
                f"{signs['explained_share']:.0%} of their time"
            )
        elif ratio > AGREEMENT:
            share = signs["timeout_share"]
            notes.append(
                f"{slower}, through TCP and not the machine: full links, round trips and timeouts explain "
                f"{signs['explained_share']:.0%} of their time"
                + ("" if math.isnan(share) else f", timeouts alone {share:.0%}")
            )
    if not run.machine:
        reasons.append("the run ended before the machine's counters were read")
    if again := _routed_anew(run):
        notes.append(
            f"flows were routed anew {again:,} time(s), after a reset or a long silence; "
            "the path shown for such a flow may be its first"
        )
    if not run.releases_packets:
        notes.append(
            "this kernel lacks netem, so its datapath slows senders down where a real switch would drop"
        )
    measurements = {
        name: None if math.isnan(value) else round(float(value), 5) for name, value in signs.items()
    }
    return {"verdict": "suspect" if reasons else "ok", "reasons": reasons, "notes": notes, **measurements}
