"""Flow-size distributions, in the four dialects that published CDF files use."""

import math
import re
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from inputs.columns import Column, is_bare, read_heading
from inputs.errors import InputError
from inputs.grid import cells_of, delimiter_of, is_number
from inputs.numerals import Numerals
from inputs.textfile import TextFile, some
from inputs.units import parse_amount, parse_size

NS2_PACKET_BYTES = 1460
_FILE_BYTES = 16_000_000
_TOLERANCE = 1e-6
_COLUMNS = {
    "size": Column("size", ("flow_size", "message_size", "bytes", "length")),
    "packets": Column(aliases=("pkts", "size_packets", "size_pkts", "size(packets)", "size(pkts)")),
    "cdf": Column(aliases=("cumulative", "cumulative_probability", "cum_prob", "percentile", "cdf(%)")),
    "probability": Column(aliases=("p", "prob", "percent", "percentage")),
}


@dataclass
class SizeCdf:
    sizes: np.ndarray
    probabilities: np.ndarray
    dialect: str
    stepped: bool

    @property
    def mean(self) -> float:
        upper = self.sizes[1:]
        typical = upper if self.stepped else (upper + self.sizes[:-1]) / 2
        return float(self.sizes[0] * self.probabilities[0] + typical @ np.diff(self.probabilities))

    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray:
        chance = rng.random(count)
        if self.stepped:
            return np.maximum(1, self.sizes[np.searchsorted(self.probabilities, chance)])
        return np.maximum(1, np.interp(chance, self.probabilities, self.sizes))


class _Layout(NamedTuple):
    size: int  # the columns' places
    cumulative: int
    unit: str  # of bare sizes


def _rows(file: TextFile) -> tuple[list[str], list[tuple[int, list[str]]]]:
    """The header, if there is one, and each row of numbers with its line."""
    lines = [(file.line, line.partition("#")[0].strip()) for line in file.lines()]
    delimiter = delimiter_of([line for _, line in lines[-10:]])
    joined = (re.sub(r"(?<=\d) +(?=[KkMG]?i?B\b|%)", "", line) for _, line in lines)  # 10 KB is one cell
    rows = [(number, cells_of(line, delimiter)) for (number, _), line in zip(lines, joined, strict=True)]
    first = next(
        (at for at, (_, cells) in enumerate(rows) if 2 * sum(map(is_number, cells)) > len(cells)), None
    )
    if first is None:
        raise InputError("it has no rows of size and cumulative probability")
    width, header = len(rows[-1][1]), []
    above = [
        line.lstrip("# ").strip()
        for line in file.text[:10_000].split("\n")[: rows[first][0] - 1]
        if line.strip(",; \t")
    ]
    if above:
        words = cells_of(re.sub(r" +(?=[(\[])", "", above[-1]), delimiter)
        if (
            any(read_heading(word, _COLUMNS)[0] in _COLUMNS for word in words)
            and width - 1 <= len(words) <= width
        ):
            header = [""] * (width - len(words)) + words  # R leaves its row names without a heading
    for file.line, line in lines[:first]:
        if len(cells := cells_of(line, delimiter)) == width and any(map(is_number, cells[:1])):
            raise InputError(f"{line[:60]!r} is not a row of numbers")
        if not header or line != above[-1]:
            if re.search(r"(?i)\b([kmg]i?b(ytes)?|packets|pkts|bits)\b", line.replace("_", " ")):
                raise InputError(
                    f"{line[:60]!r} names a unit, but not for a column; write a header size_kb,cdf"
                )
            file.note(f"skipped line {file.line}, above the numbers: {line[:60]!r}")
    numerals = Numerals(file.text, delimiter)
    for file.line, cells in rows[first:]:
        if not cells or not all(map(is_number, cells)):
            raise InputError(f"{delimiter.join(cells)[:60]!r} is not a row of numbers")
        # No probability is above 100, so a mark in the last cell is decimal.
        cells[:] = [*map(numerals.plain, cells[:-1]), cells[-1].replace(",", ".")]
    return header, rows[first:]


