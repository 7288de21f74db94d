"""`testbed shell`, and `testbed controller` under stock Mininet."""

import os
import re
import subprocess
import sys

import pytest
from helpers import COMMAND, ROOT, needs_root

from testbed.engines.emulation.launcher import in_namespaces

pytestmark = pytest.mark.emulation

# Stock mn in a sandbox with its own Open vSwitch. It sees a read-only /proc/sys, or it would change sysctls.
STOCK = """
set -e
mount -t tmpfs tmpfs /run; mkdir /run/openvswitch; ip link set lo up
mount --bind /proc/sys /proc/sys; mount -o remount,bind,ro /proc/sys
export OVS_DBDIR=/run/openvswitch HOME=/run
ovsdb-tool create
ovsdb-server --remote=punix:/run/openvswitch/db.sock --detach -vconsole:off
ovs-vsctl --no-wait init
ovs-vswitchd --disable-system --detach -vconsole:off
"$@" 2>controller.log &
until grep -q listening controller.log; do kill -0 $!; sleep 0.2; done
printf 'sh sleep 2\\npingall\\npingall\\nlink %s down\\nsh sleep 2\\npingall\\n' "$CUT" |
  env -u PYTHONPATH /usr/bin/python3 /usr/bin/mn --controller remote,ip=127.0.0.1,port=6653 \
  --switch ovs,datapath=user $MN_OPTIONS
"""


@pytest.mark.parametrize("policy", ["namp", "mlb-adaptive"])
def test_the_shell_pings_around_a_failed_link(policy):
    typed = "pingall\nlink l1 s1 down\nsh sleep 1\npingall\nsh ovs-ofctl dump-flows s2\nexit\n"
    line = f"shell --topo leaf-spine,leaves=2 --policy {policy} --table-size 10"
    done = subprocess.run([*COMMAND, *line.split()], input=typed, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stderr
    assert (done.stdout + done.stderr).count("0% dropped (12/12 received)") == 2
    assert "nw_dst=10.0.1.0/24" in done.stdout + done.stderr


@needs_root
@pytest.mark.parametrize(
    ("controller", "mn_options", "cut"),
    [
        (
            "--policy wcmp --topo leaf-spine,leaves=2,rate=1G..2G",
            f"--custom {ROOT}/topos/stock.py --topo leaf-spine,leaves=2",
            "l1 s1",
        ),
        ("--policy worst-fit", "--topo torus,3,3", "s1x1 s1x2"),
    ],
)
def test_the_controller_drives_stock_mininet(controller, mn_options, cut):
    command = in_namespaces("sh", "-c", STOCK, "sh", *COMMAND, "controller", *controller.split())
    environment = os.environ | {
        "MN_OPTIONS": mn_options,
        "CUT": cut,
        "TESTBED": os.path.join(os.path.dirname(sys.executable), "testbed"),
    }
    done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=240)
    dropped = re.findall(r"Results: (\d+)% dropped", done.stdout + done.stderr)
    assert dropped[1:] == ["0", "0"], done.stderr
