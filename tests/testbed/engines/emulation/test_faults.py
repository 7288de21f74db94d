"""However a run ends, it names the cause, keeps what was measured, and leaves nothing behind."""

import resource
import signal
import socket
import subprocess
import time
from pathlib import Path

import psutil
import pytest
from helpers import COMMAND, all_gone, cli, descendant, needs_root, start, wait_for, write

import testbed

pytestmark = pytest.mark.emulation
LONG = "run --topo leaf-spine,rate=2M --traffic flows.csv --scale 1 --policy namp --out r"
SYSCTLS = [
    "net/core/wmem_max",
    "net/core/netdev_max_backlog",
    "net/ipv4/tcp_congestion_control",
    "net/ipv4/tcp_rmem",
    "kernel/pty/max",
]


def machine_state():
    sysctls = [Path("/proc/sys", key).read_text() for key in SYSCTLS]
    return (
        socket.if_nameindex(),
        sysctls,
        sorted(Path("/run/openvswitch").glob("*")),
        len(psutil.disk_partitions(all=True)),
    )


@pytest.fixture
def sending():
    """A run whose short flow is done and whose long flows are not."""
    write("flows.csv", "src,dst,size,duration,start\nh1,h3,10KB,,0\nh2,h4,100MB,,0\nh5,h7,,100s,1.5\n")
    before, process = machine_state(), start(LONG)
    try:
        wait_for(lambda: descendant(process, "iperf3", "--client"))
        family = psutil.Process(process.pid).children(recursive=True)
        yield process
        wait_for(lambda: all_gone(family), 30)
        assert machine_state() == before
    finally:
        process.kill()
        process.communicate()


@needs_root
@pytest.mark.parametrize(
    ("name", "argument", "cause"),
    [
        ("tb-controller", None, "the controller died"),
        ("ovs-vswitchd", None, "ovs-vswitchd died"),
        ("tb-agent", None, "the agent died"),
        ("iperf3", "--server", "iperf3"),
        ("python", "pipes", "the sandbox died"),
    ],
)
def test_a_part_that_dies(sending, name, argument, cause):
    descendant(sending, name, argument).kill()
    _, errors = sending.communicate(timeout=45)
    run = testbed.load("r")
    assert (sending.returncode, run.status) == (1, "incomplete")
    assert cause in errors
    assert cause in run.meta["error"]
    assert list(run.flows.status) == ["ok", "unfinished", "unfinished"]


def test_ctrl_c(sending):
    sending.send_signal(signal.SIGINT)
    assert sending.wait(45) == 130
    run = testbed.load("r")
    assert (run.status, run.flows.status[0]) == ("interrupted", "ok")
    assert run.flows.bytes[1] > 0


def test_kill_9(sending):
    sending.kill()
    sending.wait()
    assert not list(Path("r").iterdir())


def test_two_runs_share_the_machine(sending):
    assert testbed.run(topo="leaf-spine,rate=2M", traffic="one-to-one,flows=2,size=10KB").status == "complete"
    assert "another command is writing" in cli(LONG).err
    assert sending.poll() is None
    sending.kill()


@needs_root
def test_a_full_disk_keeps_the_measurements():
    script = """mount -t tmpfs -o size=2m tmpfs disk && { "$@" & }
        until [ -d disk/r ]; do sleep 0.1; done; sleep 1
        cat /dev/zero >disk/filler; wait $!; status=$?; cp -r disk/r kept; exit $status"""
    Path("disk").mkdir()
    line = "run --topo leaf-spine,rate=2M --traffic one-to-one,flows=4,size=200KB --scale 1 --out disk/r"
    done = subprocess.run(
        [
            "unshare",
            "--mount",
            "env",
            f"TMPDIR={Path.cwd()}",
            "sh",
            "-c",
            script,
            "sh",
            *COMMAND,
            *line.split(),
        ],
        capture_output=True,
        text=True,
    )
    run = testbed.load("kept")
    assert (done.returncode, run.status, run.summary["completed"], len(run.flows)) == (1, "incomplete", 4, 4)
    assert "No space left on device" in run.meta["error"]
    (rescued,) = Path().glob("testbed-rescued-*")
    assert testbed.load(rescued).status == "complete"


@needs_root
def test_too_few_open_files():
    write("flows.csv", "src,dst,size,start\nh1,h3,10KB,0\n" + "h2,h4,1MB,2\n" * 200)
    process = start(LONG)
    agent = wait_for(lambda: descendant(process, "tb-agent"))
    agent.rlimit(resource.RLIMIT_NOFILE, (agent.num_fds() + 40, agent.num_fds() + 40))
    began = time.monotonic()
    assert process.wait(60) == 1
    assert time.monotonic() - began < 45
    run = testbed.load("r")
    assert "open files" in run.meta["error"]
    assert (run.status, run.flows.status[0]) == ("incomplete", "ok")


def test_a_policys_exception_in_the_controller_shows_its_own_traceback():
    write(
        "mine.py",
        "from testbed import PathPolicy\nclass Mine(PathPolicy):\n"
        "    def counters(self, counters):\n        import os\n"
        "        assert os.getpid() > 200 or 1 / 0\n"
        "    interval = 0.5\n    def route(self, flow):\n"
        "        return next(self.network.shortest_paths(flow.src_switch, flow.dst_switch))\n",
    )
    answer = cli(
        "run --topo leaf-spine,rate=2M --scale 1 --custom mine.py --policy mine --traffic "
        "one-to-one,flows=2 --out r"
    )
    assert (answer.status, testbed.load("r").status) == (1, "incomplete")
    assert 'mine.py", line 5, in counters' in answer.err
    assert "ZeroDivisionError" in answer.err
