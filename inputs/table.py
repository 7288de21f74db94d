"""Tables with a header, as spreadsheets and people write them. Whatever is skipped is reported."""

import csv
import re
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import NamedTuple

from inputs.columns import Columns, column_name, read_heading, with_unit
from inputs.errors import InputError, unknown
from inputs.formats import Fit
from inputs.numerals import Numerals
from inputs.textfile import TextFile, some

_DELIMITERS = ",;\t| "
_HEADER_SEARCH_LINES = 50
_QUANTITY = re.compile(r"[\d.,]+ ?[^\W\d]{0,4}")
_NO_HEADING = re.compile(r"[\d.]+\w*|.*[={}<>].*|\W+")
_END = "end"  # a last line, which only an open quote can swallow


class Header(NamedTuple):
    line: int
    delimiter: str
    headings: list[str]  # as written
    names: list[str]
    units: list[str]

    def lacks(self, required: Sequence[str]) -> list[str]:
        return [name for name in required if name not in self.names]

    @property
    def fit(self) -> Fit:
        """REPETITA heads its sections with the same words."""
        return (
            Fit.POSSIBLE if self.delimiter in " \t" and self.line > 1 and "label" in self.names else Fit.SURE
        )


def split_line(line: str, delimiter: str) -> list[str]:
    cells = next(csv.reader([line[:10_000].strip("\n ")], delimiter=delimiter, skipinitialspace=True), [])
    return [cell.strip() for cell in cells]


def find_header(file: TextFile, columns: Columns, required: Sequence[str]) -> Header:
    """The first line that has the required columns, or else the one that comes nearest."""
    best = Header(1, ",", [], [], [])
    lines = enumerate(file.text[:1_000_000].split("\n"), 1)
    for number, line in islice((each for each in lines if each[1].strip()), _HEADER_SEARCH_LINES):
        for delimiter in _DELIMITERS:
            if delimiter in line and not (delimiter == " " and line.startswith("#") and line.count(" ") > 8):
                headings = split_line(line, delimiter)[:200]
                read = [read_heading(heading, columns) for heading in headings]
                if delimiter == " " and any(map(_NO_HEADING.fullmatch, headings[line[0] == "#" :])):
                    continue  # a line of some other format
                header = Header(number, delimiter, headings, [name for name, _ in read], [u for _, u in read])
                if not header.lacks(required):
                    return header
                if len(header.lacks(required)) < len(best.lacks(required)):
                    best = header
    return best


