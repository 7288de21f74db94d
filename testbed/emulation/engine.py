"""`--engine emulation` and `--engine virtual`, from outside the sandbox."""

import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Protocol

import numpy as np

from testbed.case import Case
from testbed.emulation.collector import Collector
from testbed.emulation.fidelity import judge
from testbed.emulation.job import Job
from testbed.emulation.launcher import Message, NativeLauncher
from testbed.emulation.programs import version_of
from testbed.emulation.scale import choose_scale
from testbed.model.engine import replay, run_model
from testbed.outcome import Outcome
from testbed.watcher import Watcher
from topos import limits
from topos.errors import InputError, RunError

MOST_HOSTS, MOST_SWITCHES, MOST_FLOWS = 1024, 400, 400_000
# iperf3 needs two processes per flow, and is ten times slower than the agent in a guest.
MOST_IPERF3_FLOWS = 32


class Launcher(Protocol):
    @property
    def log(self) -> str: ...
    def messages(self) -> Iterator[Message]: ...
    def stop(self) -> None: ...
    def close(self) -> None: ...
    def silence_cause(self) -> str: ...


def _played_by_iperf3(case: Case) -> np.ndarray:
    flows, sender = case.flows, case.scenario.sender
    durations = flows.duration[flows.timed]
    obstacles = {
        "it cannot time sized flows": not len(durations),
        "it counts durations in whole seconds": bool((durations != np.round(durations)).any()),
        "its control connection does not survive link events": bool(case.changes),
        "it is limited to 500 flows": len(durations) > 500,
    }
    obstacle = next((text for text, applies in obstacles.items() if applies), None)
    if sender == "iperf3" and obstacle:
        raise InputError(f"--sender iperf3 cannot play this workload: {obstacle}")
    keeps_up = len(durations) <= MOST_IPERF3_FLOWS and case.scenario.engine == "emulation"
    return flows.timed & (sender == "iperf3" or (sender == "auto" and keeps_up and not obstacle))


def make_job(case: Case, shell: bool = False) -> Job:
    limits.check_limit(len(case.topology.hosts), MOST_HOSTS, "hosts to emulate (--engine model takes more)")
    limits.check_limit(
        len(case.topology.switches), MOST_SWITCHES, "switches to emulate (--engine model takes more)"
    )
    limits.check_limit(len(case.flows), MOST_FLOWS, "flows to emulate (--engine model takes more)")
    virtual = case.scenario.engine == "virtual"
    job = Job(case, choose_scale(case, virtual), _played_by_iperf3(case), virtual=virtual, shell=shell)
    if (slowest := min(case.topology.rates) / job.scale) < 1000:
        raise InputError(
            f"at scale {job.scale:g} the slowest link has {slowest:.0f} bit/s, too little for TCP; "
            "lower --scale"
        )
    return job


@contextmanager
def on_interrupt(handler: Callable[[], None]) -> Iterator[None]:
    """Turns Ctrl-C and SIGTERM into a call, so that no message is lost halfway."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = {
        number: signal.signal(number, lambda *_: handler()) for number in (signal.SIGINT, signal.SIGTERM)
    }
    try:
        yield
    finally:
        for number, previous in before.items():
            signal.signal(number, previous)


def _launch(job: Job, watcher: Watcher) -> Launcher:
    if not job.virtual:
        return NativeLauncher(job)
    from testbed.virtual.launcher import VirtualLauncher

    return VirtualLauncher(job, watcher)


def collect(job: Job, watcher: Watcher) -> Collector:
    launcher, collector = _launch(job, watcher), Collector(job)

    def interrupt() -> None:
        collector.outcome.interrupted = True
        launcher.stop()

    shown = 0.0
    with on_interrupt(interrupt):
        try:
            for name, value in launcher.messages():
                collector.hear(name, value)
                if time.monotonic() > shown + 0.2:
                    shown = time.monotonic()
                    watcher.progress(collector.stage, collector.progress())
        finally:
            launcher.close()
    collector.outcome.log = launcher.log
    if not collector.ended and not collector.outcome.interrupted:
        collector.error = RunError(launcher.silence_cause())
    return collector


def run_emulation(case: Case, watcher: Watcher) -> Outcome:
    job = make_job(case)
    predicted = run_model(case)
    if predicted.interrupted:
        raise KeyboardInterrupt
    job.expected = predicted.sample_times[-1] * job.scaling.time
    clock = "virtual time" if job.virtual else "real time"
    watcher.say(
        f"scale {job.scale:g}: the traffic should take about {max(1, job.expected):,.0f} s of {clock}"
    )
    collector = collect(job, watcher)
    if not collector.samples:  # no traffic was sent, so there is nothing to keep
        if collector.outcome.interrupted:
            raise KeyboardInterrupt
        error = collector.error or RunError("the sandbox ended before the traffic started")
        if isinstance(error, RunError):
            error.log = collector.outcome.log
        raise error
    outcome = collector.finish()
    model = None if outcome.interrupted else replay(case, outcome)  # Ctrl-C should end the command promptly
    if model:
        outcome.modelled, outcome.interrupted = np.array([model.end, model.bytes]), model.interrupted
    outcome.fidelity = judge(collector, model)
    senders = {"iperf3" if chosen else "agent" for chosen in np.unique(job.by_iperf3)}
    outcome.environment = {
        "congestion_control": case.scenario.cc,
        **outcome.environment,
        "senders": sorted(senders),
        "open_vswitch": version_of("ovs-vswitchd"),
        "iperf3": version_of("iperf3"),
    }
    return outcome
