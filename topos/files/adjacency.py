"""A square matrix of link rates, or of 1 for a link and 0 for none."""

import re

from inputs.formats import Fit
from inputs.grid import Matrix, first_rows, is_zero
from inputs.textfile import TextFile
from topos.files.draft import Draft, FileOptions
from topos.files.links import Links

KEYS = ("rate_unit",)


def fit(file: TextFile) -> Fit:
    if not (matrix := Matrix.shape_of(file)) or not matrix.is_square(file):
        return Fit.POSSIBLE if Matrix.is_labelled(file) else Fit.NO
    rows = enumerate(first_rows(file)[bool(matrix.top) :], matrix.has_side)
    if not all(is_zero("".join(row[at : at + 1])) for at, row in rows):  # the diagonal
        return Fit.POSSIBLE if Matrix.is_labelled(file) else Fit.NO
    return Fit.SURE if matrix.top or matrix.size > 3 else Fit.POSSIBLE


def read(file: TextFile, options: FileOptions) -> Draft:
    matrix, links = Matrix.of(file), Links(file, options)
    for name in matrix.top or (() if matrix.has_side else range(matrix.size)):
        links.named_node(str(name))
    has_rates = options.rate_unit or any(
        not re.fullmatch(r"1(\.0*([eE]\+00)?)?", value) for *_, value in matrix.cells(file)
    )
    for a, b, value in matrix.cells(file):
        links.add(links.named_node(str(a)), links.named_node(str(b)), {"rate": value} if has_rates else {})
    return links.finish(directed=True)