class Table:
    """Iterating gives each row's filled cells by column. Quantities come plain, with their column's unit."""

    def __init__(self, file: TextFile, columns: Columns, required: Sequence[str]) -> None:
        self.file, self._required = file, required
        self.header = header = find_header(file, columns, required)
        file.line = header.line
        if missing := header.lacks(required):
            raise InputError(f"the header lacks the column {', '.join(missing)}")
        if figure := next(filter(_QUANTITY.fullmatch, header.headings[: len(required) + 1]), None):
            raise InputError(f"{figure!r} is no column's name, so the header is missing; add one above")
        self._numerals = Numerals(file.text, header.delimiter)
        self._place = self._places(columns)
        self._units = {name: header.units[at] for name, at in self._place.items() if columns[name].kind}
        self._skipped: list[int] = []
        self._first_line = 0  # of the row being read

    def __contains__(self, column: str) -> bool:
        return column in self._place

    def _places(self, columns: Columns) -> dict[str, int]:
        names, written = self.header.names, [*map(column_name, self.header.headings)]
        places: dict[str, int] = {}
        for at, name in enumerate(names):
            if name in columns:
                # Beside `rate`, a column `bandwidth` is something else.
                if written[at] != name and name in written and not self.header.units[at]:
                    self.file.note(f"ignored the column {written[at]!r}, since there is also {name!r}")
                elif places.setdefault(name, at) != at:
                    raise InputError(f"the column {name} appears twice")
            elif name:
                complaint = unknown("column", name, columns)
                if read_heading(re.split(r"[(\[]", name)[0].rstrip("_"), columns)[0] in columns:
                    raise InputError(f"unknown unit in the column {self.header.headings[at]!r}")
                if "did you mean" in str(complaint) or name.startswith(tuple(f"{c}_" for c in columns)):
                    raise complaint
                self.file.note(f"ignored the column {name!r}")
        return places

    def _looks_like_a_row(self, line: str) -> bool:
        cells = [cell for cell in split_line(line, self.header.delimiter) if cell]
        named = sum(map(bool, self.header.names))
        if not min(named, len(self._required) + 1) <= len(cells) <= len(self.header.names):
            return False
        plain_words = len(cells) == named and self.header.delimiter != " " and " " not in "".join(cells)
        return plain_words or any(map(_QUANTITY.fullmatch, cells[1:]))

    def _body(self) -> Iterator[str]:
        for line in self.file.all_lines():
            text = line.strip()
            if self.file.line < self.header.line:
                if text[:1] != "#" and self._looks_like_a_row(text):
                    raise InputError("a row stands above the header; was the header sorted with the rows?")
                if text.strip(_DELIMITERS) and text[0] != "#":
                    self.file.note(f"skipped line {self.file.line}, above the header: {text[:60]!r}")
            elif text[:1] == "#" and self.file.line > self.header.line:
                if self._looks_like_a_row(text):
                    if text[1] != " ":
                        raise InputError(
                            f"{text[:30]!r} is a comment or a name; put a space after a comment's #, "
                            "or quotes around the name"
                        )
                    self._skipped.append(self.file.line)
            elif self.file.line > self.header.line:
                self._first_line = self._first_line or self.file.line
                yield line if self.header.delimiter != " " else f"{text}\n"
        yield _END

    def _check_quotes(self, cells: list[str]) -> None:
        used = [cells[at] for at in self._place.values() if at < len(cells) and "\n" in cells[at]]
        for inner in [*used, *"".join(cell for cell in cells if "\n" in cell).split("\n")[1:]]:
            if self.header.delimiter in inner.replace(", ", "") or self._looks_like_a_row(
                inner.replace("\n", " ")
            ):
                raise InputError("a quote opens here and swallows the rows below; close it, or remove it")

    def __iter__(self) -> Iterator[dict[str, str]]:
        header, file, width = self.header, self.file, len(self.header.names)
        unnamed = [at for at, name in enumerate(header.names) if not name]
        filled: set[int] = set()
        try:
            for raw in csv.reader(self._body(), delimiter=header.delimiter, skipinitialspace=True):
                if not self._first_line:
                    break
                first, last, self._first_line = self._first_line, file.line, 0
                file.line, cells = first, [cell.strip() for cell in raw]
                if not last:
                    raise InputError("a quote opens here and never closes")
                if last > first:
                    self._check_quotes(raw)
                if any(cells[width:]):
                    raise InputError(f"{len(cells)} cells under {width} columns; is a comma inside a value?")
                if cells == header.headings and width > 2:
                    file.note(f"skipped the repeated header on line {first}")
                elif any(cells):
                    cells += [""] * (width - len(cells))
                    filled.update(at + 1 for at in unnamed if cells[at])
                    yield self._named(cells)
        except csv.Error as error:
            file.line = self._first_line
            raise InputError(f"{error}; is a quote left open?") from None
        file.line = 0
        if filled:
            file.note(f"ignored column {some(sorted(filled))}, which has no name")
        if self._skipped:
            file.note(f"skipped the commented-out row(s) on line {some(self._skipped)}")

    def _named(self, cells: list[str]) -> dict[str, str]:
        row = {name: cells[at] for name, at in self._place.items() if cells[at]}
        for name in self._required:
            if name not in row:
                raise InputError(f"{name} is empty")
        for name, unit in self._units.items():
            if name in row:
                try:
                    row[name] = with_unit(self._numerals.plain(row[name]), unit)
                except InputError as error:
                    raise InputError(f"{name}: {error}") from None
        return row
