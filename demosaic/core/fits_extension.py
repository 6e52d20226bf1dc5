"""The tables and lookup arrays that come with a FITS image. They are carried as they are stored."""

import re
from typing import NamedTuple

from demosaic.core.fits_cards import CARD, cards_of, key_of, text_in

BLOCK = 2880
LOOKUP_NAMES = ("WCSDVARR", "D2IMARR")  # of arrays that belong to the world coordinates
_PIXEL_COLUMN = re.compile(
    r"([XY]|[XY]\w*_IMAGE|[XY]_?(CENT\w*|POS|PIX\w*|FIT|PEAK)|(FIELD|INDEX|PIX\w*)_[XY])"
)


class Extension(NamedTuple):
    header: str
    data: bytes  # without padding

    @property
    def name(self) -> str:
        return next(iter(self._texts("EXTNAME")), "one without a name")

    @property
    def is_lookup(self) -> bool:
        return self.name in LOOKUP_NAMES

    @property
    def is_tied_to_pixels(self) -> bool:
        """As a catalogue of stars is."""
        return self.is_lookup or any(map(_PIXEL_COLUMN.fullmatch, self._texts("TTYPE")))

    @property
    def stored(self) -> bytes:
        return header_bytes(self.header) + self.data + self._padding * (-len(self.data) % BLOCK)

    @property
    def _padding(self) -> bytes:
        return b" " if self._texts("XTENSION") == ["TABLE"] else b"\0"

    def _texts(self, start_of_key: str) -> list[str]:
        cards = (card for card in cards_of(self.header) if key_of(card).startswith(start_of_key))
        return [(text_in(card) or "").upper() for card in cards]


def header_bytes(header: str) -> bytes:
    header += "END".ljust(CARD)
    return (header + " " * (-len(header) % BLOCK)).encode("ascii", "replace")
