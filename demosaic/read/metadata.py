"""What many containers hold alike, whichever reader decodes their pixels: Exif, XMP and a place on Earth."""

from dataclasses import replace

from demosaic.read.exif import is_tiff, with_exif
from demosaic.read.geo import with_geo_tags, with_sidecars
from demosaic.read.reading import byte_reader
from demosaic.read.source import Probe, Source

_WITH_WORLD_FILES = ("TIFF", "PNG", "JPEG", "BMP", "WebP", "PNM")


def with_metadata(source: Source, probe: Probe) -> Source:
    if source.format not in (*_WITH_WORLD_FILES, "camera raw", "Raspberry Pi raw"):
        return source
    with byte_reader(probe.location) as read:
        info = with_exif(source.info, probe.head, read)
        info = with_geo_tags(info, read) if is_tiff(probe.head) else info
    return replace(
        source, info=with_sidecars(info, probe.location) if source.format in _WITH_WORLD_FILES else info
    )
