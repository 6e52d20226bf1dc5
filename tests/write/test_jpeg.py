"""A JPEG that is joined from tiles is the one that libjpeg would have made whole."""

import io

import cv2
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_array_equal
from PIL import Image

import demosaic
from demosaic import DemosaicError
from tests.support.described import QUICK, record_in
from tests.support.outside import scene, stamps
from tests.support.skies import landscape, write_fits


def encoded_whole(pixels, quality=95):
    Image.fromarray(pixels).save(file := io.BytesIO(), "JPEG", quality=quality, subsampling=0)
    return np.asarray(Image.open(file))


@pytest.mark.parametrize("shape", [(131, 203), (150, 40), (9, 256), (1, 1)])
@pytest.mark.parametrize(
    ("tile", "quality", "colours"), [(64, None, slice(3)), (50, 60, 0), (2048, 100, slice(3))]
)
def test_tiles_leave_no_trace(tmp_path, capfd, shape, tile, quality, colours):
    pixels = (scene(*shape) >> 8).astype("u1")[..., colours]
    image = xr.DataArray(pixels, dims=["y", "x", "channel"][: pixels.ndim])
    demosaic.write_image(image, path := tmp_path / "a.jpg", tile=tile, quality=quality)
    expected = encoded_whole(pixels, quality or 95)
    assert_array_equal(Image.open(path), expected)
    assert cv2.imread(str(path), cv2.IMREAD_UNCHANGED).shape == expected.shape
    assert not capfd.readouterr().err  # libjpeg only warns of a wrong marker


def test_a_deep_stack_becomes_a_jpeg_for_each_frame(tmp_path, command):
    source = write_fits(tmp_path / "in.fits", np.stack([landscape(), landscape() // 2]))
    arguments = ["convert", source, "--method", "malvar", "--tile", 32, "--preview", "-o"]
    assert command(*arguments, tmp_path / "a", "--format", "jpg", "--quality", 80)[0] == 0
    assert command(*arguments, tmp_path / "b", "--format", "png", "--dtype", "uint8")[0] == 0
    for frame in ("000000", "000001"):
        exact = np.asarray(Image.open(tmp_path / f"b/in.frames/{frame}.png"))
        assert_array_equal(Image.open(tmp_path / f"a/in.frames/{frame}.jpg"), encoded_whole(exact, 80))
    previews = [np.asarray(Image.open(tmp_path / f"{name}/in.preview.png"), float) for name in "ab"]
    assert np.abs(previews[0] - previews[1]).mean() < 3


def test_a_rerun_keeps_a_jpeg_and_mends_one_that_is_cut_short(tmp_path, as_if_large):
    source, out = write_fits(tmp_path / "in.fits", landscape()), tmp_path / "out.jpeg"
    demosaic.convert(source, out, tile=32, **QUICK)
    whole, before = out.read_bytes(), stamps(out)
    demosaic.convert(source, out, tile=32, **QUICK)
    assert stamps(out) == before and record_in(out)["settings"]["dtype"] == "uint8"
    out.write_bytes(whole[:-200])
    demosaic.convert(source, out, tile=32, **QUICK)
    assert out.read_bytes() == whole


@pytest.mark.parametrize(
    ("name", "shape", "dtype", "options", "words"),
    [
        ("a.jpg", (8, 8, 3), "u2", {}, "uint8"),
        ("a.jpg", (8, 8, 4), "u1", {}, "grey or R, G and B"),
        ("a.jpg", (1, 65501, 3), "u1", {}, "65,500"),
        ("a.png", (8, 8, 3), "u1", {"quality": 90}, "lossless"),
    ],
)
def test_refusals(tmp_path, name, shape, dtype, options, words):
    with pytest.raises(DemosaicError, match=words):
        demosaic.write_image(np.zeros(shape, dtype), tmp_path / name, **options)
    assert not list(tmp_path.iterdir())
