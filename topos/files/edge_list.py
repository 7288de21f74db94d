"""Rows of two nodes and perhaps values, with no header, as networkx writes them."""

import ast
import re

from inputs import limits
from inputs.columns import is_bare
from inputs.errors import InputError
from inputs.formats import Fit
from inputs.grid import cells_of, delimiter_of, first_rows, is_number
from inputs.numerals import Numerals
from inputs.textfile import TextFile
from inputs.units import UNITS
from topos.files.draft import Draft, FileOptions
from topos.files.links import Links

KEYS = ("rate_unit", "delay_unit", "columns", "reverse")


def fit(file: TextFile) -> Fit:
    rows = [row for row, line in zip(first_rows(file), file.head, strict=True) if not line.endswith("}")]
    lines = [line for line in file.head if re.fullmatch(r"[^{]+\s\{.*\}", line)]
    plain = [len(row) > 1 and all(map(is_number, row[2:])) for row in rows] + [True] * len(lines)
    return Fit.POSSIBLE if plain and all(plain) else Fit.BY_NAME if 2 * sum(plain) > len(plain) else Fit.NO


def _literal(text: str) -> dict[str, object]:
    try:
        found = ast.literal_eval(text[:10_000])
    except (ValueError, SyntaxError, TypeError, MemoryError, RecursionError):
        found = None
    if not isinstance(found, dict):
        raise InputError(f"{text[:60]!r} is not a dict of plain values")
    return {str(key): value for key, value in found.items()}


def _name_of(value: str) -> str:
    """By its unit."""
    if is_bare(value):
        raise InputError(
            f"{value} may be a rate, a delay or a weight, and there is no header to tell; "
            "add one such as a,b,rate, or ,columns=rate (or delay, weight, rate+delay)"
        )
    return "delay" if re.sub(r"^[\d.\s]+", "", value).casefold() in UNITS["time"] else "rate"


def _check_first_row(file: TextFile, draft: Draft) -> None:
    first, *others = draft.cables
    if others and {first.a, first.b}.isdisjoint(end for cable in others for end in cable[:2]):
        file.line = first.line
        raise InputError(
            "this is a title, or a link apart from the rest; remove it, or add ,format=edge-list"
        )


def read_rows(file: TextFile, links: Links, delimiter: str, columns: list[str] | None) -> None:
    file.check_rows(2 * limits.LINKS, f"links, of which there may be {limits.LINKS:,}, each listed both ways")
    numerals, width = Numerals(file.text, delimiter), 0
    for line in file.lines():
        text, brace, rest = line.partition("{")
        cells = cells_of(text, delimiter)
        if len(cells) < 2 or not all(cells[:2]) or len(cells) != (width := width or len(cells)):
            raise InputError(f"{len(cells)} cell(s), where a link needs {max(2, width)}")
        values = [numerals.plain(cell) for cell in cells[2:]]
        names = list(map(_name_of, values)) if columns is None else columns
        if not len(values) == len(names) == len(set(names)):
            raise InputError(f"{len(values)} value(s) do not match columns={'+'.join(names)}")
        attributes = dict(zip(names, values, strict=True)) | (_literal(brace + rest) if brace else {})
        links.add(links.named_node(cells[0]), links.named_node(cells[1]), attributes)


def read(file: TextFile, options: FileOptions) -> Draft:
    if not file.head:
        raise InputError("it lists no links")
    links, delimiter, width = Links(file, options), delimiter_of(file.head), len(first_rows(file)[0])
    for line in file.all_lines():
        if re.match(r"\s*#[^\s#]", line) and len(cells_of(line.strip(), delimiter)) == width:
            raise InputError(
                "this is a comment or a name; put a space after a comment's #, or quote the name"
            )
    has_commas = all("," in line.partition("{")[0] for line in file.head)
    in_names = any("," in cell for row in first_rows(file) for cell in row[:2])
    if delimiter == " " and not options.format and has_commas and in_names:
        raise InputError("commas or spaces may part the names; add a header a,b, or ,format=edge-list")
    read_rows(file, links, delimiter, options.columns.split("+") if options.columns else None)
    if not options.format:
        _check_first_row(file, links.draft)
    return links.finish()
