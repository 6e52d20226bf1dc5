"""XML from a file, parsed with no entities and within limits. Elements are named without their namespaces."""

from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from demosaic.core import limits


def parse_xml(text: bytes | str) -> Element:
    """Raises a ValueError, worded to follow "is damaged:"."""
    if len(text) > limits.XML_BYTES:
        raise ValueError(f"its XML is longer than {limits.XML_BYTES:,} bytes")
    builder, parser, count = TreeBuilder(), expat.ParserCreate(), 0

    def start(name: str, attributes: dict[str, str]) -> None:
        nonlocal count
        if (count := count + 1) > limits.XML_ELEMENTS:
            raise ValueError(f"its XML has over {limits.XML_ELEMENTS:,} elements")
        builder.start(name.rpartition(":")[2], attributes)

    def refuse_document_type(*_: object) -> None:
        raise ValueError("its XML has a document type, which could define entities")

    parser.buffer_text = True
    parser.StartDoctypeDeclHandler = refuse_document_type
    parser.StartElementHandler, parser.CharacterDataHandler = start, builder.data
    parser.EndElementHandler = lambda name: builder.end(name.rpartition(":")[2])
    try:
        parser.Parse(text, True)
    except (expat.ExpatError, LookupError) as error:  # the second is for an unknown encoding
        raise ValueError(f"its XML is malformed ({error})") from None
    return builder.close()
