"""HPCC's and ConWeave's topology: counts, the switches' numbers, and each link once."""

import re
from collections.abc import Iterator

from inputs import limits
from inputs.errors import InputError
from inputs.formats import Fit
from inputs.textfile import TextFile
from inputs.units import parse_amount, parse_whole
from topos.files.draft import Draft, FileOptions
from topos.files.links import Links


def fit(file: TextFile) -> Fit:
    counts = file.head and re.fullmatch(r"\d+\s+\d+\s+\d+", file.head[0])
    links = any(re.fullmatch(r"\d+\s+\d+\s+\S+[a-z]\s+\S+s\s+\S+", line.lower()) for line in file.head)
    return Fit.SURE if counts and links else Fit.NO


def counted_rows(file: TextFile, lines: Iterator[str], count: int, what: str) -> Iterator[list[str]]:
    """The counts rule: the published files go on with more rows and prose, which HPCC never reads."""
    for number in range(count):
        if not (cells := next(lines, "").split()):
            raise InputError(f"it counts {count} {what}, but ends after {number}")
        yield cells
    if rest := sum(1 for _ in lines):
        file.note(f"ignored the {rest} lines after the {count} {what} that it counts, as HPCC does")


def read(file: TextFile, options: FileOptions) -> Draft:
    links, lines = Links(file, options, rate="bps", delay="s"), file.lines()
    if len(counts := [parse_whole(cell) for cell in next(lines, "").split()]) != 3:
        raise InputError("the first line must count the nodes, switches and links")
    limits.check_limit(counts[0], limits.NODES, "nodes")
    listed: list[int] = []
    while len(listed) < counts[1] and (cells := next(lines, "").split()):
        listed += map(parse_whole, cells)
    if not len(switches := set(listed)) == len(listed) == counts[1] or max(listed, default=0) >= counts[0]:
        raise InputError(f"{counts[1]} different switches are due here, each below {counts[0]}")
    for node in range(counts[0]):
        links.draft.add_node(str(node), f"{'s' if node in switches else 'h'}{node}", node not in switches)
    for cells in counted_rows(file, lines, counts[2], "links"):
        if len(cells) != 5 or max(map(parse_whole, cells[:2])) >= counts[0]:
            raise InputError(f"a link is two nodes below {counts[0]}, a rate, a delay and an error rate")
        values = {"rate": cells[2], "delay": cells[3], "loss": f"{100 * parse_amount(cells[4]):.12g}%"}
        links.add(str(int(cells[0])), str(int(cells[1])), values)
    return links.finish(directed=False)
