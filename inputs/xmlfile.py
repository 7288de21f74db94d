"""XML as elements that know their line, with namespaces left out and entities refused."""

from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from inputs import limits
from inputs.errors import InputError
from inputs.textfile import TextFile

_LINE = " line"  # no attribute can have this name


def line_of(element: Element) -> int:
    return int(element.attrib[_LINE])


def parse_xml(file: TextFile) -> Element:
    limits.check_limit(len(file.text), limits.GRAPH_FILE_BYTES, "bytes of XML")
    # The text is already decoded, so its declared encoding no longer applies.
    builder, parser, text = TreeBuilder(), expat.ParserCreate("utf-8"), file.text.lstrip()
    above = file.text.count("\n", 0, len(file.text) - len(text))

    def start(tag: str, attributes: dict[str, str]) -> None:
        builder.start(tag.rpartition(":")[2], attributes | {_LINE: str(above + parser.CurrentLineNumber)})

    def refuse_entity(*_: object) -> None:
        raise InputError("XML entity declarations are not accepted")

    parser.StartElementHandler, parser.EntityDeclHandler = start, refuse_entity
    parser.EndElementHandler = lambda tag: builder.end(tag.rpartition(":")[2])
    parser.CharacterDataHandler = builder.data
    try:
        parser.Parse(text.encode(errors="replace"), True)
    except expat.ExpatError as error:
        file.line = above + error.lineno
        raise InputError(f"it is not valid XML: {expat.ErrorString(error.code)}") from None
    return builder.close()
