"""What each sink stores is read back with other libraries."""

import tracemalloc

import cv2
import imagecodecs
import numpy as np
import pytest
import tifffile
import xarray as xr
import yaozarrs
import zarr
from astropy.io import fits
from numpy.testing import assert_array_equal
from PIL import Image

import demosaic
from demosaic import DemosaicError
from demosaic.storage.location import Location
from demosaic.write import fits as fits_sink
from demosaic.write import joined
from demosaic.write.formats import SINKS
from demosaic.write.joined import JoinedSink
from demosaic.write.outputs import Outputs
from demosaic.write.preview import check_preview
from tests.support.forms import noise, save, write_fits
from tests.support.images import SUFFIXES, planes_of

LOSSLESS = [name for name, sink in SINKS.items() if not sink.usual_quality]
JOINED = [name for name in LOSSLESS if SINKS[name].stages_tiles]


@pytest.fixture(autouse=True)
def few_rows_at_once(monkeypatch):
    """Make small images take the paths of large ones."""
    for module in (fits_sink, joined):
        monkeypatch.setattr(module, "JOINED_AT_ONCE", 1 << 16)


def labelled(planes, **attributes):
    return xr.DataArray(planes, dims=["t", "channel", "y", "x"][-planes.ndim :], attrs=attributes)


def records(path, format):
    outputs = Outputs(Location.of(path), format, is_folder=False)
    return list(outputs.sink_type.records(outputs.destination("image"), trusted=False).values())


@pytest.mark.parametrize("tile", [100, 2048])
@pytest.mark.parametrize(
    ("format", "dtype", "codec"),
    [
        *((format, dtype, None) for format in LOSSLESS for dtype in ("u1", "u2")),
        *((format, dtype, None) for format in ("zarr", "tiff", "fits") for dtype in ("f4", "i2", "u4")),
        *(("tiff", "u2", codec) for codec in ("none", "zstd", "lzw")),
        *(("zarr", "u2", codec) for codec in ("none", "zstd")),
        ("png", "u2", "none"),
    ],
)
def test_pixels_and_record_survive(tmp_path, format, dtype, codec, tile):
    pixels, notes = noise(3, 131, 531, bits=16).astype(dtype), "l'été & " * 20
    path = tmp_path / f"out [1]{SUFFIXES[format]}"
    demosaic.write_image(labelled(pixels, notes=notes), path, codec=codec, tile=tile)
    assert_array_equal(planes_of(path), pixels, strict=format != "fits")
    assert [record["notes"] for record in records(path, format)] == [[notes]]
    assert all(path in (each, *each.parents) for each in tmp_path.rglob("*") if each.is_file())


@pytest.mark.parametrize("suffix", [".png", ".tif"])
def test_other_programs_read_a_file_that_was_joined_from_tiles(tmp_path, suffix):
    pixels = noise(3, 150, 333, bits=8)
    demosaic.write_image(labelled(pixels), path := tmp_path / f"a{suffix}", tile=64)
    assert_array_equal(cv2.imread(str(path))[..., ::-1], np.moveaxis(pixels, 0, -1))
    with Image.open(path) as image:
        assert_array_equal(np.asarray(image), np.moveaxis(pixels, 0, -1))


@pytest.mark.parametrize("format", ["zarr", "tiff", "fits"])
@pytest.mark.parametrize("channels", [1, 4])
def test_channels_need_not_be_three(tmp_path, format, channels):
    pixels = noise(channels, 70, 90)
    demosaic.write_image(labelled(pixels), path := tmp_path / f"a{SUFFIXES[format]}", tile=32)
    assert_array_equal(planes_of(path), pixels)


def test_tiff_is_a_tiled_pyramid_with_a_page_for_each_frame(tmp_path):
    full = noise(2, 3, 521, 37, bits=8)
    for name in ("a.tif", "a.zarr"):
        demosaic.write_image(labelled(full), tmp_path / name, tile=128)
    with tifffile.TiffFile(tmp_path / "a.tif") as tiff:
        assert tiff.pages[0].is_tiled and len(tiff.pages) == 2 and len(tiff.series[0].levels) == 3
        for level, stored in enumerate(tiff.series[0].levels):
            expected = zarr.open_array(tmp_path / f"a.zarr/{level}")[:]
            assert_array_equal(stored.asarray(), np.moveaxis(expected, 1, -1))
    assert_array_equal(planes_of(tmp_path / "a.tif"), full)


@pytest.mark.parametrize(("tile", "chunk", "expected"), [(1024, None, 512), (96, 32, 32), (600, None, 600)])
def test_a_tile_is_a_shard_and_each_level_has_a_quarter_of_the_files(tmp_path, tile, chunk, expected):
    pixels = noise(3, 4 * tile - 7, 4 * tile - 1, bits=8)
    demosaic.write_image(labelled(pixels), out := tmp_path / "a.zarr", tile=tile, chunk=chunk)
    yaozarrs.validate_zarr_store(out)
    assert zarr.open_array(out / "0").chunks == (3, expected, expected)
    assert_array_equal(planes_of(out), pixels)
    assert [len(list(out.glob(f"{level}/c/*/*/*"))) for level in (0, 1)] == [16, 4]


