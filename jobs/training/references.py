"""The reference images, and which of them are held out."""

from collections.abc import Sequence
from pathlib import Path

import imagecodecs
import numpy as np
import tifffile

from demosaic import DemosaicError
from training.variants import SIDE

_HELD_OUT = 12  # one reference in this many
_VALIDATION_SIDE = 384


def _read(path: Path) -> np.ndarray:
    try:
        is_png = path.suffix.lower() == ".png"
        image = imagecodecs.png_decode(path.read_bytes()) if is_png else tifffile.imread(path)
    except Exception as error:
        raise DemosaicError(f"{path} cannot be read ({error}). Replace it or take it out.") from error
    is_rgb = image.ndim == 3 and image.shape[2] in (3, 4) and image.dtype in (np.uint8, np.uint16)
    if not is_rgb or min(image.shape[:2]) < SIDE:
        raise DemosaicError(
            f"{path} holds {image.dtype} of shape {image.shape}. "
            f"A reference must be 8- or 16-bit RGB, at least {SIDE} pixels each way."
        )
    return np.ascontiguousarray(image[..., :3].transpose(2, 0, 1))


def read_references(folder: Path) -> list[np.ndarray]:
    """Each (3, y, x), in order of name."""
    paths = sorted(path for path in folder.iterdir() if path.suffix.lower() in (".png", ".tif", ".tiff"))
    if len(paths) < 2:
        raise DemosaicError(f"{folder} holds {len(paths)} PNG or TIFF files. Training needs at least two.")
    return [_read(path) for path in paths]


def _middle(image: np.ndarray) -> np.ndarray:
    side = min(_VALIDATION_SIDE, *image.shape[1:]) // 2 * 2
    top, left = ((n - side) // 2 for n in image.shape[1:])
    return image[:, top : top + side, left : left + side] * np.uint16(65535 // np.iinfo(image.dtype).max)


def split(images: Sequence[np.ndarray]) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """The images to train on, and the middles of the others as uint16."""
    held_out = range(min(_HELD_OUT // 2, len(images)) - 1, len(images), _HELD_OUT)
    return [image for k, image in enumerate(images) if k not in held_out], [
        _middle(images[k]) for k in held_out
    ]
