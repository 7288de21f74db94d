"""A square matrix of link rates, or of 1 for a link and 0 for none."""

import re
from collections.abc import Iterator

from inputs.errors import InputError
from inputs.formats import Fit
from inputs.grid import Matrix, first_rows
from inputs.textfile import TextFile
from topos.files.draft import Draft, FileOptions
from topos.files.links import Links

KEYS = ("rate_unit",)


def fit(file: TextFile) -> Fit:
    if not (matrix := Matrix.shape_of(file)) or not matrix.is_square(file):
        return Fit.NO
    rows = enumerate(first_rows(file)[bool(matrix.top) :], matrix.has_side)
    if any("".join(row[at : at + 1]).strip("0.,-") for at, row in rows):  # the diagonal
        return Fit.NO
    return Fit.SURE if matrix.top or matrix.size > 3 else Fit.POSSIBLE


def read(file: TextFile, options: FileOptions) -> Draft:
    if not (matrix := Matrix.shape_of(file)):
        raise InputError("it is not a matrix of numbers")
    links = Links(file, options)
    for name in matrix.top or (() if matrix.has_side else range(matrix.size)):
        links.named_node(str(name))
    has_rates = options.rate_unit or any(
        not re.fullmatch(r"1(\.0*(e\+00)?)?", value) for *_, value in _filled(matrix, file)
    )
    for a, b, value in _filled(matrix, file):
        links.add(links.named_node(a), links.named_node(b), {"rate": value} if has_rates else {})
    return links.finish(directed=True)


def _filled(matrix: Matrix, file: TextFile) -> Iterator[tuple[str, str, str]]:
    return ((str(a), str(b), value) for a, b, value in matrix.cells(file) if value.strip("0.e+"))
