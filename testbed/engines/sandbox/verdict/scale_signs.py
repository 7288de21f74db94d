"""Signs that the scale, and not the scenario, set a run's results."""

import numpy as np

from testbed.engines.outcome import OK, group_times
from testbed.engines.sandbox.collector import Collector
from testbed.engines.sandbox.messages import QUEUED_BYTES
from traffic.senders.transfer import FIRST_RTO, LONGEST_RTO

_SAME_TIMER = 1.3  # a factor by which a timer may be off
_TICK = 0.004  # of the kernel's timers, on most machines


def _share_of_time(run: Collector, seconds: np.ndarray) -> float:
    """How much sooner the groups, or else the flows, would have ended but for these seconds per flow."""
    case, outcome = run.job.case, run.outcome
    if case.has_fgt:
        taken, without = group_times(case, outcome), group_times(case, outcome, outcome.end - seconds)
    else:
        taken = outcome.end - outcome.start
        without = taken - seconds
    return float(np.nansum(taken - without.clip(0)) / max(np.nansum(taken), 1e-12))


def _mistimed(run: Collector) -> float:
    """The time in timeouts that are not as long as the scenario has them."""
    job, outcome = run.job, run.outcome
    seconds = np.zeros(len(outcome.end))
    if not _TICK / (4 if job.virtual else 1) <= job.rto_min <= LONGEST_RTO:
        seconds += np.where(
            np.isnan(outcome.timeout), outcome.retransmits * job.case.rto_min, outcome.timeout
        )
    # A handshake's timeout cannot be set. One that fired may have been for a loss, if anything was dropped.
    stretch = job.scale / job.case.natural_scale
    if job.stretches_time and outcome.link_drops.any() and not 1 / _SAME_TIMER <= stretch <= _SAME_TIMER:
        timed_out = (outcome.setup * job.scale >= FIRST_RTO) & (job.case.flows.start > 0)
        seconds += timed_out * FIRST_RTO * (1 - stretch) / job.scale
    return abs(_share_of_time(run, np.nan_to_num(seconds)))


def _queueing(run: Collector, done: np.ndarray) -> float:
    """Where time is kept, the scale lengthens every wait in a queue: that excess, over a flow's time."""
    job, outcome, topology, flows = run.job, run.outcome, run.job.case.topology, run.job.case.flows
    if job.stretches_time or job.scale <= 1:
        return 0.0
    backlog = np.mean([sample.queues[:, QUEUED_BYTES] for sample in run.samples], axis=0)
    wait = 8 * backlog / np.array(topology.rates) * (job.scale - 1)
    paths, chosen, waits = outcome.last_paths(), np.flatnonzero(done), []
    for flow in (sampled := chosen[:: max(1, len(chosen) // 5000)]):
        hosts = topology.hosts[flows.src[flow]], topology.hosts[flows.dst[flow]]
        links = np.array(topology.host_to_host(*hosts, paths[flow] or ()))
        waits.append(wait[links].sum() + wait[links ^ 1].sum())
    return float(np.mean(np.minimum(1, waits / np.maximum((outcome.end - outcome.start)[sampled], 1e-12))))


def scale_signs(run: Collector) -> dict[str, float]:
    job, outcome = run.job, run.outcome
    done = outcome.status == OK
    if not done.any():
        return dict.fromkeys(("token_share", "mistimed_share", "queueing_share"), 0.0)
    return {
        "token_share": _share_of_time(run, done * job.token_seconds / job.scaling.time),
        "mistimed_share": _mistimed(run),
        "queueing_share": _queueing(run, done),
    }
