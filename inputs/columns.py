"""What a column or an attribute is called, and the unit that its name may carry, as in `Delay (ms)`."""

import re
from collections.abc import Mapping
from typing import NamedTuple

from inputs import units
from inputs.errors import InputError


class Column(NamedTuple):
    kind: str | None = None  # of quantity: a key of `units.UNITS`
    aliases: tuple[str, ...] = ()


Columns = Mapping[str, Column]
SOURCE = ("src", "source", "from", "node1", "src_host", "sender", "origin")
TARGET = ("dst", "dest", "destination", "target", "to", "node2", "dst_host", "receiver")


def column_name(heading: str) -> str:
    return re.sub(r"[\s\-]+", "_", heading.strip().lstrip("#").strip().lower())


def read_heading(heading: str, columns: Columns) -> tuple[str, str]:
    """The column that is meant, and its unit or "". A heading that means none comes back as a name."""
    name, text = column_name(heading), heading.strip().lstrip("#").strip()[:200]
    spellings = {alias: known for known, column in columns.items() for alias in (*column.aliases, known)}
    if name in columns or name in spellings:
        return name if name in columns else spellings[name], ""
    for alias, known in spellings.items():
        if (kind := columns[known].kind) and name[:2] == alias[:2]:
            words = r"[\s_\-]*".join(alias.split("_"))
            found = re.fullmatch(rf"{words}[\s_\-/,]*[(\[]?(?:in[\s_])?([^)\]]*)[)\]]?", text, re.IGNORECASE)
            if found and (unit := found[1].strip()).casefold() in units.UNITS[kind]:
                return known, unit
    return name, ""


def is_bare(text: str) -> bool:
    return text[-1:].isdigit() or text[-1:] == "."


def with_unit(text: str, unit: str) -> str:
    """A value's own unit wins."""
    return "..".join(end + unit * is_bare(end) for end in text.split("..")) if unit else text


def check_bare_rate(text: str) -> None:
    """A bare number is Mb/s, and one that makes a terabit was surely meant otherwise."""
    top = text.rpartition("..")[2]
    if re.fullmatch(r"[\d.]+(?:[eE]\+?\d{1,2})?", top) and 1e6 <= (rate := units.parse_amount(top)) <= 1e15:
        meant = units.format_rate(rate)
        raise InputError(f"{top} has no unit, and as Mb/s it is a terabit or more; write one, as in {meant}")
