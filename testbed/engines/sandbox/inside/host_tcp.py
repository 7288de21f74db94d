"""How every host's TCP is set, so that it behaves alike at any scale."""

from testbed.engines.sandbox.job import Job
from traffic.senders.transfer import LONGEST_RTO

# A real host's queue is far longer than a switch's. It holds its sockets back, and drops nothing.
HOST_QUEUE = 1_000_000

SYSCTLS = {
    "ipv4/tcp_no_metrics_save": 1,
    "core/somaxconn": 65535,
    "ipv4/tcp_max_syn_backlog": 65535,
    # A socket may queue a millisecond's data at its host, which would be fewer packets at a larger scale.
    "ipv4/tcp_limit_output_bytes": 4096,
    # TCP's patience does not scale. By default it gives up after two minutes without a handshake. The run's
    # timeout decides instead.
    "ipv4/tcp_retries2": 255,
    "ipv4/tcp_syn_retries": 127,
    "ipv4/tcp_synack_retries": 30,
}


def route_options(job: Job) -> str:
    milliseconds = max(1, round(1e3 * min(job.rto_min, LONGEST_RTO)))
    return f"congctl {job.case.scenario.cc} rto_min {milliseconds}ms"
