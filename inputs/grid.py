"""Rows of cells with no header to say what parts them, and square matrices made of such rows."""

import csv
import re
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import NamedTuple

from inputs.errors import InputError
from inputs.numerals import Numerals
from inputs.textfile import TextFile

_NUMBER = re.compile(r"[-+]?\.?\d[\d.,]*(?:[eE][-+]?\d+)? ?[^\W\d]{0,9}(?:/s)?%?")


def is_zero(cell: str) -> bool:
    """Or empty."""
    return bool(re.fullmatch(r"-?[0.,]*(?:(?<=0)[eE][-+]?\d+)?", cell))


def is_number(cell: str) -> bool:
    """With or without a unit."""
    return bool(_NUMBER.fullmatch(cell))


def delimiter_of(lines: list[str]) -> str:
    """Judged by the last lines, since the first may be a title."""
    last = [re.sub(r'"[^"]*"|\{.*\}', "_", line[:10_000]) for line in lines[len(lines) // 2 :][-5:]]
    for mark in ";|":
        if all(mark in line for line in last):
            return mark
    spaced = all(len(re.sub(r"\s*,\s*", ",", line).split()) > 1 for line in last)
    counts = {line.count(",") for line in last}
    if 0 not in counts and (not spaced or (len(counts) == 1 and any(re.search(r",\s|,,", x) for x in last))):
        return ","
    return "\t" if all("\t" in line and " " in line.strip() for line in last) else " "


def cells_of(line: str, delimiter: str) -> list[str]:
    """Without the empty cells that a spreadsheet adds at the end."""
    if '"' not in line:
        cells = line.split(delimiter.strip(" ") or None)
    else:
        line = line.replace("\t", " ") if delimiter == " " else line
        try:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        except csv.Error as error:
            raise InputError(str(error)) from None
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def rows_of(file: TextFile) -> Iterator[list[str]]:
    delimiter = delimiter_of(file.head)
    return (cells_of(line, delimiter) for line in file.lines())


def first_rows(file: TextFile) -> list[list[str]]:
    delimiter = delimiter_of(file.head)
    return [cells_of(line.replace('"', " ") if len(line) > 10_000 else line, delimiter) for line in file.head]


class Matrix(NamedTuple):
    """Row = source. Names along the top, the side, both or neither."""

    top: list[str]
    has_side: bool
    size: int

    @classmethod
    def shape_of(cls, file: TextFile) -> "Matrix | None":
        """From the first rows alone."""
        rows = first_rows(file)
        if len(rows) < 2 or not rows[-1]:
            return None
        first, width = rows[0], max(map(len, rows[1:]))
        has_corner = bool(first) and not first[0] and len(first) >= width
        has_side = has_corner or not is_number(rows[-1][0] or "0")
        has_top = has_corner or not all(is_number(cell or "0") for cell in first[1:])
        size = max(width, len(first)) - has_side
        top = first[-size:] if has_top and size else []
        cells = [cell for row in rows[has_top:] for cell in row[has_side:][:100] if cell not in ("", "-")]
        return cls(top, has_side, size) if size > 1 and cells and all(map(is_number, cells)) else None

    @staticmethod
    def is_labelled(file: TextFile) -> bool:
        """Whether rows begin with names that stand above the columns, whatever else is wrong."""
        rows = [[cell.casefold() for cell in row] for row in first_rows(file) if row]
        tops = [set(row[1:]) for row in rows[:4] if not row[0] and not any(map(is_number, row))]
        return any(len(top & {row[0] for row in rows} - {""}) > 1 for top in tops)

    @classmethod
    def of(cls, file: TextFile) -> "Matrix":
        if matrix := cls.shape_of(file):
            return matrix
        for row in islice(rows_of(file), 1, None):
            if text := next((cell for cell in row[1:] if not is_number(cell) and not is_zero(cell)), None):
                raise InputError(
                    f"{text[:60]!r} is not a number; a matrix has names only in its first row and column"
                )
        raise InputError("it is not a matrix of numbers")

    def is_square(self, file: TextFile) -> bool:
        rows = len(file.head) if len(file.head) < 50 else sum(1 for _ in file.lines())
        return rows == self.size + bool(self.top)

    def cells(self, file: TextFile) -> Iterator[tuple[str | int, str | int, str]]:
        """Row, column and plain value of each filled cell. Unnamed rows and columns are numbers from 0."""
        rows, numerals = rows_of(file), Numerals(file.text, delimiter_of(file.head))
        if not self.is_square(file):
            raise InputError(f"a matrix of {self.size} columns needs {self.size} rows, and no title or total")
        if 0 < len(self.top) < self.size:
            raise InputError(f"{len(self.top)} names stand above {self.size} columns")
        sides = ["".join(row[:1]) for row in rows_of(file)][bool(self.top) :] if self.has_side else self.top
        for names in (sides, self.top):
            if len(set(names)) < len(names) or "" in names:
                raise InputError(f"the matrix repeats the name {max(names, key=names.count)!r}")
        columns: Sequence[str | int] = self.top or sides or range(self.size)
        for number, row in enumerate(rows, -bool(self.top)):
            values = row[self.has_side :]
            if number < 0:
                continue
            if len(values) > self.size or (len(values) < self.size and delimiter_of(file.head) == " "):
                raise InputError(f"{len(values)} values in a matrix of {self.size} columns")
            for column, value in zip(columns, values, strict=False):
                if not is_zero(value):
                    yield sides[number] if sides else number, column, numerals.plain(value)
