"""From what a user's file says to a topology: names, defaults, and a note for each change."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from inputs import limits
from inputs.errors import InputError
from inputs.spec import Count, Params, RateRange, TimeRange, default, random_stream
from inputs.units import Range, format_rate
from topos.families.family import Positions, draw_rounded, numbered
from topos.topology import Cable, Topology, natural_key, plain_name

DEFAULT_RATE = Range(1e9, 1e9)


class FileOptions(Params):
    """Values for whatever a topology file leaves out."""

    rate: RateRange | None = None
    host_rate: RateRange | None = None
    delay: TimeRange = default("0s")
    queue: Count = 100


class DraftCable(NamedTuple):
    a: str
    b: str
    rate: Range | None = None
    delay: Range | None = None
    queue: int | None = None


def _some(names: Iterable[str]) -> str:
    listed = list(names)
    return ", ".join(listed[:5]) + (f" and {len(listed) - 5} more" if len(listed) > 5 else "")


@dataclass
class Draft:
    """A topology as read. Nodes are known by the file's own ids until `finish` names them."""

    source: str
    labels: dict[str, str] = field(default_factory=dict)
    hosts: set[str] = field(default_factory=set)
    cables: list[DraftCable] = field(default_factory=list)
    positions: Positions = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def add_cable(self, cable: DraftCable) -> None:
        self.cables.append(cable)
        limits.check_limit(len(self.cables), limits.LINKS, f"links in {self.source}")

    def note(self, text: str) -> None:
        self.notes.append(f"{self.source}: {text}")

    def _names(self, reserved: Sequence[str]) -> dict[str, str]:
        names: dict[str, str] = {}
        taken = set(reserved)
        copies: Counter[str] = Counter()
        for node, label in self.labels.items():
            name = stem = plain_name(label)
            while name.casefold() in taken:
                copies[stem] += 1
                name = f"{stem}_{copies[stem] + 1}"
            taken.add(name.casefold())
            names[node] = name
        renamed = [f"{label[:70]!r} to {names[n]}" for n, label in self.labels.items() if names[n] != label]
        if renamed:
            self.note(f"renamed {_some(renamed)}")
        return names

    def finish(self, options: FileOptions, seed: int) -> Topology:
        limits.check_limit(len(self.labels), limits.NODES, f"nodes in {self.source}")
        if len(self.labels) == len(self.hosts):
            raise InputError(f"{self.source} has no switches")
        added = [] if self.hosts else numbered("h", len(self.labels))
        names = self._names(added)
        loops = [names[cable.a] for cable in self.cables if cable.a == cable.b]
        if loops:
            self.note(f"dropped {len(loops)} self-loop(s), at {_some(loops)}")
        drafts = [c._replace(a=names[c.a], b=names[c.b]) for c in self.cables if c.a != c.b]
        hosts = sorted((names[node] for node in self.hosts), key=natural_key) or added
        switches = sorted(set(names.values()) - set(hosts), key=natural_key)
        if added:
            self.note(f"no hosts, so each switch gets one: h1 on {switches[0]}, and so on in name order")
            drafts += [DraftCable(host, switch) for host, switch in zip(added, switches, strict=True)]
        positions = {names[node]: place for node, place in self.positions.items() if node not in self.hosts}
        cables = self._fill(drafts, set(hosts), options, seed)
        try:
            topology = Topology(switches, hosts, cables, positions, self.notes)
        except InputError as error:
            raise InputError(f"{self.source}: {error}") from None
        if (parts := topology.summary()["components"]) > 1:
            self.note(f"{parts} parts are not connected to each other")
        return topology

    def _fill(
        self, drafts: list[DraftCable], hosts: set[str], options: FileOptions, seed: int
    ) -> list[Cable]:
        rng = random_stream(seed, "rates")
        rate = options.rate or DEFAULT_RATE
        inner = [c for c in drafts if c.a not in hosts and c.b not in hosts]
        top = max(((c.rate or rate).high for c in inner), default=rate.high)
        host_rate = options.host_rate or Range(top, top)
        inner_missing = sum(c.rate is None for c in inner)
        outer_missing = sum(c.rate is None for c in drafts) - inner_missing
        if inner_missing:
            self.note(f"{inner_missing} link(s) give no speed and get rate={rate.format(format_rate)}")
        if outer_missing:
            self.note(f"{outer_missing} host link(s) get host_rate={host_rate.format(format_rate)}")
        cables = []
        for c in drafts:
            rates = c.rate or (host_rate if c.a in hosts or c.b in hosts else rate)
            (drawn,), (delay,) = draw_rounded(rates, rng, 1), draw_rounded(c.delay or options.delay, rng, 1)
            cables.append(Cable(c.a, c.b, drawn, delay, c.queue or options.queue))
        return cables
