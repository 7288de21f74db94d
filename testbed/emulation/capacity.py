"""Measures what this machine's datapath forwards in real time, by overloading a fat-tree for a second."""

import json
import os
import platform
import time
from contextlib import suppress

import numpy as np

from testbed.cache import cache_folder
from testbed.case import prepare
from testbed.emulation import queues
from testbed.emulation.job import Job
from testbed.emulation.programs import version_of
from testbed.emulation.session import collect
from testbed.scenario import Scenario
from testbed.store.folder import write_files
from testbed.watcher import Watcher
from topos.errors import RunError
from topos.units import FRAME_BYTES

PROBE_LINKS = 96
_PROBE = {"topo": "fat-tree,k=4,rate=1G", "traffic": "stride,duration=1s", "rto_min": "200ms"}
_FILE = "capacity.json"
_KEPT_SECONDS = 24 * 3600  # so that runs made one after another get the same scale
_MOST_DISTURBED = 0.2

_measured: dict[str, float] = {}


def _probe(watcher: Watcher) -> tuple[float, bool]:
    """The rate, and whether the switch had its CPU to itself."""
    case = prepare(Scenario().changed(**_PROBE))
    job = Job(case, 1.0, np.zeros(len(case.flows), dtype=bool), expected=1.0)
    run = collect(job, watcher)
    if run.outcome.interrupted:
        raise KeyboardInterrupt
    if run.error or len(run.samples) < 2:
        raise RunError(f"measuring the datapath for --scale auto failed: {run.error}")
    from_switches = [link for link, tail in enumerate(case.topology.tail) if tail not in case.topology.uplink]
    first, last = run.samples[0], run.samples[-1]
    frames = (last.queues - first.queues)[from_switches, queues.BYTES].sum() / FRAME_BYTES
    disturbed = np.fmax(run.machine["switch_waited"] / last.until, run.machine["stolen_share"])
    return float(frames / last.until), bool(disturbed < _MOST_DISTURBED)


def datapath_capacity(watcher: Watcher) -> float:
    """Full-size packets through one switch per second, with their ACKs on top."""
    machine = f"{platform.node()} {platform.release()} {os.cpu_count()} {version_of('ovs-vswitchd')}"
    if machine not in _measured:
        with suppress(OSError, ValueError, KeyError, TypeError):
            stored = json.loads((cache_folder() / _FILE).read_text())
            if 0 <= time.time() - stored["time"] < _KEPT_SECONDS:
                _measured[stored["machine"]] = float(stored["packets_per_s"])
    if machine not in _measured:
        rate, undisturbed = _probe(watcher)
        _measured[machine] = rate
        watcher.say(f"this machine's datapath forwards {rate:,.0f} full packets a second")
        if undisturbed:
            with suppress(RunError):  # then it is measured again next time
                stored = {"machine": machine, "time": time.time(), "packets_per_s": rate}
                write_files(cache_folder(), {_FILE: json.dumps(stored).encode()})
    return _measured[machine]
