"""What many containers hold alike, whichever reader decodes their pixels: Exif, XMP and a place on Earth."""

from dataclasses import replace

from demosaic.core.tiff_directory import is_tiff
from demosaic.read.byte_ranges import byte_reader
from demosaic.read.exif import with_exif
from demosaic.read.gdal_metadata import with_auxiliary_noted, with_gdal_tag_noted
from demosaic.read.geo import with_geo_tags, with_sidecars
from demosaic.read.sidecars import present, xmp_names
from demosaic.read.source import Probe, Source

WITH_WORLD_FILES = ("TIFF", "PNG", "JPEG", "BMP", "WebP", "PNM")
WITH_METADATA = (*WITH_WORLD_FILES, "camera raw", "Raspberry Pi raw")


def with_metadata(source: Source, probe: Probe) -> Source:
    if source.format not in WITH_METADATA:
        return source
    location = probe.location
    with byte_reader(location) as read:
        info = with_exif(source.info, probe.head, read)
        info = with_gdal_tag_noted(with_geo_tags(info, read), read) if is_tiff(probe.head) else info
    if source.format in WITH_WORLD_FILES:
        info = with_auxiliary_noted(with_sidecars(info, location), location)
    if any(present(location, *xmp_names(location.name))):
        info = info.noted(
            "The .xmp file beside it is not read, so its edits, ratings, keywords and any position are left "
            "out. `exiftool -tagsFromFile` copies its tags to an output."
        )
    return replace(source, info=info)
