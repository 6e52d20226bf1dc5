"""The files beside an image that say more of it: a world file, `.prj`, GDAL's `.aux.xml` and `.xmp`."""

import os
import re
from collections.abc import Iterator

from demosaic.core import limits
from demosaic.storage.location import Location
from demosaic.storage.retries import is_transient

AUXILIARY, SYSTEM, XMP = ".aux.xml", ".prj", ".xmp"
# Every name that the functions below can give, and few others.
LIKE_A_SIDECAR = re.compile(r"\.(\w+w|wld|prj|aux\.xml|xmp)$", re.IGNORECASE)


def world_suffix(suffix: str) -> str:
    """`.tfw` for `.tif` and `.tiff`."""
    return f".{suffix[1]}{suffix[-1]}w"


def world_names(image: str) -> list[str]:
    """The usual one is first."""
    stem, dot, suffix = image.rpartition(".")
    kinds = (world_suffix(dot + suffix), f".{suffix}w", ".wld") if dot and suffix else ()
    return [stem + case(kind) for kind in kinds for case in (str.lower, str.upper)]


def system_name(image: str) -> str:
    return image.rpartition(".")[0] + SYSTEM


def geo_names(image: str) -> list[str]:
    """Those that are read, and so decide what an output holds."""
    return [*world_names(image), image + AUXILIARY, system_name(image)]


def xmp_names(image: str) -> list[str]:
    """Lightroom replaces the image's suffix, and darktable adds to it."""
    return [start + suffix for start in (image.rpartition(".")[0], image) for suffix in (XMP, XMP.upper())]


def present(image: Location, *names: str) -> Iterator[str]:
    """Those that lie beside the image. A remote store is not asked, since finding the image has told."""
    if image.is_local:
        return (name for name in names if os.path.isfile(os.path.join(os.path.dirname(image.url), name)))
    return filter(dict(image.sidecars).__contains__, names)


def text_beside(image: Location, *names: str) -> str:
    """Of the first of these files that has any."""
    for name in present(image, *names):
        try:
            if data := (image.parent / name).read(0, limits.GEO_BYTES):
                return data.decode("utf-8-sig", "replace")
        except OSError as error:
            if is_transient(error):
                raise
            raise ValueError(f"{name}: {error.strerror or type(error).__name__}") from None
    return ""
