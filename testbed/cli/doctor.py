"""`testbed doctor`: what this machine can run, and how to mend what it cannot."""

import json
import os
import subprocess
import sys
from typing import Any

import click

from testbed.cli import options

_PROBE = (
    "import json; from testbed.emulation import ovs, shaping;"
    "print(json.dumps([ovs.has_kernel_datapath(), *map(shaping.has_qdisc, ('htb', 'netem', 'red'))]))"
)


def _entry(problem: str | None, detail: str) -> dict[str, Any]:
    return {"ok": problem is None, "detail": problem or detail}


def check_emulation() -> dict[str, Any]:
    from testbed.emulation.launcher import in_namespaces, missing_programs_problem

    if problem := missing_programs_problem():
        return _entry(problem, "")
    sudo = ["sudo", "-n"] if os.geteuid() else []
    try:
        probe = subprocess.run(
            [*sudo, *in_namespaces(sys.executable, "-B", "-c", _PROBE)],
            capture_output=True,
            text=True,
            cwd="/",
        )
    except FileNotFoundError:
        return _entry("it needs root, and there is no sudo; run as root", "")
    if probe.returncode:
        cause = probe.stderr.strip().rpartition("\n")[2]
        mend = "run `sudo -v` and ask again" if "sudo" in cause else "a container needs --privileged"
        return _entry(f"cannot make a sandbox as root ({cause}); {mend}", "")
    kernel_datapath, htb, netem, red = json.loads(probe.stdout)
    facts = [
        "kernel datapath"
        if kernel_datapath
        else "userspace datapath (slower: this kernel has no Open vSwitch module)",
        "link delays work" if netem else "no netem, so `delay` needs --engine virtual",
        "ECN marking works" if red else "no RED, so `--cc dctcp` needs --engine virtual",
    ]
    problem = (
        None
        if htb
        else "this kernel cannot limit rates (no sch_htb); install its extra modules, or use --engine virtual"
    )
    return _entry(problem, "; ".join(facts))


def check_virtual() -> dict[str, Any]:
    from testbed.emulation.launcher import missing_programs_problem
    from testbed.virtual.guest import virtual_problem
    from testbed.virtual.kernel import built_kernel

    if problem := virtual_problem() or missing_programs_problem():
        return _entry(problem, "")
    kernel = built_kernel()
    return _entry(
        None, f"{kernel} boots" if kernel else "the kernel will be built on first use (about 5 minutes)"
    )


@click.command()
@click.option("--build", is_flag=True, help="Build the virtual engine's kernel now, not on first use.")
@options.as_json
def doctor(build: bool, as_json: bool) -> int:
    """Say which engines this machine can run, and how to mend the others."""
    if build:
        from testbed.cli import terminal
        from testbed.virtual.kernel import ensure_kernel

        with terminal.watching() as watcher:
            ensure_kernel(watcher)
    engines = {
        "emulation": check_emulation(),
        "virtual": check_virtual(),
        "model": _entry(None, "needs nothing more"),
    }
    if as_json:
        click.echo(json.dumps(engines, indent=2))
    for name, entry in () if as_json else engines.items():
        state = (
            click.style("ready      ", fg="green") if entry["ok"] else click.style("unavailable", fg="red")
        )
        click.echo(f"{name:10} {state}  {entry['detail']}")
    return int(build and not engines["virtual"]["ok"])
