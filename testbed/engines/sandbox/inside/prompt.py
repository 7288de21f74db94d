"""`testbed shell`, inside the sandbox: Mininet's prompt on the live network."""

import os
import signal
import sys
import threading
import time

from mininet.cli import CLI
from mininet.log import setLogLevel

from inputs.errors import RunError
from testbed.engines.sandbox.inside.supervisor import Supervisor


def prompt(supervisor: Supervisor) -> None:
    closed = threading.Event()

    def watch() -> None:
        try:
            supervisor.watch_forever()
        except RunError as error:
            if not closed.is_set():
                print(f"\n*** {error}", file=sys.stderr)

    supervisor.controller.send("start", time.monotonic())
    threading.Thread(target=watch, daemon=True).start()
    signal.signal(signal.SIGINT, signal.default_int_handler)  # the prompt passes it on to the running command
    os.environ["HOME"] = "/run"  # Mininet keeps its history there, and would do so as root
    setLogLevel("output")
    CLI(supervisor.network.mininet)
    closed.set()
