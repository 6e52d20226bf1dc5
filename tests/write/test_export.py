"""Exports are read back with other libraries."""

import tracemalloc

import imagecodecs
import numpy as np
import pytest
import tifffile
import zarr
from astropy.io import fits
from numpy.testing import assert_array_equal
from PIL import Image

from demosaic.core.errors import DemosaicError
from demosaic.read.readers import open_source
from demosaic.storage.location import Location
from demosaic.write.export import SUFFIXES, Exportable, check, export, read_record
from demosaic.write.export import image as export_image
from demosaic.write.preview import check_preview, write_preview
from tests.support.forms import noise, save, write_fits

RECORD = {"format_version": 1, "source": "l'été & " * 20}
READ = {
    "tiff": lambda path: np.moveaxis(tifffile.imread(path), -1, -3),
    "png": lambda path: np.moveaxis(imagecodecs.imread(path), -1, -3),
    "fits": fits.getdata,
}


class Watched:
    """A chunked image that notes which chunks are read, and can fail partway."""

    ndim, dtype, chunks = 4, np.dtype("u2"), (1, 3, 256, 256)

    def __init__(self, height, width, fail_after=None):
        self.shape, self.reads, self.fail_after = (1, 3, height, width), [], fail_after

    def __getitem__(self, index):
        if len(self.reads) == self.fail_after:
            raise KeyboardInterrupt
        self.reads.append(index[2:])
        return np.zeros((3, *(span.stop - span.start for span in index[2:])), self.dtype)


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    """Make small images take the paths of large ones."""
    monkeypatch.setattr(export_image, "_BLOCK", 64)
    monkeypatch.setattr(export_image, "_SPOOL_BYTES", 1 << 16)


@pytest.mark.parametrize(
    ("format", "dtype", "codec"),
    [
        *((format, dtype, None) for format in SUFFIXES for dtype in ("u1", "u2")),
        *((format, dtype, None) for format in ("tiff", "fits") for dtype in ("f4", "i2", "u4")),
        *(("tiff", "u2", codec) for codec in ("none", "zstd", "lzw")),
        ("png", "u2", "none"),
    ],
)
def test_pixels_and_record_survive(tmp_path, format, dtype, codec):
    pixels = noise(1, 3, 131, 531, bits=16).astype(dtype)
    path = tmp_path / f"out [1]{SUFFIXES[format]}"
    stored = zarr.create_array({}, data=pixels, chunks=(1, 3, 100, 200), compressors=None)
    export(format, Location.of(path), Exportable([stored], codec, record=RECORD), threads=2)
    assert_array_equal(READ[format](path), pixels[0])
    assert read_record(format, Location.of(path)) == RECORD
    assert list(tmp_path.iterdir()) == [path]


def test_tiff_is_a_tiled_pyramid_with_a_page_for_each_frame(tmp_path):
    full = noise(2, 3, 521, 37, bits=8)
    levels = [full, full[..., ::2, ::2], full[..., ::4, ::4]]
    export("tiff", Location.of(tmp_path / "a.tif"), Exportable(levels))
    with tifffile.TiffFile(tmp_path / "a.tif") as tiff:
        assert tiff.is_bigtiff and tiff.pages[0].is_tiled and len(tiff.pages) == 2
        for stored, level in zip(tiff.series[0].levels, levels, strict=True):
            assert_array_equal(stored.asarray(), np.moveaxis(level, 1, -1))
    with Image.open(tmp_path / "a.tif") as image:  # libtiff's reading
        assert_array_equal(np.asarray(image), np.moveaxis(full[0], 0, -1))


def test_fits_keeps_the_header_less_the_bayer_keys(tmp_path):
    cards = {
        "BAYERPAT": "RGGB",
        "XBAYROFF": 1,
        "ROWORDER": "BOTTOM-UP",
        "CRVAL1": 10.5,
        "OBJECT": "M 31 " * 30 + "!",
    }
    header = open_source(Location.of(write_fits(tmp_path / "in.fits", noise(4, 6), **cards))).info
    cube = noise(2, 3, 4, 6).astype("f4")
    for turned in (False, True):
        export(
            "fits",
            Location.of(tmp_path / "a.fits"),
            Exportable([cube], header=header.fits_cards, geometry=None if turned else header.fits_geometry),
        )
        with fits.open(tmp_path / "a.fits") as units:
            units.verify("exception")
            assert_array_equal(units[0].data, cube)
            kept = {key: units[0].header[key] for key in cards if key in units[0].header}
        expected = {"ROWORDER": "TOP-DOWN"} if turned else {"ROWORDER": "BOTTOM-UP", "CRVAL1": 10.5}
        assert kept == {**expected, "OBJECT": cards["OBJECT"]}


@pytest.mark.parametrize("format", SUFFIXES)
def test_a_wide_image_is_read_once_and_never_held(tmp_path, format):
    image = Watched(256, 4096 * 4)
    export(format, Location.of(tmp_path / "warm"), Exportable([Watched(16, 16)]))
    tracemalloc.start()
    export(format, Location.of(tmp_path / "a"), Exportable([image]))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < np.prod(image.shape) * 2 / 2
    assert (
        sum((rows.stop - rows.start) * (cols.stop - cols.start) for rows, cols in image.reads) == 256 * 16384
    )
    assert not any(span.start % 256 for window in image.reads for span in window)


@pytest.mark.parametrize("format", SUFFIXES)
def test_an_interrupted_export_leaves_the_old_file(tmp_path, format):
    (tmp_path / "a").write_bytes(b"old")
    (tmp_path / "a.partial").write_bytes(b"from a killed job")
    with pytest.raises(KeyboardInterrupt):
        export(format, Location.of(tmp_path / "a"), Exportable([Watched(600, 600, fail_after=2)]))
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == {"a": b"old"}


@pytest.mark.parametrize(
    ("format", "foreign"), [("tiff", "strip.tif"), ("png", "grey.png"), ("fits", "plain.FIT")]
)
def test_only_our_whole_files_have_a_record(tmp_path, format, foreign):
    remote = Location.of(f"memory://{tmp_path}/a [1]")
    export(format, remote, Exportable([noise(3, 64, 64)], record=RECORD))
    assert read_record(format, remote) == RECORD
    assert remote.parent.names() == ["a [1]"]
    remote.write(remote.read()[:-3000])
    assert read_record(format, remote) is None
    assert read_record(format, Location.of(save(tmp_path, foreign, noise(8, 8))[0])) is None
    assert read_record(format, Location.of(tmp_path / "absent")) is None


@pytest.mark.parametrize(
    ("arguments", "words"), [(("png", "f4", None), "uint16"), (("tiff", "u2", "lz4"), "zstd")]
)
def test_what_a_format_cannot_hold_is_refused(arguments, words):
    with pytest.raises(DemosaicError, match=words):
        check(*arguments, (8, 8))


def test_a_preview_is_small_and_exposed_and_replaces_only_a_preview(tmp_path):
    dim = np.broadcast_to(np.array([464, 164, 64], np.uint16)[:, None, None], (3, 31, 3001))
    write_preview(Location.of(tmp_path / "p.png"), dim, 4095)
    picture = imagecodecs.imread(tmp_path / "p.png")
    assert picture.shape == (11, 1001, 3)
    assert (picture == [255, 137, 0]).all()
    check_preview(Location.of(tmp_path / "p.png"))
    with pytest.raises(DemosaicError, match="is not a preview"):
        check_preview(Location.of(save(tmp_path, "grey.png", noise(8, 8))[0]))
