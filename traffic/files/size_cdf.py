"""Flow-size distributions, in the four dialects that published CDF files use."""

import math
import re
from dataclasses import dataclass

import numpy as np

from inputs.errors import InputError
from inputs.textfile import plain_number, read_text, uses_decimal_comma

NS2_PACKET_BYTES = 1460
_FILE_BYTES = 16_000_000
_TOLERANCE = 1e-6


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


def _rows(path: str, text: str) -> list[tuple[int, list[float]]]:
    """Each line of numbers with its line number. Lines of words may stand above them."""
    lines = [
        (n, line.partition("#")[0].replace('"', "").strip()) for n, line in enumerate(text.split("\n"), 1)
    ]
    lines = [(n, line) for n, line in lines if line.strip(",; \t")]
    while lines and re.search(r"[^\W\deE]", lines[0][1]) and not re.match(r"[\d.]+[\s,;]+[\d.]", lines[0][1]):
        del lines[0]
    last = lines[-1][1] if lines else ""
    separator = r"\s*;\s*" if ";" in last else r"\s*,\s*" if re.search(r",\s|^\S*$", last) else r"\s+"
    decimal_comma = ";" in last or uses_decimal_comma(text)
    rows = []
    for number, line in lines:
        try:
            cells = [cell.rstrip("% ") for cell in re.split(separator, line) if cell]
            values = [float(plain_number(cell, decimal_comma and "," in cell)) for cell in cells]
        except ValueError as error:
            cause = error if isinstance(error, InputError) else f"{line[:60]!r} is not a row of numbers"
            raise InputError(f"{path}, line {number}: {cause}") from None
        if not all(math.isfinite(value) and 0 <= value < 1e15 for value in values):
            raise InputError(f"{path}, line {number}: {line[:60]!r} holds a negative or endless number")
        rows.append((number, values))
    return rows


def read_cdf(path: str, notes: list[str]) -> SizeCdf:
    rows = _rows(path, read_text(path, notes, _FILE_BYTES))
    stated_mean = rows.pop(0)[1][0] if rows and len(rows[0][1]) == 1 else None
    if not rows:
        raise InputError(f"{path} has no rows of size and cumulative probability")
    width = len(rows[0][1])
    for (number, values), (_, before) in zip(rows, [rows[0], *rows], strict=False):
        if len(values) != width or width not in (2, 3):
            raise InputError(f"{path}, line {number}: {len(values)} numbers; every row needs 2, or ns-2's 3")
        if values[0] < before[0] or values[-1] < before[-1]:
            raise InputError(f"{path}, line {number}: sizes and cumulative probabilities must not fall")
    sizes, cumulative = (np.array([values[column] for _, values in rows]) for column in (0, -1))
    whole = 100 if cumulative[-1] > 1 + _TOLERANCE else 1
    if abs(cumulative[-1] / whole - 1) > _TOLERANCE:
        raise InputError(
            f"{path}, line {rows[-1][0]}: the CDF ends at {cumulative[-1]:g}; it must reach 1 (or 100%)"
        )
    if sizes[-1] < 1:
        raise InputError(f"{path}: every size is below one byte")
    dialect = "percentages" if whole == 100 else "probabilities"
    if width == 3:
        dialect, sizes = f"ns-2 (packets of {NS2_PACKET_BYTES} bytes)", sizes * NS2_PACKET_BYTES
    if stated_mean is not None:
        dialect = "mean on the first line"
    cdf = SizeCdf(sizes, cumulative / cumulative[-1], dialect, stepped=stated_mean is not None)
    shape = "in steps" if cdf.stepped else "interpolated linearly"
    notes.append(f"{path}: dialect: {dialect}; {len(sizes)} points, {shape}; mean {cdf.mean:,.2f} bytes")
    if stated_mean is not None and not math.isclose(stated_mean, cdf.mean, rel_tol=0.01):
        notes.append(f"{path}: the first line gives the mean as {stated_mean:g}, which the rows do not")
    return cdf
