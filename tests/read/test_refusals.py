"""What is no mosaic is refused by name, and damage never becomes a crash or a wrong picture."""

import contextlib
import random
import struct
import tracemalloc

import imagecodecs
import numpy as np
import pytest
import tifffile
import zarr

from demosaic.core.errors import DemosaicError, UnusableFile
from demosaic.read.hints import NO_HINTS
from demosaic.read.readers import open_reference, open_source
from demosaic.storage.location import Location
from tests.support.forms import FORMS, STACKS, noise, save, ser, write_dng, write_fits

SINGLE_FILES = [form for form in FORMS if not form.endswith(".zarr")]
OWN_PARSERS = [
    "video.ser",
    "grey.pgm",
    "plain.FIT",
    "extension.fts",
    "zipped.fits.gz",
    "plain.npy",
    "grey.png",
]


def read_all(path, hints=NO_HINTS):
    source = open_source(Location.of(path), hints)
    return [source.read_frame(frame) for frame in range(source.frames)]


def monochrome_dng(path):
    with tifffile.TiffFile(write_dng(path, noise(36, 36), cfa=[]), mode="r+b") as tiff:
        tiff.pages[0].tags[262].overwrite(34892)


def unfinished(path):
    zarr.create_group(path, attributes={"demosaic": {"complete": False}}).create_array("0", data=noise(4, 4))


@pytest.mark.parametrize(
    ("name", "write", "words"),
    [
        ("a.tif", lambda p: write_dng(p, noise(36, 36), [(50711, "H", 1, 2)]), "staggered"),
        ("a.dng", monochrome_dng, "monochrome"),
        ("a.dng", lambda p: write_dng(p, noise(36, 36, 3), cfa=[], photometric=34892), "already demosaicked"),
        ("a.ser", lambda p: p.write_bytes(ser(noise(3, 4, 4), colour=100, count=1)), "already demosaicked"),
        ("a.png", lambda p: p.write_bytes(imagecodecs.png_encode(noise(6, 6, 3))), "already demosaicked"),
        ("a.fits", lambda p: write_fits(p, noise(3, 6, 6), CTYPE3="RGB"), "already demosaicked"),
        ("a.raw", lambda p: p.write_bytes(b"CI,\0" + bytes(99)), "CINE"),
        ("a.xisf", lambda p: p.write_bytes(b"XISF0100" + bytes(99)), "XISF"),
        ("a.nef", lambda p: p.write_bytes(bytes(4_147_200)), "does not start as"),
        ("a.tif", lambda p: p.write_bytes(b""), "empty"),
        ("a.tif", lambda p: None, "does not exist"),
        ("a.tif", lambda p: p.mkdir(), "folder"),
        ("a.npy", lambda p: np.save(p, np.array([[{}, {}], [{}, {}]])), "object"),
        ("a.npy", lambda p: np.save(p, noise(1, 9)), "at least 2×2"),
        ("a.zarr", unfinished, "unfinished"),
        ("a.zarr/0", lambda p: unfinished(p.parent), "unfinished"),
    ],
)
def test_refused_by_name(tmp_path, name, write, words):
    write(tmp_path / name)
    with pytest.raises(UnusableFile, match=words) as refusal:
        read_all(tmp_path / name)
    assert name in str(refusal.value)


def test_a_mosaic_is_no_reference(tmp_path):
    with pytest.raises(UnusableFile, match="needs red, green and blue"):
        open_reference(Location.of(save(tmp_path, "grey.png", noise(6, 6))[0]))


def test_a_png_past_the_limit_is_refused_from_its_header(tmp_path):
    data = imagecodecs.png_encode(noise(6, 6))
    (tmp_path / "a.png").write_bytes(data[:16] + struct.pack(">2I", 60000, 60000) + data[24:])
    with pytest.raises(UnusableFile, match="the limit is"):
        open_source(Location.of(tmp_path / "a.png"))


@pytest.mark.parametrize("form", SINGLE_FILES)
def test_a_truncated_file_is_refused_or_has_lost_no_pixel(tmp_path, form):
    pixels = noise(4, 24, 28, bits=10) if form in STACKS else noise(24, 28, bits=10)
    path, hints = save(tmp_path, form, pixels)
    whole, refused = path.read_bytes(), 0
    for length in [*range(0, 200, 23), *random.Random(0).sample(range(len(whole)), 15)]:
        path.write_bytes(whole[:length])
        try:
            assert np.array_equal(np.squeeze(read_all(path, hints)), pixels), length
        except UnusableFile:
            refused += 1
    assert refused


@pytest.mark.parametrize("form", [*OWN_PARSERS, "strip.tif", "big.tif"])
def test_a_damaged_header_is_read_or_refused_in_little_memory(tmp_path, form):
    path, _ = save(tmp_path, form, noise(24, 28))
    whole, chance = path.read_bytes(), random.Random(1)
    start = whole.find(b"XTENSION") + 1
    junk = [b"\xff\xff\xff\x7f", b"\xff" * 4, bytes(4), b"99999999", b"-1", b"1e99", b"'", b"#", b"NaN"]
    read_all(path)
    tracemalloc.start()
    try:
        for _ in range(100):
            data = bytearray(whole)
            for _ in range(chance.randint(1, 3)):
                piece = chance.choice([*junk, chance.randbytes(1), chance.randbytes(2)])
                at = start + chance.randrange(chance.choice([48, 256, 640]))
                data[at : at + len(piece)] = piece
            path.write_bytes(data)
            with contextlib.suppress(DemosaicError):
                read_all(path)
        assert tracemalloc.get_traced_memory()[1] < 32 << 20
    finally:
        tracemalloc.stop()


def test_a_corrupt_tile_or_chunk_names_its_file(tmp_path):
    path, _ = save(tmp_path, "big.tif", noise(24, 28))
    with tifffile.TiffFile(path) as tiff, open(path, "r+b") as file:
        file.seek(tiff.pages[0].dataoffsets[1])
        file.write(bytes(20))
    store, _ = save(tmp_path, "three.zarr", noise(24, 28))
    (store / "c/1/1").write_bytes(b"torn")
    for damaged in (path, store):
        with pytest.raises(UnusableFile, match=f"{damaged.name} is damaged"):
            read_all(damaged)
