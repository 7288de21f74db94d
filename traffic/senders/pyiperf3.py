"""A small wrapper around `iperf3 --json`."""

import json
import subprocess
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

_BLOCK_BYTES = 8192  # iperf3 counts whole blocks, and its 128 KiB take a second on a scaled link


class Iperf3Error(RuntimeError):
    pass


class Result(NamedTuple):
    """Bytes and seconds as the receiver counted them."""

    bytes: int
    seconds: float
    retransmits: int


def parse_result(text: str) -> Result:
    """A failed test still prints JSON, with an `error` key and zero or missing totals."""
    try:
        report, _ = json.JSONDecoder().raw_decode(text[max(text.find("{"), 0) :])
        if "error" in report:
            raise Iperf3Error(report["error"])
        received = report["end"]["sum_received"]
        result = Result(
            int(received["bytes"]),
            float(received["seconds"]),
            int(report["end"]["sum_sent"].get("retransmits", 0)),
        )
    except (ValueError, KeyError, TypeError):
        raise Iperf3Error(f"iperf3 gave no result: {text.strip()[-200:]!r}") from None
    if result.seconds <= 0:
        raise Iperf3Error("iperf3's receiver measured nothing")
    return result


class _Process:
    def __init__(self, *arguments: object) -> None:
        # A file, because a full pipe would stall the test.
        self._output = tempfile.TemporaryFile("w+")  # noqa: SIM115 - lives as long as the process
        command = ["iperf3", "--json", "--interval", "0", *map(str, arguments)]
        self.process = subprocess.Popen(
            command, stdin=subprocess.DEVNULL, stdout=self._output, stderr=self._output
        )

    def output(self) -> str:
        self._output.seek(0)
        return self._output.read()

    def close(self) -> None:
        self.process.kill()
        self.process.wait()
        self._output.close()


class Server(_Process):
    """Serves one test, since an iperf3 server takes only one at a time."""

    def __init__(self, ip: str, port: int) -> None:
        super().__init__("--server", "--one-off", "--bind", ip, "--port", port)
        self.port = port

    def wait_until_listening(self, timeout: float = 30) -> None:
        deadline = time.monotonic() + timeout
        while self.process.poll() is None and time.monotonic() < deadline:
            # Connecting to find out would use up the one test.
            if f":{self.port:04X} 00000000:0000 0A" in Path(f"/proc/{self.process.pid}/net/tcp").read_text():
                return
            time.sleep(0.005)
        raise Iperf3Error(
            f"the iperf3 server on port {self.port} did not start: {self.output().strip()[-200:]}"
        )


class Client(_Process):
    def __init__(
        self,
        src: tuple[str, int] | None,
        dst: tuple[str, int],
        seconds: int,
        rate: float | None = None,
        udp: bool = False,
    ) -> None:
        # The kernel paces TCP, since under --bitrate iperf3 3.16 spins a core.
        pacing = ("--bitrate" if udp else "--fq-rate", round(rate)) if rate else ()
        kind = ("--udp",) if udp else ("--length", _BLOCK_BYTES)
        own = ("--bind", src[0], "--cport", src[1]) if src else ("--connect-timeout", 5000)
        super().__init__("--client", dst[0], "--port", dst[1], *own, "--time", seconds, *kind, *pacing)

    def result(self) -> Result:
        self.process.wait()
        return parse_result(self.output())
