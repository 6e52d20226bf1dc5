"""A Raspberry Pi's three ways to store a mosaic: after a JPEG, as rows of bytes in npy, and compressed."""

import io
import struct

import numpy as np
import pytest
import rawpy
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

from demosaic.core.errors import DemosaicError, UnusableFile
from demosaic.read.hints import ReadHints
from demosaic.read.readers import open_reference, open_source
from demosaic.storage.location import Location
from tests.support.forms import noise, pack
from tests.support.fuzzing import fuzz

NOTE = b"ev=-1 exp=900 gain_r=1.500 gain_b=2.250 ccm=6144,-1024,-1024,-512,5120,-512,0,-2048,6144,0,0,0 md=0"


def jpeg_with_raw(path, mosaic, model="RP_OV5647", bits=10, order=2):
    (height, width), exif, picture = mosaic.shape, Image.Exif(), io.BytesIO()
    exif.update({271: "RaspberryPi", 272: model, 0x8769: {37500: NOTE}})
    Image.new("RGB", (width, height), "orange").save(picture, "JPEG", exif=exif, comment=b"BRCM by chance")
    header = bytearray(b"BRCM".ljust(32768, b"\0"))
    struct.pack_into("<4H", header, 208, width, height, 16, 16)
    struct.pack_into("<H2B", header, 242, 33, order, bits // 2 - 2)
    rows = pack(np.pad(mosaic, (0, 16)), f"mipi{bits}")
    path.write_bytes(picture.getvalue() + header + b"".join(row + bytes(-len(row) % 32) for row in rows))
    return Location.of(path)


def test_the_mosaic_after_a_jpeg_is_what_libraw_reads(tmp_path):
    source = open_source(jpeg_with_raw(tmp_path / "a.jpg", noise(480, 640, bits=10)))
    with rawpy.imread(str(tmp_path / "a.jpg")) as raw:
        assert_array_equal(source.read_frame(), raw.raw_image_visible, strict=True)
        assert source.sensor.pattern == "".join("RGBG"[index] for index in raw.raw_pattern.flat)
        assert source.sensor.black_level == tuple(raw.black_level_per_channel)
        assert source.sensor.white_level == raw.white_level
    assert source.sensor.white_balance == (1.5, 1, 2.25)
    assert_allclose(source.sensor.camera_to_srgb[0], (1.5, -0.25, -0.25))


@pytest.mark.parametrize(
    ("model", "bits", "order", "pattern", "black"),
    [("RP_imx219", 10, 1, "GBRG", 66), ("RP_imx477", 12, 3, "GRBG", 256), ("RP_other", 12, 0, "RGGB", None)],
)
def test_each_camera_has_its_depth_and_black(tmp_path, model, bits, order, pattern, black):
    mosaic = noise(20, 44, bits=bits)
    source = open_source(jpeg_with_raw(tmp_path / "a.jpg", mosaic, model, bits, order))
    assert_array_equal(source.read(0, slice(3, 20), slice(5, 43)), mosaic[3:, 5:43])
    sensor = source.sensor
    assert (sensor.pattern, sensor.white_level) == (pattern, 2**bits - 1)
    assert sensor.black_level == (black and (black,) * 4)


def test_the_jpeg_is_still_a_reference_and_a_cut_raw_is_refused(tmp_path):
    path = tmp_path / "a.jpg"
    location = jpeg_with_raw(path, np.tile([1023, 0xDA << 2], (20, 22)))  # which packs into JPEG's markers
    assert_allclose(open_reference(location).read_frame()[5, 5], (255, 165, 0), atol=2)
    path.write_bytes(path.read_bytes()[:-2000])
    with pytest.raises(UnusableFile, match="truncated"):
        open_source(location)


def test_a_damaged_jpeg_with_raw_is_read_or_refused(tmp_path):
    jpeg_with_raw(tmp_path / "a.jpg", noise(8, 8, bits=10))
    assert 0 < fuzz([tmp_path / "a.jpg"], 300) < 1


@pytest.mark.parametrize("packing", ["mipi10", "mipi12", "u16le"])
def test_rows_of_bytes_in_npy(tmp_path, packing):
    stack, location = noise(2, 12, 24, bits=10), Location.of(tmp_path / "a.npy")
    rows = np.array([list(row.ljust(64, b"\xff")) for row in pack(stack.reshape(-1, 24), packing)], "u1")
    np.save(location.url, rows.reshape(2, 12, 64))
    for height in (None, 10):
        source = open_source(location, ReadHints(24, height, packing))
        assert_array_equal([source.read_frame(0), source.read_frame(1)], stack[:, :height])
    with pytest.raises(DemosaicError, match="Give --width"):
        open_source(location, ReadHints(packing=packing))
    with pytest.raises(UnusableFile, match="contradicts"):
        open_source(location, ReadHints(24, 14, packing))
    np.save(location.url, rows[:12].ravel())
    assert_array_equal(open_source(location, ReadHints(24, 12, packing, stride=64)).read_frame(), stack[0])


def four_samples(word):
    """By the format's definition, one word at a time."""
    mode, a, b, c, d = word % 4, word // 4 % 512, word // 2**11 % 128, word // 2**18 % 128, word // 2**25
    if mode == 3:
        halves = (word // 4 % 2**15, word // 2**17)
        steps = [one for half in halves for one in (half % 16 + 16 * (half // 2816), half // 16 % 176)]
    else:
        inner = (a, b + 384) if mode == 2 and a >= 384 else (a + max(0, 64 - b), a + max(0, b - 64))
        bases = [min(max(0, one - 64), 384) if mode == 2 else max(0, one - 64) for one in inner]
        steps = [c + bases[0], *inner, d + bases[1]]
    levels = [
        (max(16 * q, 32 * (q - 160)), 64 * q, 128 * q, max(256 * q, 512 * (q - 47)))[mode] for q in steps
    ]
    return [min(65535, level + 2048) for level in levels]


def test_every_mode_of_the_pi_5s_compression(tmp_path):
    words = np.random.default_rng(3).integers(0, 2**32, (64, 32, 2), "<u4")
    words.tofile(tmp_path / "a.raw")
    expected = np.reshape([four_samples(word) for word in words.ravel().tolist()], (64, 32, 2, 4))
    expected = expected.swapaxes(2, 3).reshape(64, 256).astype("u2")
    source = open_source(Location.of(tmp_path / "a.raw"), ReadHints(256, 64, "pisp-comp1"))
    assert_array_equal(source.read_frame(), expected, strict=True)
    assert_array_equal(source.read(0, slice(1, 9), slice(11, 30)), expected[1:9, 11:30])
    assert (source.sensor.black_level, source.sensor.white_level) == ((4096,) * 4, 65535)
