"""A table with the columns a, b and rate, and optionally delay, queue, rate_back, loss, jitter and mtu."""

import csv
from collections.abc import Callable
from pathlib import Path

from inputs import limits
from inputs.columns import SOURCE, TARGET, Column, is_bare
from inputs.errors import InputError
from inputs.formats import Fit
from inputs.grid import Matrix, first_rows
from inputs.table import Table, find_header
from inputs.textfile import TextFile
from inputs.units import format_loss, format_rate, format_time
from topos.files.draft import Draft, FileOptions
from topos.files.links import VALUES, Links
from topos.topology import Topology

KEYS = ("rate_unit", "delay_unit", "reverse")
_ENDS = ("a", "b")
_COLUMNS = {"a": Column(aliases=SOURCE), "b": Column(aliases=TARGET), **VALUES}
_EXPORTED = ["a", "b", "rate", "delay", "queue"]
_EXTRAS: dict[str, Callable[[float], str]] = {
    "rate_back": format_rate,
    "loss": format_loss,
    "jitter": format_time,
    "mtu": str,
}


def fit(file: TextFile) -> Fit:
    header = find_header(file, _COLUMNS, _ENDS)
    if header.lacks(_ENDS):
        return Fit.BY_NAME if file.name.endswith((".csv", ".tsv", ".xlsx")) else Fit.NO
    if Matrix.is_labelled(file):  # of nodes called a and b
        return Fit.BY_NAME
    if len(header.names) == 2 and set(header.headings) & {
        cell for row in first_rows(file)[1:] for cell in row
    }:
        return Fit.POSSIBLE  # or its first link joins such nodes
    return header.fit


def read(file: TextFile, options: FileOptions) -> Draft:
    file.check_rows(2 * limits.LINKS, f"links, of which there may be {limits.LINKS:,}, each listed both ways")
    table, links = Table(file, _COLUMNS, _ENDS), Links(file, options)
    if "rate" not in table and not options.rate:
        raise InputError("the header lacks the column rate; add it, or give one for all, as in ,rate=1G")
    exported = table.header.headings[: len(_EXPORTED)] == _EXPORTED
    for row in table:
        if "rate" not in row and not options.rate:
            raise InputError("rate is empty")
        exported &= row.keys() >= {*_EXPORTED} and not is_bare(row["rate"]) and not is_bare(row["delay"])
        links.add(links.named_node(row.pop("a")), links.named_node(row.pop("b")), row)
    # Our own exports list every link once, whichever way round, and that shows in the hosts' links.
    ends = {cable[:2] for cable in links.draft.cables if not links.draft.hosts.isdisjoint(cable[:2])}
    exported &= bool(ends) and not any((b, a) in ends for a, b in ends)
    return links.finish(directed=False if exported else None)


def write_link_list(topology: Topology, path: Path) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        extras = [name for name in _EXTRAS if any(name in cable.extras for cable in topology.cables)]
        writer.writerow([*_EXPORTED, *extras])
        for c in topology.cables:
            cells = (_EXTRAS[name](c.extras[name]) if name in c.extras else "" for name in extras)
            writer.writerow([c.a, c.b, format_rate(c.rate), format_time(c.delay), c.queue, *cells])
