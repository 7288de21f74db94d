"""The Coflow benchmark: each reducer's megabytes, of 2^20 bytes, come equally from its mappers."""

import re

from inputs.errors import InputError
from inputs.formats import Fit
from inputs.textfile import TextFile
from inputs.units import parse_amount, parse_whole
from topos.topology import Topology
from traffic.files.draft import FlowDraft
from traffic.flows import check_flow_count


def fit(file: TextFile, topology: Topology) -> Fit:
    begins = len(file.head) > 1 and re.fullmatch(r"\d+\s+\d+", file.head[0])
    return Fit.SURE if begins and re.search(r"\s\d+:\S+$", file.head[1]) else Fit.NO


def read(file: TextFile, draft: FlowDraft) -> None:
    lines, coflows = file.lines(), 0
    if len(counts := [parse_whole(cell) for cell in next(lines, "").split()]) != 2:
        raise InputError("the first line must count the racks and the coflows")
    if counts[0] > len(draft.topology.hosts):
        raise InputError(
            f"its {counts[0]} racks need a host each; the topology has {len(draft.topology.hosts)}"
        )
    for line in lines:
        cells = line.split()
        end = 3 + parse_whole(cells[2]) if len(cells) > 2 else len(cells)
        mappers, reducers = cells[3:end], [cell.partition(":") for cell in cells[end + 1 :]]
        if not mappers or end >= len(cells) or parse_whole(cells[end]) != len(reducers):
            raise InputError("a coflow is ID ARRIVAL M, M racks, R, and R items RACK:MEGABYTES")
        check_flow_count(len(draft) + len(mappers) * len(reducers))
        start, senders = parse_amount(cells[1]) / 1e3, [draft.nth_host(parse_whole(rack)) for rack in mappers]
        for rack, _, megabytes in reducers:
            receiver, size = draft.nth_host(parse_whole(rack)), parse_amount(megabytes) * 2**20 / len(senders)
            for sender in senders:
                draft.add(sender, receiver, start, size)
        coflows += 1
    if coflows != counts[1]:
        raise InputError(f"it counts {counts[1]} coflows, but lists {coflows}")
    file.note("a rack is one host; results are by flow and flow group, and the coflows' ids are ignored")
