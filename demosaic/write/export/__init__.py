"""Writes a finished image as one file that viewers open: TIFF, PNG or FITS.

Images are read block by block, so memory does not grow with them. A file has its name only once it is whole.
"""

import contextlib
import json
import os
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import replace
from types import ModuleType
from typing import IO, Any

import fsspec
import numpy as np
from numpy.typing import DTypeLike

from demosaic.core.errors import DemosaicError, UnusableFile, unknown
from demosaic.read.reading import decoding
from demosaic.storage.location import Location, retrying
from demosaic.storage.publishing import PARTIAL_SUFFIX
from demosaic.write.export import fits, png, tiff
from demosaic.write.export.image import Exportable, Target

__all__ = ["SUFFIXES", "Exportable", "check", "export", "partial_of", "read_record"]

SUFFIXES = {"tiff": ".tif", "png": ".png", "fits": ".fits"}
_FORMATS: dict[str, ModuleType] = {"tiff": tiff, "png": png, "fits": fits}
_UPLOAD_BYTES = 1 << 24


def check(
    format: str, dtype: DTypeLike | None, codec: str | None, shape: Sequence[int] | None = None
) -> None:
    """Refuse what `format` cannot hold. `shape` ends with (y, x); None skips a test."""
    if format not in _FORMATS:
        raise unknown("format", format, _FORMATS)
    module = _FORMATS[format]
    if codec is not None and codec not in module.CODECS:
        raise unknown(f"{format.upper()} codec", codec, module.CODECS)
    if dtype is not None and np.dtype(dtype).name not in module.DTYPES:
        raise DemosaicError(
            f"{format.upper()} cannot hold {np.dtype(dtype).name} samples. Ask for one of "
            f"{', '.join(module.DTYPES)} with --dtype, or for another --format."
        )
    if shape is not None and max(shape[-2:]) >= 1 << 31:
        raise DemosaicError(f"{format.upper()} cannot hold a side of {max(shape[-2:]):,} pixels. Write zarr.")


def export(format: str, location: Location, image: Exportable, *, threads: int = 1) -> None:
    """Write `image`, replacing any file at `location`. A PNG takes one frame, `image.frame`."""
    full = image.levels[0]
    check(format, full.dtype, image.codec, full.shape)
    module = _FORMATS[format]
    with _creating(location) as file:
        scratch = location.parent.url if location.is_local else None
        module.write(Target(file, scratch, threads), replace(image, codec=image.codec or module.CODECS[0]))


def read_record(format: str, location: Location) -> dict[str, Any] | None:
    """The record that `export` embedded; None if the file is absent, foreign or cut short."""
    info = location.info()
    if info is None or info["type"] != "file":
        return None
    with contextlib.suppress(UnusableFile), decoding(location, format):
        record = json.loads(_FORMATS[format].read_record(location, info["size"]) or "null")
        return record if isinstance(record, dict) else None
    return None


def partial_of(location: Location) -> Location:
    """The name of a file while it is written. It is fixed, so a second attempt replaces the first's."""
    return replace(location, url=location.url + PARTIAL_SUFFIX)


@contextlib.contextmanager
def _creating(location: Location) -> Iterator[IO[bytes]]:
    partial = partial_of(location)
    try:
        if location.is_local:
            os.makedirs(location.parent.url, exist_ok=True)
            with open(partial.url, "wb") as file:
                yield file
            os.replace(partial.url, location.url)
        else:
            with tempfile.TemporaryFile() as spool:  # the writers seek, which an upload cannot
                yield spool
                retrying(lambda: _upload(spool, partial, location))
    except BaseException as error:
        with contextlib.suppress(OSError):
            partial.remove()
        if isinstance(error, OSError) and error.errno and not error.filename:
            error.filename = str(location)
        raise


def _upload(file: IO[bytes], partial: Location, location: Location) -> None:
    (fs, temporary), (_, final) = partial.resolve(), location.resolve()
    file.seek(0)
    moves = type(fs).mv is not fsspec.AbstractFileSystem.mv
    if moves:  # a store with real folders
        fs.makedirs(final.rpartition("/")[0], exist_ok=True)
    with fs.open(temporary, "wb") as remote:
        shutil.copyfileobj(file, remote, _UPLOAD_BYTES)
    if moves:
        fs.mv(temporary, final)
    else:  # fsspec's own `mv` would read brackets in a name as a glob
        fs.cp_file(temporary, final)
        fs.rm_file(temporary)
