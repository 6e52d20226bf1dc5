"""XMP packets, which are kept as their own text but for the properties that would become false."""

import functools
import html
import re
from collections.abc import Callable, Iterator
from typing import Any
from xml.parsers import expat

from demosaic.core.move import Move

OURS = "urn:dask-demosaic:xmp:1:"  # the namespace of an image's record
_RDF = "http://www.w3.org/1999/02/22-rdf-syntax-ns#"
_DUBLIN_CORE = "http://purl.org/dc/elements/1.1/"
_NOT_IN_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")
_WRAPPER = '<?xpacket begin="\ufeff" id="W5M0MpCehiHzreSzNTczkc9d"?>{}<?xpacket end="w"?>'
_EMPTY = _WRAPPER.format(
    f'<x:xmpmeta xmlns:x="adobe:ns:meta/"><rdf:RDF xmlns:rdf="{_RDF}"></rdf:RDF></x:xmpmeta>'
)
_END_OF_RDF = re.compile(r"</([\w.-]{1,64}:)?RDF\s*>")
_DEEPEST = 100
# These patterns match a namespace and then a name, with a space between.
_OF_STORED_PIXELS = re.compile(
    r"http://ns\.adobe\.com/(tiff/1\.0/ (Image(Width|Length)|Orientation|BitsPerSample|Compression"
    r"|Photometric\w+|SamplesPerPixel|PlanarConfiguration|YCbCr\w+|[XY]Resolution|ResolutionUnit)"
    r"|exif/1\.0/ (Pixel[XY]Dimension|CFAPattern|ColorSpace)|photoshop/1\.0/ (ICCProfile|ColorMode))"
    rf"|http://purl\.org/dc/elements/1\.1/ format|{OURS} .*"
)
_TIED_TO_PIXELS = re.compile(
    r"\S* (DewarpData|PrincipalPoint|Vignetting(Center|Polynomial\w*)|Regions|RegionInfo|CroppedArea\w+"
    r"|FullPano\w+Pixels|FocalPlane[XY]Resolution|FocalLengthIn35mmFilm|Subject(Area|Location)"
    r"|HasCrop|Crop(Top|Left|Bottom|Right|Angle))"
)
_TIED_TO_DIRECTIONS = re.compile(r"\S* (PerspectiveDistortion|FisheyeAffineMatrix)")
_TIED_TO_VALUES = re.compile(
    r"\S* (BlackCurrent|BlackLevel|RadiometricCalibration|DarkRowValue|SensorGainAdjustment)"
)
_DJI = "http://www.dji.com/drone-dji/1.0/ Calibrated"  # these are in pixels

Change = Callable[[str, str], str | None]  # from a property's name and text to its new text; None removes it


def packet_of(data: bytes) -> str | None:
    """Less what describes the stored pixels; None if that leaves nothing. Bad XML raises `ValueError`."""
    text = data.decode().strip("\ufeff\0 \t\r\n")
    if not _END_OF_RDF.search(text):
        return None
    text = _edited(text, lambda name, value: None if _OF_STORED_PIXELS.fullmatch(name) else value)[0]
    if not any(name.startswith(OURS) for name in properties_of(with_property(text, OURS, "ours:Trial", ""))):
        raise ValueError("its RDF does not end where it seems to")
    return (text if text.startswith("<?") else _WRAPPER.format(text)) if properties_of(text) else None


@functools.lru_cache(16)
def properties_of(packet: str) -> dict[str, str]:
    """The text of each property, by its namespace and name. A structure or a list has none."""
    return {name: text for name, text, _ in _properties(_parsed(packet))}


def with_caption(packet: str | None, caption: str) -> str | None:
    """Unless it has one."""
    if packet and f"{_DUBLIN_CORE} description" in properties_of(packet):
        return packet
    words = html.escape(_NOT_IN_XML.sub("?", caption))
    choices = f'<rdf:Alt><rdf:li xml:lang="x-default">{words}</rdf:li></rdf:Alt>'
    return with_property(packet, _DUBLIN_CORE, "dc:description", choices)


