"""A report as data, and its rendering."""

import base64
import io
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


def with_interval(value: float, low: float, high: float) -> str:
    return number(value) + ("" if math.isnan(low) else f" [{number(low)},\N{NO-BREAK SPACE}{number(high)}]")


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
        from testbed.report.style import styled

        images = {}
        with styled():
            for kind, metadata in (("svg", {"Date": None}), ("pdf", {"CreationDate": None})):
                self.figure.savefig(data := io.BytesIO(), format=kind, metadata=metadata, dpi=200)
                self.figure.set_layout_engine("none")  # laid out once is enough
                images[kind] = data.getvalue()
        return images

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

    def html(self) -> bytes:
        return _template().render(page=self).encode()

    def files(self) -> dict[str, bytes]:
        pictures = (picture for section in self.sections for picture in section.pictures)
        figures = {f"figures/{p.name}.{kind}": data for p in pictures for kind, data in p.images.items()}
        return {"report.html": self.html(), **figures}
