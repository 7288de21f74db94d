"""HPCC's and ConWeave's flows: a count, then src, dst, priority, HPCC's port, bytes and start."""

import re

from inputs.errors import InputError
from inputs.formats import Fit
from inputs.textfile import TextFile
from inputs.units import parse_amount, parse_whole
from topos.files.hpcc import counted_rows
from topos.topology import Topology
from traffic.files.draft import FlowDraft
from traffic.flows import check_flow_count


def fit(file: TextFile, topology: Topology) -> Fit:
    begins = len(file.head) > 1 and file.head[0].isdecimal()
    return Fit.SURE if begins and re.fullmatch(r"(\d+\s+){4,5}\S+", file.head[1]) else Fit.NO


def read(file: TextFile, draft: FlowDraft) -> None:
    lines, width = file.lines(), 0
    check_flow_count(count := parse_whole(next(lines, "")))
    for cells in counted_rows(file, lines, count, "flows"):
        if len(cells) not in (5, 6) or len(cells) != (width := width or len(cells)):
            raise InputError(f"{len(cells)} cells; every flow needs HPCC's 6, or every flow ConWeave's 5")
        src, dst, *_ = map(parse_whole, cells[:-2])
        ends = draft.numbered_node(src), draft.numbered_node(dst)
        draft.add(*ends, start=parse_amount(cells[-1]), size=parse_amount(cells[-2]))
    file.note("sizes are bytes; ignored the priorities" + " and ports" * (width == 6))
