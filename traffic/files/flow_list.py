"""Flow lists: a CSV with `src,dst`, then `size` or `duration`, and optionally `start`, `rate` and `path`."""

import csv
import math
from collections.abc import Callable
from itertools import pairwise
from pathlib import Path

from inputs import units
from inputs.errors import InputError
from inputs.textfile import Row, read_table
from topos.topology import Topology
from traffic.flows import Flows, check_flow_count

_COLUMNS = ["size", "duration", "start", "rate", "path", "links"]
# A run's flows.csv reads back as a flow list; these are its measurements.
_MEASURED = "flow group bytes end_s throughput_mbps hops retransmits status setup_s timeout_s moves"
_MEASURED += " model_end_s model_throughput_mbps"
_ALIASES = {"start_s": "start", "duration_s": "duration", "rate_mbps": "rate", "size_bytes": "size"}


def _host(name: str, topology: Topology) -> str:
    host = topology.node(name, "host")
    if host not in topology.uplink:
        raise InputError(f"{host} is a switch; flows run between hosts")
    return host


def _path(row: Row, src: str, dst: str, topology: Topology) -> tuple[int, ...]:
    switches = [topology.node(name, "switch") for name in row.text("path").split()]
    first, last = topology.edge_of[src], topology.edge_of[dst]
    if (switches[0], switches[-1]) != (first, last) or len(set(switches)) != len(switches):
        raise InputError(f"the path must list the switches from {first} to {last}, each once")
    named = row.cells.get("links", "").split()  # tells parallel links apart
    path = []
    for a, b in pairwise(switches):
        links = topology.links_between(a, b)
        if not links:
            raise InputError(f"the path goes from {a} to {b}, which are not linked")
        path.append(next((link for link in links if str(link) in named), links[0]))
    return tuple(path)


def _optional(row: Row, column: str, parse: Callable[[object], float], absent: float = math.nan) -> float:
    return row.number(column, parse) if column in row.cells else absent


def read_flow_list(path: str, topology: Topology) -> Flows:
    notes: list[str] = []
    index = {host: i for i, host in enumerate(topology.hosts)}
    rows: list[tuple[int, int, float, float, float, float]] = []
    pinned = {}
    for row in read_table(path, ["src", "dst"], _COLUMNS + _MEASURED.split(), _ALIASES, notes):
        duration = _optional(row, "duration", units.parse_duration)
        size_column = "bytes" if math.isnan(duration) and "size" not in row.cells else "size"
        size = _optional(row, size_column, units.parse_size)
        if math.isnan(size) == math.isnan(duration):
            raise row.error("a flow needs either a size or a duration")
        ends = row.text("src"), row.text("dst")
        try:
            src, dst = (_host(name, topology) for name in ends)
            if src == dst:
                raise InputError(f"{src} sends to itself")
            if "path" in row.cells:
                pinned[len(rows)] = _path(row, src, dst, topology)
        except InputError as error:
            raise row.error(error) from None
        start, rate = _optional(row, "start", units.parse_time, 0.0), _optional(row, "rate", units.parse_rate)
        rows.append((index[src], index[dst], start, size, duration, rate))
        check_flow_count(len(rows))
    if not rows:
        raise InputError(f"{path} lists no flows")
    sources, destinations, starts, sizes, durations, rates = zip(*rows, strict=True)
    flows = Flows.of(
        sources, destinations, start=starts, size=sizes, duration=durations, rate=rates, pinned=pinned
    )
    if pinned:
        notes.append(f"{path}: {len(pinned)} flow(s) name a path and follow it, whatever the policy")
    flows.notes = notes
    return flows


def write_flow_list(flows: Flows, topology: Topology, path: Path) -> None:
    def cell(value: float, as_text: Callable[[float], str]) -> str:
        return "" if math.isnan(value) else as_text(value)

    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(["src", "dst", *_COLUMNS])
        for flow in range(len(flows)):
            src, route = topology.hosts[flows.src[flow]], flows.pinned.get(flow)
            writer.writerow(
                [
                    src,
                    topology.hosts[flows.dst[flow]],
                    cell(flows.size[flow], "{:.0f}".format),
                    cell(flows.duration[flow], units.format_time),
                    units.format_time(flows.start[flow]),
                    cell(flows.rate[flow], units.format_rate),
                    "" if route is None else " ".join(topology.switches_on(topology.edge_of[src], route)),
                    " ".join(map(str, route or ())),
                ]
            )
