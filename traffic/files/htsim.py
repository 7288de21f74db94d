"""htsim's connection matrix."""

import math
import re

from inputs import limits
from inputs.errors import InputError
from inputs.formats import Fit
from inputs.textfile import TextFile, some
from inputs.units import parse_amount, parse_time, parse_whole
from topos.topology import Topology
from traffic.files.draft import FlowDraft

KEYS = ("start_unit", "duration")
_LACKING = {
    "trigger": "flows that wait for others (triggers) cannot be played",
    "failure": "its failures name htsim's own switches; remove them, and use --fail",
}


def fit(file: TextFile, topology: Topology) -> Fit:
    return Fit.SURE if any(re.fullmatch(r"(?i)Connections\s+\d+", line) for line in file.head) else Fit.NO


def _add_flow(draft: FlowDraft, ends: str, words: list[str], nodes: int) -> set[str]:
    """Returns the keywords that it did not use."""
    given = dict(zip(words[::2], words[1::2], strict=False))
    if 2 * len(given) != len(words) or not {"start", "size"} <= given.keys():
        raise InputError("a flow is SRC->DST, then start, size and other keywords, each once with its value")
    src, _, dst = ends.partition("->")
    if max(parse_whole(src), parse_whole(dst)) >= nodes:
        raise InputError(f"{ends} names a node beyond the {nodes} that the line Nodes counts")
    unit = draft.options.start_unit or "ps"
    if (start := parse_time(f"{parse_amount(given.pop('start'))}{unit}")) and not draft.options.start_unit:
        draft.assume("starts are read as picoseconds; if htsim itself saved the file, add ,start_unit=us")
    size = parse_amount(given.pop("size")) or math.nan  # 0 never ends
    draft.add(draft.nth_host(int(src)), draft.nth_host(int(dst)), start, size)
    return set(given)


def read(file: TextFile, draft: FlowDraft) -> None:
    file.check_rows(limits.FLOWS + 3, "flows")
    counts: dict[str, int] = {}
    flows, unused = 0, set()
    for line in file.lines():
        first, *words = line.lower().split()
        if first in ("nodes", "connections", "triggers", "failures") and len(words) == 1:
            counts[first] = parse_whole(words[0])
        elif lacking := next((text for word, text in _LACKING.items() if word in line.lower()), None):
            raise InputError(lacking)
        elif "->" in first and "nodes" in counts:
            unused |= _add_flow(draft, first, words, counts["nodes"])
            flows += 1
        else:
            raise InputError(f"{line[:40]!r} is neither a count nor, below Nodes, a flow")
    if flows != counts.get("connections"):
        raise InputError(f"Connections is {counts.get('connections', 'missing')}, but it lists {flows} flows")
    if counts.get("nodes", 0) != len(draft.topology.hosts):
        file.note(
            f"it was made for {counts.get('nodes')} hosts, and the topology has {len(draft.topology.hosts)}"
        )
    if unused:
        file.note(f"ignored the flows' {some(sorted(unused))}")
