"""From what a user's file says to a topology: names, defaults, and a note for each change."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

from inputs import limits
from inputs.errors import InputError
from inputs.spec import Count, Loss, Mtu, Params, RateRange, Time, TimeRange, default, random_stream
from inputs.textfile import some
from inputs.units import Range, format_rate
from topos.families.family import Positions, draw_rounded, numbered
from topos.topology import Cable, Identities, Topology, natural_key, plain_name

DEFAULT_RATE = Range(1e9, 1e9)


class LinkDefaults(Params):
    """Values for whatever a topology file leaves out."""

    rate: RateRange | None = None
    host_rate: RateRange | None = None
    delay: TimeRange = default("0s")
    queue: Count = 100
    loss: Loss | None = None
    jitter: Time | None = None
    mtu: Mtu | None = None


class FileOptions(LinkDefaults):
    """The rest say how to read the file."""

    format: str | None = None
    rate_unit: str | None = None  # of bare numbers
    delay_unit: str | None = None
    columns: str | None = None  # what an edge list's values are, as in rate+delay
    reverse: Literal["merge", "parallel"] | None = None  # a link that is also listed the other way


class DraftCable(NamedTuple):
    a: str
    b: str
    rate: Range | None = None
    delay: Range | None = None
    queue: int | None = None
    rate_back: Range | None = None
    loss: float | None = None
    jitter: float | None = None
    mtu: int | None = None
    line: int = 0

    @property
    def values(self) -> tuple[object, ...]:
        return self[2:-1]

    def turned(self) -> "DraftCable":
        there, back = (self.rate_back, self.rate) if self.rate_back else (self.rate, None)
        return self._replace(a=self.b, b=self.a, rate=there, rate_back=back)

    @property
    def top(self) -> float | None:
        """The most bit/s that it may get, either way, if it names a rate."""
        return max((rate.high for rate in (self.rate, self.rate_back) if rate), default=None)


@dataclass
class Draft:
    """A topology as read. Nodes are known by the file's own ids until `finish` names them."""

    source: str
    labels: dict[str, str] = field(default_factory=dict)
    hosts: set[str] = field(default_factory=set)
    cables: list[DraftCable] = field(default_factory=list)
    positions: Positions = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    identities: Identities = field(default_factory=Identities)
    open_host_links: bool = False  # one without a rate carries whatever its switch can pass on

    def add_node(self, node: str, label: str, is_host: bool = False) -> None:
        if node in self.labels:
            raise InputError(f"the id {node[:70]!r} is given to two nodes")
        self.labels[node] = label
        limits.check_limit(len(self.labels), limits.NODES, "nodes")
        if is_host:
            self.hosts.add(node)

    def add_position(self, node: str, x: object, y: object) -> None:
        """Only for the map, which finds its own places unless every switch has one."""
        with suppress(ValueError):
            place = float(str(x)), float(str(y))
            if all(abs(value) < 1e9 for value in place):
                self.positions[node] = place

    def add_cable(self, cable: DraftCable) -> None:
        self.cables.append(cable)
        limits.check_limit(len(self.cables), 2 * limits.LINKS, "links, counted once for each direction")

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
            self.note(f"renamed {some(renamed)}")
        return names

    def finish(self, options: LinkDefaults, seed: int) -> Topology:
        if len(self.labels) == len(self.hosts):
            raise InputError(f"{self.source} has no switches")
        added = [] if self.hosts else numbered("h", len(self.labels))
        names = self._names(added)
        loops = [names[cable.a] for cable in self.cables if cable.a == cable.b]
        if loops:
            self.note(f"dropped {len(loops)} self-loop(s), at {some(loops)}")
        drafts = [c._replace(a=names[c.a], b=names[c.b]) for c in self.cables if c.a != c.b]
        hosts = sorted((names[node] for node in self.hosts), key=natural_key) or added
        switches = sorted(set(names.values()) - set(hosts), key=natural_key)
        if added:
            self.note(f"no hosts, so each switch gets one: h1 on {switches[0]}, and so on in name order")
            drafts += [DraftCable(host, switch) for host, switch in zip(added, switches, strict=True)]
        positions = {names[node]: place for node, place in self.positions.items() if node not in self.hosts}
        if len(set(positions.values())) < 2:
            positions = {}
        cables = self._fill(drafts, set(hosts), options, seed)
        try:
            identities = replace(self.identities, dpid={names[s]: n for s, n in self.identities.dpid.items()})
            topology = Topology(switches, hosts, cables, positions, self.notes, names, identities)
        except InputError as error:
            raise InputError(f"{self.source}: {error}") from None
        if len({cable.mtu for cable in cables}) > 1:
            self.note(f"every link gets the least MTU that one names, {topology.mtu}")
        if (parts := topology.summary()["components"]) > 1:
            self.note(f"{parts} parts are not connected to each other")
        return topology

    def _fill(
        self, drafts: list[DraftCable], hosts: set[str], options: LinkDefaults, seed: int
    ) -> list[Cable]:
        rng = random_stream(seed, "rates")
        rate = options.rate or DEFAULT_RATE
        inner = [c for c in drafts if c.a not in hosts and c.b not in hosts]
        top = max((c.top or rate.high for c in inner), default=rate.high)
        host_rate = options.host_rate or Range(top, top)
        inner_missing = sum(c.rate is None for c in inner)
        outer_missing = sum(c.rate is None for c in drafts) - inner_missing
        if inner_missing:
            self.note(f"{inner_missing} link(s) give no speed and get rate={rate.format(format_rate)}")
        fan_out: defaultdict[str, float] = defaultdict(float)
        if self.open_host_links and not options.host_rate:
            for c in [*inner, *(c for c in drafts if c.rate and (c.a in hosts or c.b in hosts))]:
                for end in {c.a, c.b} - hosts:
                    fan_out[end] += c.top or rate.high
        if outer_missing:
            given = f"host_rate={host_rate.format(format_rate)}"
            self.note(
                f"{outer_missing} host link(s) get "
                + ("the sum of their switch's links, so as to be no bottleneck" if fan_out else given)
            )
        cables = []
        for c in drafts:
            rates = c.rate or (host_rate if c.a in hosts or c.b in hosts else rate)
            if not c.rate and (c.a in hosts or c.b in hosts) and (wide := fan_out[c.a] + fan_out[c.b]):
                rates = Range(wide, wide)
            (drawn,), (delay,) = draw_rounded(rates, rng, 1), draw_rounded(c.delay or options.delay, rng, 1)
            back = draw_rounded(c.rate_back, rng, 1)[0] if c.rate_back else drawn
            loss = options.loss if c.loss is None else c.loss
            jitter = options.jitter if c.jitter is None else c.jitter
            values = drawn, delay, c.queue or options.queue, None if back == drawn else back
            cables.append(Cable(c.a, c.b, *values, loss or 0.0, jitter or 0.0, c.mtu or options.mtu))
        return cables
