"""An image whose file also holds a mask of it."""

from dataclasses import dataclass, replace

import numpy as np

from demosaic.core.missing import marked, missing_in
from demosaic.read.source import Source, fields_of


@dataclass(frozen=True, kw_only=True)
class _MaskedSource(Source):
    inner: Source
    mask: Source  # of one frame, or of each
    hides_zeros: bool  # where the mask is zero, and not where it is anything else

    def read(self, frame: int, rows: slice, columns: slice) -> np.ndarray:
        pixels = self.inner.read(frame, rows, columns)
        hidden = (self.mask.read(frame % self.mask.frames, rows, columns) == 0) == self.hides_zeros
        if (stated := missing_in(pixels, self.inner.info.nodata)) is not None:
            hidden |= stated
        return marked(pixels, hidden, self.info.nodata)


def is_mask_of(mask: Source, image: Source) -> bool:
    alike = mask.info.shape == image.info.shape and mask.channels == image.channels == 1
    return alike and mask.frames in (1, image.frames)


def masked(image: Source, mask: Source, hides_zeros: bool = False) -> Source:
    """`image` with the hidden samples missing. Integers with no nodata give their least value to it."""
    nodata = image.info.nodata
    if nodata is None:
        nodata = np.nan if image.dtype.kind == "f" else int(np.iinfo(image.dtype).min)
    chunks = (max(image.chunks[0], mask.chunks[0]), max(image.chunks[1], mask.chunks[1]))
    info, windowed = replace(image.info, nodata=nodata), image.windowed and mask.windowed
    common = fields_of(image, info=info, chunks=chunks, windowed=windowed)
    return _MaskedSource(**common, inner=image, mask=mask, hides_zeros=hides_zeros)
