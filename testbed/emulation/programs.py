"""Running the system's programs, never through a shell."""

import os
import re
import shutil
import subprocess
from collections.abc import Iterable
from functools import cache

from topos.errors import RunError

# Program, and the Debian package that has it.
REQUIRED = {
    "mnexec": "mininet",
    "ovs-vswitchd": "openvswitch-switch",
    "ovsdb-server": "openvswitch-switch",
    "ovs-vsctl": "openvswitch-switch",
    "ip": "iproute2",
    "tc": "iproute2",
    "iperf3": "iperf3",
    "unshare": "util-linux",
}


def search_path() -> str:
    """An ordinary user's PATH lacks the sbin folders."""
    return os.pathsep.join([os.environ.get("PATH", os.defpath), "/usr/local/sbin", "/usr/sbin", "/sbin"])


def missing_programs() -> list[str]:
    return [program for program in REQUIRED if not shutil.which(program, path=search_path())]


def call(*command: str, lines: Iterable[str] = ()) -> str:
    done = subprocess.run(command, input="\n".join(lines) + "\n", capture_output=True, text=True)
    if done.returncode:
        raise RunError(f"{command[0]} failed: {' '.join(done.stderr.split())[:400]}")
    return done.stdout


@cache
def version_of(program: str) -> str | None:
    path = shutil.which(program, path=search_path())
    found = path and re.search(r"\d+\.\d+(\.\d+)?", call(path, "--version"))
    return found[0] if found else None
