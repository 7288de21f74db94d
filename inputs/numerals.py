"""Numbers as each country writes them. `1.500` is read only where the file shows which mark is decimal."""

import re
from functools import cached_property

from inputs.errors import InputError

_GROUPED = re.compile(r"[1-9]\d{0,2}(?:([,.])\d{3}(?:\1\d{3})+|([ '’])\d{3}(?:\2\d{3})*)(?!\d)")
_GROUPED_WITH_FRACTION = re.compile(r"[1-9]\d{0,2}([,.])\d{3}(?:\1\d{3})*(?!\1)(?=[,.]\d)")
_THREE_DIGITS_AFTER = re.compile(r"[1-9]\d{0,2}([,.])\d{3}(?!\d)")
_SURE_DECIMAL = r"(?<![\w,.])(?:0{0}\d+|\d+{0}(?:\d{{1,2}}|\d{{4,}})|\d{{4,}}{0}\d+)(?![\d,.])"
_LOOKED_AT = 2_000_000


class Numerals:
    def __init__(self, text: str, delimiter: str) -> None:
        self._text, self._delimiter = text, delimiter

    @cached_property
    def _decimal_mark(self) -> str | None:
        if self._delimiter == ",":  # where the comma is decimal, it does not part the cells
            return "."
        text = self._text[:_LOOKED_AT]
        marks = [mark for mark in ",." if re.search(_SURE_DECIMAL.format(re.escape(mark)), text)]
        return marks[0] if marks else None

    def plain(self, text: str) -> str:
        """`text` without digit grouping and with a decimal point; any unit after the number stays."""
        if text.isalnum():
            return text
        if ".." in text:
            return "..".join(map(self._plain_end, text.split("..")))
        return self._plain_end(text)

    def _plain_end(self, text: str) -> str:
        if grouped := _GROUPED_WITH_FRACTION.match(text) or _GROUPED.match(text):
            return re.sub(r"\D", "", grouped[0]) + text[grouped.end() :].replace(",", ".")
        doubt = _THREE_DIGITS_AFTER.match(text)
        if doubt and doubt[1] != self._decimal_mark and not re.match(r"[eE][-+\d]", text[doubt.end() :]):
            whole, fraction = doubt[0].split(doubt[1])
            raise InputError(
                f"{text!r} is ambiguous: write {whole}{fraction}, or {whole}{doubt[1]}{fraction}0"
            )
        return text.replace(",", ".")
