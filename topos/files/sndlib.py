"""SNDlib, native or XML, which holds both a network and its demands."""

import re
from dataclasses import dataclass, field
from typing import NamedTuple
from xml.etree.ElementTree import Element

from inputs.errors import InputError
from inputs.formats import Fit
from inputs.textfile import TextFile, some
from inputs.units import UNITS, parse_amount
from inputs.xmlfile import line_of, parse_xml
from topos.files.draft import Draft, FileOptions
from topos.files.links import Links

KEYS = ("rate_unit",)
_ROWS = {
    "NODES": (r"(\S+)(?: \( (\S+) (\S+) \))?", "ID ( X Y )"),
    "LINKS": (
        r"\S+ \( (\S+) (\S+) \) (\S+) \S+ \S+ \S+ \(((?: \S+ \S+)*) \)",
        "ID ( A B ) 4 numbers ( pairs )",
    ),
    "DEMANDS": (r"\S+ \( (\S+) (\S+) \) (\S+) (\S+) (\S+)", "ID ( A B ) UNIT VALUE HOPS"),
}


class Pair(NamedTuple):
    """A link with its installed capacity and the modules on offer, or a demand with its value."""

    line: int
    a: str
    b: str
    amount: float
    modules: tuple[float, ...] = ()


@dataclass
class Problem:
    unit: str | None = None
    nodes: list[tuple[int, str, str | None, str | None]] = field(default_factory=list)  # line, id, x, y
    links: list[Pair] = field(default_factory=list)
    demands: list[Pair] = field(default_factory=list)
    unused: dict[str, None] = field(default_factory=dict)  # of the demands

    def rate_unit(self, file: TextFile, given: str | None) -> str:
        unit = given or self.unit or "Mbps"
        if unit.casefold() not in UNITS["rate"]:
            raise InputError(f"the unit {unit!r} is not a rate's")
        if not given and not self.unit:
            file.note("it names no unit, so Mb/s is assumed; rate_unit= names another")
        return unit


def fit(file: TextFile, *_: object) -> Fit:
    start = file.text[:10_000].lstrip().lower()
    return Fit.SURE if "?sndlib native" in start or (start[:1] == "<" and "sndlib" in start) else Fit.NO


def _parse_native(file: TextFile) -> Problem:
    problem, section, depth = Problem(), "", 0
    for line in file.lines():
        text = " ".join(re.sub(r"[()]", r" \g<0> ", line.partition("#")[0][:100_000]).split())
        if text.startswith("?"):
            continue
        if not depth:
            if not re.fullmatch(r"\w+ \(( \))?", text):
                raise InputError("a section such as NODES ( is due here")
            section = text.split()[0].upper()
            problem.unused |= {} if section in (*_ROWS, "META") else {section: None}
        elif section == "META" and text != ")":
            key, _, value = (part.strip() for part in text.partition("="))
            problem.unit = value or None if key == "unit" else problem.unit
            continue
        elif section in _ROWS and text != ")":
            if not (row := re.fullmatch(_ROWS[section][0], text)):
                raise InputError(f"a row of {section} is {_ROWS[section][1]}")
            if section == "NODES":
                problem.nodes.append((file.line, row[1], row[2], row[3]))
            elif section == "LINKS":
                modules = tuple(map(parse_amount, row[4].split()[::2]))
                problem.links.append(Pair(file.line, row[1], row[2], parse_amount(row[3]), modules))
            else:
                problem.demands.append(
                    Pair(file.line, row[1], row[2], parse_amount(row[3]) * parse_amount(row[4]))
                )
                problem.unused |= {} if row[5].upper() == "UNLIMITED" else {"hop limits": None}
        depth += text.count("(") - text.count(")")
    if depth:
        raise InputError(f"it ends before the section {section} does")
    return problem


def _parse_xml(file: TextFile) -> Problem:
    root = parse_xml(file)
    problem = Problem((root.findtext("meta/unit") or "").strip() or None)
    for element in root.iter():
        file.line = line_of(element)

        def text(path: str, absent: str = "", element: Element = element) -> str:
            if not (found := (element.findtext(path) or absent).strip()):
                raise InputError(f"this {element.tag} lacks its {path}")
            return found

        if element.tag == "node":
            place = element.findtext("coordinates/x"), element.findtext("coordinates/y")
            problem.nodes.append((file.line, element.get("id", ""), *place))
        elif element.tag == "link":
            offered = element.findall("additionalModules/addModule/capacity")
            modules = tuple(parse_amount((module.text or "").strip()) for module in offered)
            installed = parse_amount(text("preInstalledModule/capacity", "0"))
            problem.links.append(Pair(file.line, text("source"), text("target"), installed, modules))
        elif element.tag == "demand":
            amount = parse_amount(text("routingUnit", "1")) * parse_amount(text("demandValue"))
            problem.demands.append(Pair(file.line, text("source"), text("target"), amount))
        elif element.tag in ("admissiblePaths", "maxPathLength"):
            problem.unused[element.tag] = None
    file.line = 0
    return problem


def parse(file: TextFile) -> Problem:
    return _parse_xml(file) if file.text[:10_000].lstrip().startswith("<") else _parse_native(file)


def read(file: TextFile, options: FileOptions) -> Draft:
    problem = parse(file)
    links = Links(file, options, rate=problem.rate_unit(file, options.rate_unit))
    for file.line, node, x, y in problem.nodes:
        links.draft.add_node(node, node)
        links.draft.add_position(node, x, y)
    for file.line, a, b, installed, modules in problem.links:
        if unknown := [end for end in (a, b) if end not in links.draft.labels]:
            raise InputError(f"{some(unknown)} is not among the nodes")
        links.add(a, b, {"rate": installed or (None if options.rate else max(modules, default=0) or None)})
    if empty := sum(not link.amount for link in problem.links):
        chosen = "the rate= given" if options.rate else "their largest module on offer; rate= gives another"
        file.note(f"{empty} link(s) have no capacity installed, and get {chosen}")
    file.note("ignored all costs, and the modules on offer for links with capacity installed")
    if problem.demands:
        file.note(f"its {len(problem.demands)} demands are used if the file is also given as --traffic")
    links.draft.open_host_links = True
    return links.finish(directed=False)
