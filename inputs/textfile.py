"""The one place that reads users' text files, however they were saved."""

import codecs
import csv
import io
import re
import unicodedata
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

from inputs import limits
from inputs.errors import InputError, unknown

_T = TypeVar("_T")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_UTF8_LETTER = re.compile(rb"[\xc3-\xc5\xd0\xd1][\x80-\xbf]|[\xe2-\xed][\x80-\xbf]{2}")
_XML_CODE_PAGE = re.compile(rb"""\s*<\?xml[^>]*encoding\s*=\s*["'](?!utf)([\w.-]+)""", re.IGNORECASE)
_DELIMITERS = ",;\t|"
_HEADER_SEARCH_LINES = 50
_GROUPED = re.compile(r"[1-9]\d{0,2}(?:([,.])\d{3}(?:\1\d{3})+|([ '’])\d{3}(?:\2\d{3})*)(?!\d)")
_GROUPED_WITH_FRACTION = re.compile(r"[1-9]\d{0,2}([,.])\d{3}(?:\1\d{3})*(?!\1)(?=[,.]\d)")
_THREE_DIGITS_AFTER = re.compile(r"[1-9]\d{0,2}([,.])\d{3}(?!\d)")
_SURE_DECIMAL_COMMA = re.compile(r"(?<![\d,.])(?:0,\d+|\d+,\d{1,2}|\d+,\d{4,})(?![\d,.])")


def read_bytes(path: str | Path, limit: int = limits.FILE_BYTES) -> bytes:
    try:
        with open(path, "rb") as file:
            limits.check_limit(Path(path).stat().st_size, limit, f"bytes in {path}")
            data = file.read(limit + 1)
    except InputError:
        raise
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path}: {getattr(error, 'strerror', error)}") from None
    limits.check_limit(len(data), limit, f"bytes in {path}")
    return data


