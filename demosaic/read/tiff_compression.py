"""Names the compression of a TIFF or a raw that cannot be decoded, so that it is not taken for damage."""

from typing import Any

from demosaic.core.errors import UnusableFile
from demosaic.read.faults import unsupported
from demosaic.storage.location import Location

_TO_DNG = "Convert it to a DNG with lossless JPEG or no compression, as Adobe's DNG Converter can."
_KNOWN_TO_LIBRAW = (1, 7, 8)  # of a DNG's: none, lossless JPEG and deflate
_OF_DNGS = {
    9: ("GoPro's VC-5 compression", "Convert it to a plain DNG with GoPro's gpr_tools."),
    34892: ("lossy JPEG compression", _TO_DNG),
    52546: ("JPEG XL compression", f"{_TO_DNG} Choose a compatibility before DNG 1.7."),
}


def check_tiff_compression(location: Location, page: Any) -> None:
    import tifffile

    if page.compression not in tifffile.TIFF.DECOMPRESSORS:
        remedy = "Save it again with deflate, LZW or no compression."
        raise unsupported(location, "a TIFF", _named(page.compression), remedy)


def dng_refusal(location: Location, compression: int) -> UnusableFile | None:
    """For a mosaic that LibRaw could not unpack. None if its compression is not the reason."""
    if compression in _KNOWN_TO_LIBRAW:
        return None
    return unsupported(location, "a DNG", *_OF_DNGS.get(compression, (_named(compression), _TO_DNG)))


def _named(compression: int) -> str:
    name = getattr(compression, "name", None)
    return f"the compression {int(compression)}" + (f" ({name})" if name else "")
