"""The sandbox's first process. When it ends, the kernel ends all that it started.

    python -m testbed.emulation.sandbox          the job on standard input, messages on standard output
    python -m testbed.emulation.sandbox FOLDER   both as files in FOLDER, for the virtual engine's guest
"""

import os
import resource
import select
import signal
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import IO, Any

from testbed.emulation.children import portable
from testbed.emulation.job import Job, read_message, write_message
from testbed.emulation.programs import call, search_path
from testbed.emulation.supervisor import Supervisor
from traffic.namespaces import checked, libc

_OPEN_FILES = 1 << 20


def _isolate() -> None:
    os.environ["PATH"] = search_path()
    os.environ["TMPDIR"] = "/run"
    checked(libc().mount(b"tmpfs", b"/run", b"tmpfs", 0, None), "mounting a private /run")
    call("ip", "link", "set", "lo", "up")
    with suppress(OSError):  # ahead of whatever else the machine is doing
        os.nice(-10)


def _allow_open_files(job: Job) -> None:
    """Only as many as needed: mnexec closes every possible descriptor, one by one, for each host."""
    topology, flows = job.case.topology, len(job.case.flows)
    needed = min(_OPEN_FILES, 1024 + 8 * len(topology.hosts) + 4 * len(topology.cables) + 2 * flows)
    hard = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    try:
        resource.setrlimit(resource.RLIMIT_NOFILE, (needed, max(needed, hard)))
    except (OSError, ValueError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (hard, hard))


def _serve(job: Job, emit: Callable[[str, Any], None], should_stop: Callable[[], bool]) -> None:
    _allow_open_files(job)
    _isolate()
    supervisor = Supervisor(job, emit, should_stop)
    supervisor.build()
    if job.shell:
        from testbed.emulation.prompt import prompt

        prompt(supervisor)
    else:
        supervisor.run()


def _watch_launcher(stream: IO[bytes], stop: threading.Event) -> None:
    """A byte asks the run to stop. The end of the stream means that the launcher has died."""
    while select.select([stream], [], []) and os.read(stream.fileno(), 1):
        stop.set()
    os._exit(1)


def main() -> None:
    if os.getpid() != 1 and len(sys.argv) == 1:
        sys.exit("the sandbox must be the first process of its own namespaces; use `testbed run`")
    signal.signal(signal.SIGINT, lambda *_: None)  # the launcher decides what Ctrl-C means
    stop = threading.Event()
    if len(sys.argv) > 1:
        with open(os.path.join(sys.argv[1], "job"), "rb") as file:
            job = read_message(file)
        messages: IO[bytes] = open(os.path.join(sys.argv[1], "messages"), "ab")  # noqa: SIM115
    else:
        launcher, messages = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
        os.dup2(2, 1)  # whatever a policy prints goes to the log
        job = read_message(launcher)
        threading.Thread(target=_watch_launcher, args=(launcher, stop), daemon=True).start()

    def emit(name: str, value: Any) -> None:
        write_message(messages, (name, value))

    try:
        _serve(job, emit, stop.is_set)
    except KeyboardInterrupt:
        pass
    except Exception as error:
        emit("error", portable(error, "the sandbox"))
    emit("end", None)
    os._exit(0)


if __name__ == "__main__":
    main()