def _layout(file: TextFile, header: list[str], columns: list[tuple[str, ...]]) -> _Layout:
    counts_one = len(columns) == 3 and all(re.fullmatch(r"1(\.0*)?", cell) for cell in columns[1])
    read = [read_heading(heading, _COLUMNS) for heading in header]
    place = {name: at for at, (name, _) in reversed(list(enumerate(read))) if name in _COLUMNS}
    size, cumulative = place.get("size", place.get("packets")), place.get("cdf", place.get("probability"))
    if len(columns) == 2 or (counts_one and size in (0, None)):
        size = size if size is not None else int(cumulative == 0)
        cumulative = len(columns) - 1 if size == 0 else 0
    if size is None or cumulative is None:
        raise InputError(
            f"it has {len(columns)} columns, and they are not ns-2's, whose second is all 1; "
            "add a header that names them, as in size,pdf,cdf"
        )
    name, unit = read[size] if read else ("", "")
    if name not in _COLUMNS and re.search(r"(?i)[(\[]|[kmg]i?b|pkt|packet|bit", name):
        raise InputError(f"unknown unit in the column {header[size]!r}")
    if ignored := [h or str(at + 1) for at, h in enumerate(header) if at not in (size, cumulative)]:
        file.note(f"ignored the column {some(ignored)}")
    is_packets = name == "packets" or (
        counts_one and size == 0 and not unit and "byte" not in "".join(header).lower()
    )
    return _Layout(size, cumulative, "packets" if is_packets else unit)


def _bytes(text: str, unit: str) -> float:
    if is_bare(text):
        factor = NS2_PACKET_BYTES if unit == "packets" else parse_size(f"1{unit}")
        return parse_amount(text) * factor
    return parse_size(text) if text.strip("0.KMGBkmgb") else 0.0


def _read(file: TextFile) -> SizeCdf:
    header, rows = _rows(file)
    file.line = rows[0][0]
    has_mean = len(rows[0][1]) == 1 and len(rows) > 1 and not header
    stated_mean = parse_amount(rows.pop(0)[1][0]) if has_mean else None
    for file.line, cells in rows:
        if len(cells) != len(rows[0][1]) or len(cells) < 2:
            raise InputError(f"{len(cells)} number(s); every row needs 2, or as many as the first")
    file.line = rows[0][0]
    layout = _layout(file, header, list(zip(*(cells for _, cells in rows), strict=True)))
    points = [(0.0, 0.0)]
    for file.line, cells in rows:
        size = _bytes(cells[layout.size], layout.unit)
        points.append((size, parse_amount(cells[layout.cumulative].rstrip("% "))))
        if size < points[-2][0] or points[-1][1] < points[-2][1] or size > 1e15:
            raise InputError("sizes and cumulative probabilities must not fall, nor a size pass 1000TB")
    sizes, cumulative = np.array(points[1:]).T
    whole = 100 if cumulative[-1] > 1 + _TOLERANCE or rows[-1][1][layout.cumulative].endswith("%") else 1
    if abs(cumulative[-1] / whole - 1) > _TOLERANCE:
        raise InputError(f"the CDF ends at {cumulative[-1]:g}; it must reach 1 (or 100%)")
    if sizes[-1] < 1:
        raise InputError("every size is below one byte")
    dialect = "percentages" if whole == 100 else "probabilities"
    if layout.unit == "packets":
        dialect = f"ns-2 (packets of {NS2_PACKET_BYTES} bytes)"
    if stated_mean is not None:
        dialect = "mean on the first line"
    cdf = SizeCdf(sizes, cumulative / cumulative[-1], dialect, stepped=stated_mean is not None)
    shape = "in steps" if cdf.stepped else "interpolated linearly"
    file.note(f"dialect: {dialect}; {len(sizes)} points, {shape}; mean {cdf.mean:,.2f} bytes")
    if stated_mean is not None and not math.isclose(stated_mean, cdf.mean, rel_tol=0.01):
        file.note(f"the first line gives the mean as {stated_mean:g}, which the rows do not")
    return cdf


def read_cdf(path: str, notes: list[str]) -> SizeCdf:
    with TextFile.read(path, _FILE_BYTES) as file:
        cdf = _read(file)
    notes += file.notes
    return cdf