def with_property(packet: str | None, namespace: str, name: str, xml: str) -> str:
    """`name` has a prefix. It comes last, since some photogrammetry reads only the first description."""
    packet = packet or _EMPTY
    end = list(_END_OF_RDF.finditer(packet))[-1].start()
    names = f'xmlns:rdf="{_RDF}" xmlns:{name.partition(":")[0]}="{namespace}"'
    added = f'<rdf:Description rdf:about="" {names}><{name}>{xml}</{name}></rdf:Description>'
    return packet[:end] + added + packet[end:]


@functools.lru_cache(16)
def moved_packet(packet: str, move: Move) -> tuple[str, list[str]]:
    """The packet once the pixels have moved, and the properties that it lost."""
    stated, values = properties_of(packet), dict[str, float]()
    x, y, focal = (f"{_DJI}{name}" for name in ("OpticalCenterX", "OpticalCenterY", "FocalLength"))
    if _is_number(stated.get(x)) and _is_number(stated.get(y)):
        values[x], values[y] = move.point(float(stated[x]), float(stated[y]))
    if _is_number(stated.get(focal)):
        values[focal] = float(stated[focal]) / abs(move.step[1])
    turned = move.swapped or min(move.step) < 0

    def change(name: str, text: str) -> str | None:
        if _TIED_TO_PIXELS.fullmatch(name) or (turned and _TIED_TO_DIRECTIONS.fullmatch(name)):
            return None
        return f"{values[name]:.6f}" if name in values else text

    return _edited(packet, change)


@functools.lru_cache(16)
def revalued_packet(packet: str) -> tuple[str, list[str]]:
    """The packet once the values are no longer the sensor's counts, and the properties that it lost."""
    return _edited(packet, lambda name, text: None if _TIED_TO_VALUES.fullmatch(name) else text)


def _is_number(text: str | None) -> bool:
    return bool(re.fullmatch(r"\s*[+-]?[0-9]{1,9}(\.[0-9]*)?\s*", text or ""))


def _edited(packet: str, change: Change) -> tuple[str, list[str]]:
    document, lost, is_changed = _parsed(packet), [], False
    for name, text, node in list(_properties(document)):
        if (new := change(name, text)) == text:
            continue
        is_changed, is_attribute = True, node.nodeType == node.ATTRIBUTE_NODE
        if new is None:
            lost.append(node.localName)
            node.ownerElement.removeAttributeNode(node) if is_attribute else node.parentNode.removeChild(node)
        elif is_attribute:
            node.value = new
        else:
            node.childNodes[:] = [document.createTextNode(new)]
    return "".join(node.toxml() for node in document.childNodes) if is_changed else packet, lost


def _properties(document: Any) -> Iterator[tuple[str, str, Any]]:
    """A property is either an attribute of a description, or an element in it."""
    for root in document.getElementsByTagNameNS(_RDF, "RDF"):
        for description in (one for one in root.childNodes if one.nodeType == one.ELEMENT_NODE):
            for node in description.attributes.values():
                if node.namespaceURI not in (_RDF, None) and node.prefix != "xmlns" and node.name != "xmlns":
                    yield f"{node.namespaceURI} {node.localName}", node.value, node
            for node in (one for one in description.childNodes if one.nodeType == one.ELEMENT_NODE):
                text = "".join(one.data for one in node.childNodes if one.nodeType == one.TEXT_NODE)
                yield f"{node.namespaceURI} {node.localName}", text, node


def _parsed(packet: str) -> Any:
    from xml.dom import minidom

    if "<!DOCTYPE" in packet:  # only there can entities be declared
        raise ValueError("it declares a document type")
    try:
        document = minidom.parseString(packet)
    except expat.ExpatError as error:
        raise ValueError(str(error)) from None
    level: list[Any] = [document]
    for _ in range(_DEEPEST):
        level = [child for node in level for child in node.childNodes]
    if level:
        raise ValueError(f"it is nested over {_DEEPEST} deep")
    return document
