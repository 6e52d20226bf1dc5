"""A user's own methods, as a file and as functions."""

import numpy as np
import skimage.data
from scipy import ndimage

# With a gain of 1 it is bilinear interpolation.
IDEA = """
import functools

import numpy as np
from scipy import ndimage

import demosaic
from taps_beside import GREEN

DIVISOR = 4


@functools.cache
def taps(colour):
    return GREEN if colour == "G" else np.outer([1, 2, 1], [1, 2, 1])


def interpolated(cfa, pattern, colour):
    cell = np.array(list(pattern)).reshape(2, 2)
    mask = cell[np.ix_(np.arange(cfa.shape[0]) % 2, np.arange(cfa.shape[1]) % 2)] == colour
    return ndimage.convolve(cfa * mask, taps(colour)) / DIVISOR


@demosaic.numpy_method(halo=1, citation="Notes & sketches")
def my_idea(cfa, pattern, Gain=1.0):
    return Gain * np.dstack([interpolated(cfa, pattern, colour) for colour in "RGB"])


def worst(reference, result):
    return np.abs(reference - result).max()
"""


def write_idea(folder):
    (folder / "taps_beside.py").write_text("GREEN = [[0, 1, 0], [1, 4, 1], [0, 1, 0]]\n")
    (folder / "idea.py").write_text(IDEA)
    return f"{folder / 'idea.py'}:my_idea"


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def smooth(cfa, pattern, size=3):
    """It changes the samples too, and so removes noise."""
    cell = np.array(list(pattern)).reshape(2, 2)
    colours = cell[np.ix_(np.arange(cfa.shape[0]) % 2, np.arange(cfa.shape[1]) % 2)]
    masks = np.dstack([colours == colour for colour in "RGB"]).astype(float)
    box = np.ones((size, size, 1))
    return ndimage.convolve(cfa[..., None] * masks, box) / ndimage.convolve(masks, box)


def photographs(count, side=40):
    photo = skimage.data.astronaut()
    return [photo[60 * index :, 190:][:side, : side + 6].copy() for index in range(count)]


def write_photographs(folder, count, start=0):
    folder.mkdir(parents=True)
    for index, photo in list(enumerate(photographs(start + count)))[start:]:
        np.save(folder / f"p{index}.npy", photo)
    return folder
