"""Tiled BigTIFF with OME metadata: a page for each frame, and its pyramid in the page's SubIFDs."""

import functools
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from demosaic.read.tiff import opened
from demosaic.storage.location import Location
from demosaic.write.export.image import Exportable, Target, blocks, spans

CODECS = ("deflate", "none", "zstd", "lzw")
DTYPES = ("uint8", "uint16", "uint32", "int8", "int16", "int32", "float32", "float64")
_COMPRESSIONS = {"deflate": "adobe_deflate", "none": None, "zstd": "zstd", "lzw": "lzw"}
_RECORD_TAG = 65000  # the first that is free for private use
_LARGEST_TILE, _TILE_MULTIPLE = 512, 16


def write(target: Target, image: Exportable) -> None:
    import tifffile

    dtype, stacked = np.dtype(image.levels[0].dtype.name), image.frames > 1
    # Not every viewer undoes the predictor for floats.
    predictor = image.codec != "none" and dtype.kind != "f"
    identity = uuid.uuid5(uuid.NAMESPACE_OID, image.record_text)  # the default has the time and host in it
    first: dict[str, Any] = {
        "subifds": len(image.levels) - 1 or None,
        "metadata": {"axes": "TYXS" if stacked else "YXS", "UUID": str(identity)},
        "extratags": [(_RECORD_TAG, "s", 0, image.record_text, True)],
        "software": "dask-demosaic",
    }
    file = tifffile.FileHandle(target.file, name="image.tif")  # type: ignore[arg-type]
    with (
        tifffile.TiffWriter(file, bigtiff=True, ome=True) as tiff,
        ThreadPoolExecutor(target.threads) as pool,
    ):
        for index, level in enumerate(image.levels):
            height, width = level.shape[-2:]
            tile = (_tile_side(height), _tile_side(width))
            encode = functools.partial(
                _encode, tile=tile, dtype=dtype, codec=image.codec, predictor=predictor
            )
            encode_all = functools.partial(pool.map if target.threads > 1 else map, encode)
            tiff.write(
                _tiles(target, level, image.frames, tile, encode_all),
                shape=(image.frames,) * stacked + (height, width, 3),
                dtype=dtype,
                photometric="rgb",
                tile=tile,
                compression=_COMPRESSIONS[str(image.codec)],
                predictor=predictor,
                **({"subfiletype": 1, "metadata": None} if index else first),
            )


def _tile_side(length: int) -> int:
    if length <= _LARGEST_TILE:
        return -(-length // _TILE_MULTIPLE) * _TILE_MULTIPLE
    return _LARGEST_TILE if length > 8 * _LARGEST_TILE else _LARGEST_TILE // 2  # less padding


def _tiles(
    target: Target, level: Any, frames: int, tile: tuple[int, int], encode_all: Callable[[list], Any]
) -> Iterator[bytes]:
    """Encoded tiles in TIFF's order, which is row by row, although they are read block by block."""
    height, width = tile
    with target.spool() as spool:
        for frame, rows in ((frame, rows) for frame in range(frames) for rows in spans(level, -2, height)):
            spool.seek(0)
            places = {}
            for left, block in blocks(level, frame, rows, width):
                corners = [
                    (y, x) for y in range(0, block.shape[1], height) for x in range(0, block.shape[2], width)
                ]
                encoded = encode_all([block[:, y : y + height, x : x + width] for y, x in corners])
                for (y, x), data in zip(corners, encoded, strict=True):
                    places[y, left + x] = spool.tell(), spool.write(data)
            for _, (start, size) in sorted(places.items()):
                spool.seek(start)
                yield spool.read(size)


def _encode(
    planes: np.ndarray, tile: tuple[int, int], dtype: np.dtype, codec: str | None, predictor: bool
) -> Any:
    import imagecodecs

    pixels: Any = np.zeros((*tile, 3), dtype)
    for channel, plane in enumerate(planes):
        inside = pixels[: plane.shape[0], : plane.shape[1], channel]
        if predictor:
            inside[:, 0], inside[:, 1:] = plane[:, 0], plane[:, 1:] - plane[:, :-1]
        else:
            inside[:] = plane
    match codec:
        case "deflate":
            return imagecodecs.deflate_encode(pixels, level=1)
        case "zstd":
            return imagecodecs.zstd_encode(pixels, level=1)
        case "lzw":
            return imagecodecs.lzw_encode(pixels.tobytes())
    return pixels.tobytes()


def read_record(location: Location, size: int) -> str | None:
    with opened(location) as tiff:
        page = tiff.pages.first
        # The OME description is the last thing written, so a file that is cut short has lost it.
        return page.tags.valueof(_RECORD_TAG) if page.description.rstrip().endswith("</OME>") else None
