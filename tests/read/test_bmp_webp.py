"""BMP and WebP."""

import struct

import cv2
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from PIL import Image

from demosaic.core.errors import UnusableFile
from demosaic.read.readers import open_reference, open_source
from demosaic.storage.location import Location
from tests.support.forms import noise
from tests.support.fuzzing import fuzz, refusals

MOSAIC = noise(14, 19, bits=8).astype("u1")


def bmp(body, width=19, height=14, compression=0, greys=range(256)):
    palette = b"".join(bytes([grey, grey, grey, 0]) for grey in greys)
    header = struct.pack("<I2i2HI20x", 40, width, height, 1, 8, compression) + palette
    return struct.pack("<2sI4xI", b"BM", 14 + len(header) + len(body), 14 + len(header)) + header + body


def padded(rows):
    return np.pad(rows, ((0, 0), (0, 1))).tobytes()


def runs(rows):
    return b"".join(b"".join(bytes([1, one]) for one in row) + b"\0\0" for row in rows) + b"\0\1"


def animation(path):
    first, second = Image.fromarray(MOSAIC), Image.fromarray(~MOSAIC)
    first.save(path, lossless=True, save_all=True, append_images=[second])


WRITERS = {
    "grey.bmp": lambda path: cv2.imwrite(path, MOSAIC),
    "thrice.bmp": lambda path: cv2.imwrite(path, np.dstack([MOSAIC] * 3)),
    "top_down.bmp": lambda path: path.write_bytes(bmp(padded(MOSAIC), height=-14)),
    "inverted.bmp": lambda path: path.write_bytes(bmp(padded(~MOSAIC[::-1]), greys=range(255, -1, -1))),
    "runs.bmp": lambda path: path.write_bytes(bmp(runs(MOSAIC[::-1]), compression=1)),
    "plain.webp": lambda path: cv2.imwrite(path, MOSAIC, [cv2.IMWRITE_WEBP_QUALITY, 101]),
    "extended.webp": lambda path: Image.fromarray(MOSAIC).save(path, lossless=True, icc_profile=b"odd"),
    "animated.webp": animation,
}


@pytest.mark.parametrize("name", WRITERS)
def test_the_samples_are_exact(tmp_path, name):
    WRITERS[name](tmp_path / name)
    source = open_source(Location.of(tmp_path / name))
    assert_array_equal(source.read_frame(), MOSAIC, strict=True)
    assert_array_equal(source.read(0, slice(3, 9), slice(1, 18)), MOSAIC[3:9, 1:18])
    assert ["first frame" in note for note in source.notes] == [True] * (name == "animated.webp")


@pytest.mark.parametrize("name", ["a.bmp", "a.webp"])
def test_colours_serve_as_a_reference(tmp_path, name):
    rgb = noise(9, 11, 3, bits=8).astype("u1")
    Image.fromarray(rgb).save(tmp_path / name, lossless=True)
    assert_array_equal(open_reference(Location.of(tmp_path / name)).read_frame(), rgb, strict=True)


def test_a_lossy_webp_is_only_a_reference(tmp_path):
    Image.fromarray(MOSAIC).save(tmp_path / "a.webp", quality=90)
    assert open_reference(Location.of(tmp_path / "a.webp")).read_frame().shape == (*MOSAIC.shape, 3)
    with pytest.raises(UnusableFile, match="lossy compression"):
        open_source(Location.of(tmp_path / "a.webp"))


def test_false_sizes_are_refused_from_the_header(tmp_path):
    WRITERS["extended.webp"](tmp_path / "a.webp")
    webp = (tmp_path / "a.webp").read_bytes()
    files = {
        "the limit is": bmp(bytes(99), 60000, 60000),
        "truncated": bmp(bytes(99), 20000, 20000),
        "pixels need": bmp(b"\0\2\xff\xff" * 99, 20000, 20000, compression=1),
        "PNG compression": bmp(bytes(999), compression=5),
        "decoded whole": webp[:24] + b"\xff\xff\0" * 2 + webp[30:],
    }
    paths = [tmp_path / str(index) for index in range(len(files))]
    for path, data in zip(paths, files.values(), strict=True):
        path.write_bytes(data)
    for words, refusal in zip(files, refusals(*paths), strict=True):
        assert words in refusal


def test_a_damaged_file_is_read_or_refused(tmp_path):
    for name, write in WRITERS.items():
        write(tmp_path / name)
    assert 0 < fuzz([tmp_path / name for name in WRITERS], 100) < 1
