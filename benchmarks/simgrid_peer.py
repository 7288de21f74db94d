"""The same flows on the same paths in SimGrid's max-min model, as an independent answer and a speed peer."""

import json
import subprocess
import tempfile
from collections.abc import Sequence
from pathlib import Path

from controllers.network import Path as LinkPath
from testbed.scenario.case import Case

SYSTEM_PYTHON = "/usr/bin/python3"  # Debian's python3-simgrid installs there


def simgrid_available() -> bool:
    return (
        Path(SYSTEM_PYTHON).exists()
        and not subprocess.run([SYSTEM_PYTHON, "-c", "import simgrid"], capture_output=True).returncode
    )


def simgrid_ends(case: Case, paths: Sequence[LinkPath | None]) -> tuple[list[float], float]:
    """Each flow's end, and the seconds that the simulation took once its platform was loaded."""
    topology, flows = case.topology, case.flows
    # SimGrid has one route per pair of hosts, so a source gets a twin for each further path.
    twins: dict[tuple[str, str], dict[LinkPath, str]] = {}
    transfers = []
    for flow, path in enumerate(paths):
        src, dst = topology.hosts[flows.src[flow]], topology.hosts[flows.dst[flow]]
        known = twins.setdefault((src, dst), {})
        twin = known.setdefault(topology.host_to_host(src, dst, path or ()), f"{src}-{len(known)}")
        transfers.append((twin, dst, round(flows.size[flow]), flows.start[flow]))
    hosts = {*topology.hosts, *(twin for known in twins.values() for twin in known.values())}
    lines = ["<?xml version='1.0'?>", '<!DOCTYPE platform SYSTEM "https://simgrid.org/simgrid.dtd">']
    lines += ['<platform version="4.1"><zone id="all" routing="Full">']
    lines += [f'<host id="{host}" speed="1Gf"/>' for host in sorted(hosts)]
    lines += [
        f'<link id="{k}" bandwidth="{rate * topology.payload_share / 8}Bps" latency="0s"/>'
        for k, rate in enumerate(topology.rates)
    ]
    for (_, dst), known in twins.items():
        for links, twin in known.items():
            route = "".join(f'<link_ctn id="{link}"/>' for link in links)
            lines.append(f'<route src="{twin}" dst="{dst}" symmetrical="NO">{route}</route>')
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "platform.xml").write_text("\n".join([*lines, "</zone></platform>"]))
        command = [
            SYSTEM_PYTHON,
            "-I",
            str(Path(__file__).with_name("simgrid_script.py")),
            f"{folder}/platform.xml",
        ]
        done = subprocess.run(command, input=json.dumps(transfers), capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(f"SimGrid failed: {done.stderr[-2000:]}")
    ends, seconds = json.loads(done.stdout)
    return ends, seconds
