"""A link's values, under whatever names and in whatever units a file gives them."""

from collections import defaultdict, deque
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any

from inputs import units
from inputs.columns import Column, check_bare_rate, column_name, is_bare, read_heading, with_unit
from inputs.errors import InputError
from inputs.textfile import TextFile, some
from inputs.units import Range
from topos.files.draft import Draft, DraftCable, FileOptions
from topos.topology import is_host_name

VALUES = {
    "rate": Column("rate", ("bw", "bandwidth", "capacity", "speed")),
    "delay": Column("time", ("latency",)),
    "queue": Column("packets", ("max_queue_size", "queue_size")),
    "rate_back": Column("rate"),
    "loss": Column("loss", ("packet_loss",)),
    "jitter": Column("time"),
    "mtu": Column("size"),
}
_PARSERS: dict[str, Callable[[str], Any]] = {
    "rate": lambda text: Range.parse(text, units.parse_rate),
    "delay": lambda text: Range.parse(text, units.parse_time),
    "queue": units.parse_packets,
    "rate_back": lambda text: Range.parse(text, units.parse_rate),
    "loss": units.parse_loss,
    "jitter": units.parse_time,
    "mtu": units.parse_mtu,
}
_UNIT_OF = {"rate_back": "rate", "jitter": "delay"}
_PREFERRED = [spelling for name, column in VALUES.items() for spelling in (name, *column.aliases)]
_USUAL_UNITS = {"rate": "Mb/s", "delay": "seconds", "loss": "a percentage"}


@lru_cache(maxsize=1000)
def _meaning(key: str) -> tuple[int, str, str]:
    """Its rank among the keys that mean the same, the value that it gives, and its unit."""
    name = column_name(key)
    meant = ("rate", "bps") if name == "linkspeedraw" else read_heading(key, VALUES)
    return _PREFERRED.index(name) if name in _PREFERRED else len(_PREFERRED), *meant


class Links:
    """Collects a file's links into a draft, and says what it assumed or left unused."""

    def __init__(self, file: TextFile, options: FileOptions, **file_units: str | None) -> None:
        self.file, self._reverse = file, options.reverse
        self.draft = Draft(file.path, notes=file.notes)
        self._units = {
            "rate": options.rate_unit or file_units.get("rate"),
            "delay": options.delay_unit or file_units.get("delay"),
        }
        self._unused: dict[str, None] = {}
        self._bare: dict[str, None] = {}

    def named_node(self, name: str) -> str:
        """For a file that lists only links, in which letter case does not count."""
        if (node := name.casefold()) not in self.draft.labels:
            self.draft.add_node(node, node if is_host_name(node) else name, is_host_name(node))
        return node

    def _parsed(self, name: str, text: str) -> object:
        if (kind := _UNIT_OF.get(name, name)) == "rate":
            check_bare_rate(text)
        value = _PARSERS[name](text)
        if (
            kind in _USUAL_UNITS
            and is_bare(text)
            and (top := value.high if isinstance(value, Range) else value)
        ):
            self._bare[kind] = None
            if kind == "delay" and top >= 1:
                raise InputError(
                    f"{text} has no unit, and would be seconds; write {text}ms, or add ,delay_unit=ms"
                )
        return value

    def add(self, a: str, b: str, attributes: Mapping[str, object]) -> None:
        values: dict[str, object] = {}
        for key in sorted(attributes, key=_meaning):
            (_, name, unit), text = _meaning(key), str(attributes[key]).strip()
            if attributes[key] is None or not text or (unit == "bps" and text in ("0", "0.0")):
                continue
            if name not in VALUES or name in values:
                self._unused[key] = None
                continue
            try:
                values[name] = self._parsed(
                    name, with_unit(text, unit or self._units.get(_UNIT_OF.get(name, name)) or "")
                )
            except InputError as error:
                link = "" if self.file.line else f"link {a} - {b}: "
                raise InputError(f"{link}{name}: {error}") from None
        self.draft.add_cable(DraftCable(a, b, **values, line=self.file.line))  # type: ignore[arg-type]

    def _where(self, *cables: DraftCable) -> str:
        lines = " and ".join(str(cable.line) for cable in cables if cable.line)
        ends = f"{self.draft.labels[cables[0].a]} - {self.draft.labels[cables[0].b]}"
        return f"{ends} (line{'s' * (len(cables) > 1)} {lines})" if lines else ends

    def _paired(self) -> tuple[list[DraftCable], list[tuple[DraftCable, DraftCable]], list[DraftCable]]:
        """The links with each reverse left out, the pairs, and those that have no reverse."""
        waiting: defaultdict[tuple[str, str], deque[DraftCable]] = defaultdict(deque)
        cables, pairs = [], []
        for arc in self.draft.cables:
            if arc.a != arc.b and (others := waiting.get((arc.b, arc.a))):
                if len(others) < 100:  # parallel links need not be listed in the same order both ways
                    others.rotate(-next((i for i, c in enumerate(others) if c.values == arc.values), 0))
                pairs.append((others.popleft(), arc))
            else:
                waiting[arc.a, arc.b].append(arc)
                cables.append(arc)
        return cables, pairs, [arc for arcs in waiting.values() for arc in arcs if arc.a != arc.b]

    def _settle_directions(self, directed: bool | None) -> None:
        cables, pairs, lone = self._paired()
        unequal = [pair for pair in pairs if pair[0].values != pair[1].values]
        if self._reverse == "parallel" or (directed is False and not self._reverse):
            if pairs:
                self.file.note(f"{len(pairs)} link(s) listed both ways are taken as two parallel links each")
            return
        if pairs and not (directed or self._reverse):
            inner = [arc for arc in lone if self.draft.hosts.isdisjoint((arc.a, arc.b))]
            if unequal or inner:
                doubt = "with other values" if unequal else f"but {self._where(inner[0])} is not"
                raise InputError(
                    f"{self._where(*(unequal or pairs)[0])} is listed both ways, {doubt}; "
                    "add ,reverse=merge if that is one link, or ,reverse=parallel if two"
                )
        backs = {id(arc): back.rate for arc, back in pairs if arc.rate and back.rate != arc.rate}
        self.draft.cables = [c._replace(rate_back=backs[id(c)]) if id(c) in backs else c for c in cables]
        if pairs:
            self.file.note(f"{len(pairs)} link(s) listed once per direction are one two-way link each")
        if lone and directed:
            self.file.note(f"{len(lone)} link(s) have no reverse, and are two-way all the same")
        if others := sum(arc.values[1:] != back.values[1:] for arc, back in unequal):
            self.file.note(
                f"{others} link(s) differ by direction in more than rate, and get the values listed first"
            )

    def finish(self, directed: bool | None = None) -> Draft:
        """`directed` is None where the format does not say whether a link is listed once or per direction."""
        self.file.line = 0
        self._settle_directions(directed)
        for name in self._bare:
            other = f"; {name}_unit= names another" * (name in self._units)
            self.file.note(f"a {name} without a unit is read as {_USUAL_UNITS[name]}{other}")
        if self._unused:
            self.file.note(f"ignored the links' {some(self._unused)}")
        return self.draft