def test_fits_keeps_the_header_less_the_bayer_keys(tmp_path):
    cards = {"BAYERPAT": "RGGB", "XBAYROFF": 1, "ROWORDER": "BOTTOM-UP", "CRVAL1": 10.5}
    cards["OBJECT"] = "M 31 " * 30 + "!"
    source = write_fits(tmp_path / "in.fits", noise(4, 6), **cards)
    demosaic.convert(source, tmp_path / "a.fits", method="malvar")
    with fits.open(tmp_path / "a.fits") as units:
        units.verify("exception")
        kept = {key: units[0].header[key] for key in cards if key in units[0].header}
    assert kept == {"ROWORDER": "BOTTOM-UP", "CRVAL1": 10.5, "OBJECT": cards["OBJECT"]}


@pytest.mark.parametrize("format", JOINED)
def test_finishing_only_joins_bytes_and_never_holds_the_image(tmp_path, monkeypatch, format):
    pixels, peaks, write_file = noise(3, 256, 8192, bits=16), [], JoinedSink._write_file

    def watched(sink, tiles):
        for name in ("encode", "decode"):
            monkeypatch.setattr(type(sink), name, None)
        tracemalloc.start()
        try:
            return write_file(sink, tiles)
        finally:
            peaks.append(tracemalloc.get_traced_memory()[1])
            tracemalloc.stop()

    monkeypatch.setattr(JoinedSink, "_write_file", watched)
    demosaic.write_image(labelled(pixels), path := tmp_path / f"a{SUFFIXES[format]}", tile=256)
    assert_array_equal(planes_of(path), pixels)
    assert len(peaks) == 1 and peaks[0] < pixels.nbytes / 4


@pytest.mark.parametrize("format", JOINED)
def test_an_interrupted_join_leaves_the_old_file(tmp_path, monkeypatch, format):
    demosaic.write_image(labelled(noise(3, 64, 64)), path := tmp_path / f"a{SUFFIXES[format]}")
    old, join = path.read_bytes(), SINKS[format].join

    def interrupted(sink, tiles):
        yield next(join(sink, tiles))
        raise KeyboardInterrupt

    monkeypatch.setattr(SINKS[format], "join", interrupted)
    with pytest.raises((KeyboardInterrupt, demosaic.JobStopped)):
        demosaic.write_image(labelled(noise(3, 80, 80)), path, overwrite=True)
    assert path.read_bytes() == old
    assert not list(tmp_path.rglob("*.partial"))


@pytest.mark.parametrize(
    ("format", "foreign"), [("tiff", "strip.tif"), ("png", "grey.png"), ("fits", "plain.FIT")]
)
def test_only_our_files_have_a_record_and_a_cut_shows(tmp_path, format, foreign):
    remote = Location.of(f"memory://{tmp_path}/a [1]{SUFFIXES[format]}")
    demosaic.write_image(labelled(noise(3, 64, 64)), remote.url)
    data = remote.read()
    assert records(remote.url, format) and SINKS[format].is_whole(remote, len(data))
    remote.write(data[:-3000])
    assert not SINKS[format].is_whole(remote, len(data) - 3000)
    with pytest.raises(DemosaicError, match="did not write"):
        records(save(tmp_path, foreign, noise(8, 8))[0], format)
    assert records(tmp_path / "absent", format) == []


@pytest.mark.parametrize(
    ("name", "dtype", "options", "words"),
    [
        ("a.png", "f4", {}, "uint16"),
        ("a.tif", "u2", {"codec": "lz4"}, "zstd"),
        ("a.tif", "u2", {"chunk": 16}, "Leave it out"),
        ("a.zarr", "u2", {"chunk": 48, "tile": 64}, "does not divide"),
    ],
)
def test_what_a_format_cannot_hold_is_refused(tmp_path, name, dtype, options, words):
    with pytest.raises(DemosaicError, match=words):
        demosaic.write_image(labelled(noise(3, 80, 80).astype(dtype)), tmp_path / name, **options)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("format", LOSSLESS)
def test_a_preview_is_small_and_exposed_and_replaces_only_a_preview(tmp_path, format):
    dim = np.broadcast_to(np.array([464, 164, 64], np.uint16)[:, None, None], (3, 31, 3001))
    path = tmp_path / f"a{SUFFIXES[format]}"
    demosaic.write_image(labelled(dim, white_level=4095), path, preview=True, pyramid=False, tile=512)
    picture = imagecodecs.imread(f"{path}.preview.png")
    assert picture.shape == (11, 1001, 3)
    assert (picture == [255, 137, 0]).all()
    check_preview(Location.of(f"{path}.preview.png"))
    with pytest.raises(DemosaicError, match="is not a preview"):
        check_preview(Location.of(save(tmp_path, "grey.png", noise(8, 8))[0]))
