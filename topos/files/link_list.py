"""Link lists: a CSV with `a,b,rate` and optionally `delay` and `queue`."""

import csv
from pathlib import Path

from inputs.textfile import read_table
from inputs.units import Range, format_rate, format_time, parse_count, parse_rate, parse_time
from topos.files.draft import Draft, DraftCable, FileOptions
from topos.topology import Topology, is_host_name


def read_link_list(path: str, options: FileOptions) -> Draft:
    draft = Draft(path)
    required = ["a", "b"] if options.rate else ["a", "b", "rate"]
    for row in read_table(path, required, ["rate", "delay", "queue"], {"rate_mbps": "rate"}, draft.notes):
        a, b = ends = [row.text(column).casefold() for column in "ab"]
        for node, column in zip(ends, "ab", strict=True):
            draft.labels.setdefault(node, node if is_host_name(node) else row.text(column))
            if is_host_name(node):
                draft.hosts.add(node)
        rate = delay = queue = None
        if "rate" in row.cells or not options.rate:
            rate = row.number("rate", lambda text: Range.parse(text, parse_rate))
        if "delay" in row.cells:
            delay = row.number("delay", lambda text: Range.parse(text, parse_time))
        if "queue" in row.cells:
            queue = int(row.number("queue", parse_count))
        draft.add_cable(DraftCable(a, b, rate, delay, queue))
    return draft


def write_link_list(topology: Topology, path: Path) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(["a", "b", "rate", "delay", "queue"])
        for a, b, rate, delay, queue in topology.cables:
            writer.writerow([a, b, format_rate(rate), format_time(delay), queue])
