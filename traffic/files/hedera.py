"""The inputs of Hedera's load generator."""

import re

from inputs import limits
from inputs.errors import InputError
from inputs.formats import Fit
from inputs.textfile import TextFile
from inputs.units import parse_amount, parse_whole
from topos.topology import Topology
from traffic.files.draft import FlowDraft


def fit(file: TextFile, topology: Topology) -> Fit:
    row = r"(?i)\d+(\.\d+){3}\s+\S+\s+\d+\s+(TCP|UDP|RPC)\s"
    return Fit.SURE if any(re.match(row, line) for line in file.head) else Fit.NO


def _host(address: str, draft: FlowDraft) -> int:
    hosts = draft.topology.hosts
    half = round((len(hosts) / 2) ** (1 / 3))  # of k
    if control := re.fullmatch(r"192\.168\.1\.([1-9][0-9]{0,2})", address):
        draft.assume(f"192.168.1.1 is {hosts[0]}, and so on")
        if int(control[1]) <= len(hosts):
            return int(control[1]) - 1
    elif found := re.fullmatch(r"10\.([0-9]{1,3})\.([0-9]{1,3})\.([0-9]{1,3})", address):
        draft.assume(f"addresses are 10.POD.EDGE.HOST on a k={2 * half} fat-tree, so 10.0.0.2 is {hosts[0]}")
        pod, edge, host = map(int, found.groups())
        if 2 * half**3 == len(hosts) and pod < 2 * half and edge < half and 2 <= host < half + 2:
            return (pod * half + edge) * half + host - 2
    raise InputError(f"{address[:40]} is no host's address on a fat-tree of {len(hosts)} hosts")


def read(file: TextFile, draft: FlowDraft) -> None:
    file.check_rows(limits.FLOWS, "flows")
    topology = draft.topology
    for line in file.lines():
        cells = line.partition("#")[0].lower().split()
        if len(cells) > 3 and cells[3] != "tcp":
            raise InputError(
                f"the flow is {cells[3].upper()[:20]}, which has no rate here; only TCP flows can be played"
            )
        if len(cells) != 12 or not {cells[8], cells[11]} <= {"random", "exact"}:
            raise InputError(
                "a flow is SRC DST PORT TCP SEED START STOP BYTES random|exact REPEATS GAP random|exact"
            )
        start, stop, size, gap = (parse_amount(cells[at]) for at in (5, 6, 7, 10))
        src, repeats = _host(cells[0], draft), parse_whole(cells[9])
        if not start < stop < 1e7:
            raise InputError(f"the flow must stop after it starts, and not at {stop:g}")
        if cells[1] == "random":
            draft.assume("each random destination is drawn once, from --seed")
            dst = (src + int(draft.rng.integers(1, max(2, len(topology.hosts))))) % len(topology.hosts)
        else:
            dst = _host(cells[1], draft)
        seconds_each = 8 * size / topology.rates[topology.uplink[topology.hosts[src]]]
        if repeats * seconds_each >= stop - start and (repeats == 1 or gap < seconds_each / 100):
            draft.assume("a flow whose bytes would outlast its stop is a timed flow")
            draft.add(src, dst, start, duration=stop - start)
        elif repeats == 1:
            draft.assume("a single transfer runs to its end, and a random size is drawn from --seed")
            draft.add(src, dst, start, size=draft.rng.exponential(size) if cells[8] == "random" else size)
        else:
            raise InputError(
                "its transfers repeat with pauses until a stop, which a flow list cannot express"
            )
    file.note("ignored the ports and seeds")
