"""Reads manifests and lists as editors and spreadsheets save them."""

import codecs
import re

from demosaic.core.errors import DemosaicError
from demosaic.storage.location import Location

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class NotUnicode(DemosaicError):
    """Text in a legacy code page."""


def read_text(location: Location, limit: int, code_page: str | None = None) -> str:
    """The text, with plain line ends. UTF-8, -16 and -32 are told apart; a code page has to be named."""
    try:
        with location.open() as file:
            data = file.read(limit + 1)
    except (FileNotFoundError, NotADirectoryError):
        raise DemosaicError(f"{location} does not exist. Check the path.") from None
    except (IsADirectoryError, PermissionError) as error:
        raise DemosaicError(f"{location} cannot be read: {error.strerror or 'permission denied'}.") from None
    if len(data) > limit:
        raise DemosaicError(f"{location} is larger than the limit of {limit:,} bytes. Use folders or globs.")
    unmarked = {(True, False): "utf-16-be", (False, True): "utf-16-le"}.get(
        (data[:1] == b"\0", data[1:2] == b"\0")
    )
    encoding = next(
        (name for mark, name in _MARKS if data.startswith(mark)), unmarked or code_page or "utf-8"
    )
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise NotUnicode(
            f"{location}, line {line}: the byte {data[error.start]:#04x} is not {encoding.upper()} text, and "
            "code pages cannot be told apart. Save the file as UTF-8."
        ) from None
    text = text.rstrip("\x1a\0")
    if "\0" in text:
        raise DemosaicError(f"{location} is not a text file. Save it as plain text, in UTF-8.")
    return re.sub(r"\r*\n|\r", "\n", text.replace("\ufeff", ""))


def key_name(key: object) -> str:
    """A heading or key, however it is spaced or capitalised."""
    return re.sub(r"[\s_-]+", "_", str(key).strip().lower())
