"""A report as data, and its rendering."""

import base64
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import jinja2

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Marked(NamedTuple):
    """A cell with a tone: good, bad, mixed or quiet."""

    text: str
    tone: str = ""
    link: str = ""


def number(value: Any) -> str:
    if isinstance(value, str):
        return value
    if value is None or str(value) == "<NA>" or not math.isfinite(value):
        return "–"
    return f"{value:,.0f}" if abs(value) >= 1000 or value == int(value) else f"{value:#.3g}".rstrip(".")


def with_interval(value: float, low: float, high: float, decimals: int | None = None) -> str:
    texts = [
        f"{end:.{decimals}f}" if decimals and 0.01 < end < 100 else number(end) for end in (value, low, high)
    ]
    return texts[0] + ("" if math.isnan(low) else f" [{texts[1]},\N{NO-BREAK SPACE}{texts[2]}]")


def time_unit(seconds: float) -> tuple[str, float]:
    """The unit that suits this time, and its length in seconds."""
    return ("µs", 1e-6) if 0 < seconds < 1e-3 else ("ms", 1e-3) if 0 < seconds < 1 else ("s", 1.0)


def quantity(key: str, value: Any) -> str:
    """A value with the unit that its key names."""
    if number(value) == "–":
        return "–"
    if key.endswith("_s"):
        unit, length = time_unit(value)
    elif key.endswith("_mbps"):
        unit, length = ("Gb/s", 1e3) if value >= 1e3 else ("Mb/s", 1.0)
    else:
        return number(value)
    return f"{number(round(value / length, 9))}\N{NO-BREAK SPACE}{unit}"


@dataclass
class Table:
    header: Sequence[str]
    rows: Sequence[Sequence[Any]]
    caption: str = ""
    folded: bool = False

    def cells(self) -> list[list[Marked]]:
        return [
            [cell if isinstance(cell, Marked) else Marked(number(cell)) for cell in row] for row in self.rows
        ]


@dataclass
class Picture:
    name: str  # of its files
    figure: "Figure"
    caption: str
    wide: bool = False

    @cached_property
    def images(self) -> dict[str, bytes]:
        from testbed.report.style import rendered

        return rendered(self.figure)

    @property
    def data_url(self) -> str:
        return "data:image/svg+xml;base64," + base64.b64encode(self.images["svg"]).decode()


@dataclass
class Section:
    heading: str
    text: list[str] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)
    pictures: list[Picture] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    level: int = 2


class Finding(NamedTuple):
    """One scenario's answer."""

    heading: str
    setting: str
    choice: str
    reason: str
    bound: str
    trust: Marked


@dataclass
class Lead:
    """The first screen."""

    findings: list[Finding]
    chart: Picture | None
    notes: list[str]


@cache
def _template() -> jinja2.Template:
    loader = jinja2.PackageLoader("testbed.report", "templates")
    return jinja2.Environment(
        loader=loader, autoescape=True, trim_blocks=True, lstrip_blocks=True
    ).get_template("page.html")


@dataclass
class Page:
    title: str
    subtitle: str
    sections: list[Section]
    warnings: list[str] = field(default_factory=list)
    lead: Lead | None = None

    def html(self) -> bytes:
        return _template().render(page=self).encode()

    def files(self) -> dict[str, bytes]:
        pictures = [picture for section in self.sections for picture in section.pictures]
        pictures += [self.lead.chart] if self.lead and self.lead.chart else []
        figures = {f"figures/{p.name}.{kind}": data for p in pictures for kind, data in p.images.items()}
        return {"report.html": self.html(), **figures}
