"""The wording of what is wrong with a file, which all readers share."""

import contextlib
import errno
from collections.abc import Iterator

from demosaic.core import limits
from demosaic.core.errors import DemosaicError, UnusableFile
from demosaic.storage.credentials import redact
from demosaic.storage.location import Location
from demosaic.storage.retries import is_transient

_NO_DECODER = ("UnknownCodecError", "DelayedImportError")  # as zarr, numcodecs and imagecodecs say so


@contextlib.contextmanager
def decoding(location: Location, format: str) -> Iterator[None]:
    """Word whatever a decoder raises as a fault of the file, but let the storage's own faults through."""
    try:
        yield
    except (DemosaicError, MemoryError):
        raise
    except (FileNotFoundError, NotADirectoryError):
        raise UnusableFile(f"{location} does not exist. Check the path.") from None
    except PermissionError:
        raise UnusableFile(
            f"{location} may not be read. Check its permissions or your credentials."
        ) from None
    except Exception as error:  # on damaged input, decoders raise every kind there is
        if is_transient(error):
            raise
        reason = redact(str(error))[:200] or type(error).__name__
        if _is_of_storage(error):
            raise UnusableFile(f"{location} cannot be read: {reason}. Check its storage.") from error
        if type(error).__name__ in _NO_DECODER:
            raise unsupported(
                location, format, f"a compression that has no decoder here ({reason})"
            ) from error
        raise damaged(location, format, reason) from error


def _is_of_storage(error: Exception) -> bool:
    if isinstance(error, OSError):
        return error.errno not in (None, errno.EINVAL, errno.EOVERFLOW)  # those come of seeking to nonsense
    return type(error).__module__.startswith(("botocore", "aiobotocore", "aiohttp", "google", "azure"))


def damaged(location: Location, format: str, reason: str) -> UnusableFile:
    return UnusableFile(
        f"{location} is damaged or is not valid {format}: {reason.rstrip('.')}. Copy or export it again."
    )


def unsupported(
    location: Location, format: str, compression: str, remedy: str = "Save it again without compression."
) -> UnusableFile:
    """For a file that may well be sound."""
    return UnusableFile(f"{location} is {format} with {compression}, which is not read. {remedy}")


def truncated(location: Location, size: int, needed: int) -> UnusableFile:
    return UnusableFile(
        f"{location} is truncated: it has {size:,} bytes, and its pixels need {needed:,}. Copy it again."
    )


def not_bayer(location: Location, what: str) -> UnusableFile:
    return UnusableFile(
        f"{location} is {what}, not a Bayer mosaic or another that repeats a block of filters. Only those "
        "can be demosaicked; leave this file out."
    )


def check_decodable(location: Location, pixels: int, unit: str) -> None:
    """Refuse a `unit` that can only be decoded whole and is too large for that."""
    if pixels > limits.DECODED_PIXELS:
        raise UnusableFile(
            f"{location} has a {unit} of {pixels:,} pixels that can only be decoded whole; the limit is "
            f"{limits.DECODED_PIXELS:,}. Store it as tiled TIFF, chunked zarr or uncompressed FITS."
        )