def _decode(data: bytes, path: str | Path, notes: list[str]) -> str:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and data[:64].count(0) >= max(1, len(data[:64]) // 3):
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        if encoding != "utf-8":
            raise InputError(f"{path}: damaged {encoding} text at byte {error.start}") from None
        line = data.count(b"\n", 0, error.start) + 1
    # Tried only now, since an editor that saves as UTF-8 leaves the declaration as it was.
    if declared := _XML_CODE_PAGE.match(data):
        try:
            return data.decode(declared[1].decode())
        except (LookupError, ValueError):
            raise InputError(f"{path} is not in the encoding it declares, {declared[1].decode()}") from None
    if _UTF8_LETTER.search(data):
        raise InputError(f"{path}, line {line}: a byte that is not UTF-8, in a file that otherwise is")
    notes.append(f"{path} is not UTF-8; read as Windows-1252")
    return data.decode("cp1252", errors="replace")


def read_text(path: str | Path, notes: list[str], limit: int = limits.FILE_BYTES) -> str:
    """The file's text with Unix line ends. A guessed code page is added to `notes`."""
    text = _decode(read_bytes(path, limit), path, notes)
    if "\0" in text:
        raise InputError(f"{path} is not a text file; save it as CSV or plain text")
    text = text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
    if text.isascii():
        return text
    return unicodedata.normalize("NFC", re.sub("[\ufeff\u200b]", "", re.sub("[\xa0\u202f]", " ", text)))


def uses_decimal_comma(text: str) -> bool:
    return bool(_SURE_DECIMAL_COMMA.search(text))


def plain_number(text: str, decimal_comma: bool) -> str:
    """`text` without digit grouping and with a decimal point; any unit after the number stays."""
    grouped = _GROUPED_WITH_FRACTION.match(text) or _GROUPED.match(text)
    if grouped:
        return re.sub(r"\D", "", grouped[0]) + text[grouped.end() :].replace(",", ".")
    doubt = _THREE_DIGITS_AFTER.match(text)
    if doubt and (doubt[1] == ",") != decimal_comma:
        whole, fraction = doubt[0].split(doubt[1])
        raise InputError(f"{text!r} is ambiguous: write {whole}{fraction}, or {whole}{doubt[1]}{fraction}0")
    return text.replace(",", ".")


@dataclass
class Row:
    """One line of a table. Its errors name the file, the line and the column."""

    path: str
    line: int
    cells: dict[str, str]
    comma_is_decimal: bool
    point_is_decimal: bool

    def error(self, cause: object) -> InputError:
        return InputError(f"{self.path}, line {self.line}: {cause}")

    def text(self, column: str) -> str:
        if column not in self.cells:
            raise self.error(f"{column} is empty")
        return self.cells[column]

    def number(self, column: str, parse: Callable[[object], _T]) -> _T:
        text = self.text(column)
        try:
            if "," in text:
                text = plain_number(text, self.comma_is_decimal)
            elif not text.isalnum():
                text = plain_number(text, not self.point_is_decimal)
            return parse(text)
        except InputError as error:
            raise self.error(f"{column}: {error}") from None


def _column_name(cell: str, aliases: Mapping[str, str]) -> str:
    name = re.sub(r"[\s\-]+", "_", cell.strip().lstrip("#").strip().lower())
    return aliases.get(name, name)


def _find_header(
    path: str, lines: Sequence[str], required: Sequence[str], aliases: Mapping[str, str]
) -> tuple[int, str, list[str]]:
    best: tuple[int, int, list[str]] = (-1, 0, [])
    for index, line in enumerate(lines):
        for delimiter in _DELIMITERS:
            cells = next(csv.reader([line[:10_000]], delimiter=delimiter, skipinitialspace=True), [])
            columns = [_column_name(cell, aliases) for cell in cells]
            found = sum(name in columns for name in required)
            if found == len(required):
                return index, delimiter, columns
            if found > best[0]:
                best = (found, index, columns)
    missing = ", ".join(name for name in required if name not in best[2])
    raise InputError(f"{path}, line {best[1] + 1}: the header lacks the column {missing}")


def read_table(
    path: str, required: Sequence[str], optional: Sequence[str], aliases: Mapping[str, str], notes: list[str]
) -> Iterator[Row]:
    """The rows under the first line that has the `required` columns."""
    text = read_text(path, notes)
    if not text.strip():
        raise InputError(f"{path} is empty")
    lines = text.lstrip("\n").split("\n", _HEADER_SEARCH_LINES)[:_HEADER_SEARCH_LINES]
    start, delimiter, columns = _find_header(path, lines, required, aliases)
    start += len(text) - len(text.lstrip("\n"))
    known = [*required, *optional]
    for column in filter(None, columns):
        if columns.count(column) > 1:
            raise InputError(f"{path}, line {start + 1}: the column {column} appears twice")
        if column not in known:
            complaint = unknown("column", column, known)
            if "did you mean" in str(complaint) or column.startswith(tuple(f"{name}_" for name in known)):
                raise InputError(f"{path}, line {start + 1}: {complaint}")
            notes.append(f"{path}: ignored the column {column!r}")
    sure_comma = delimiter != "," and uses_decimal_comma(text)
    body = io.StringIO(text)
    for _ in range(start + 1):
        body.readline()
    reader = csv.reader(body, delimiter=delimiter, skipinitialspace=True)
    try:
        for raw in reader:
            cells = [cell.strip() for cell in raw]
            if not any(cells) or cells[0].startswith("#"):
                continue
            named = {column: cell for column, cell in zip(columns, cells, strict=False) if cell}
            line = start + 1 + reader.line_num
            row = Row(path, line, named, sure_comma or delimiter == ";", not sure_comma)
            if any(cells[len(columns) :]):
                raise row.error(
                    f"{len(cells)} cells under {len(columns)} columns; is a comma inside a value?"
                )
            yield row
    except csv.Error as error:
        raise InputError(f"{path}, line {start + 1 + reader.line_num}: {error}") from None
