"""Every form gives the same pixels, by any window, with the facts that its header states."""

import functools
import http.server
import pickle
import threading
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import fsspec
import imagecodecs
import numpy as np
import pytest
import tifffile
import xarray as xr
import zarr
from astropy.io import fits
from numpy.testing import assert_array_equal

from demosaic.core.errors import UnusableFile
from demosaic.inputs.discovery import discover
from demosaic.read.hints import ReadHints
from demosaic.read.readers import open_reference, open_source
from demosaic.read.source import in_memory
from demosaic.storage.location import Location
from tests.support.forms import CFA_TAGS, FORMS, STACKS, noise, pgm, save, scene, ser, write_dng, write_fits

WINDOWS = [np.s_[0:37, 0:46], np.s_[3:20, 5:39], np.s_[36:37, 45:46], np.s_[16:32, 32:46]]


def opened(path, **hints):
    return open_source(Location.of(path), ReadHints(**hints))


def elsewhere(source, *window):
    """Read as a worker does, with nothing remembered from opening."""
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(pickle.loads(pickle.dumps(source)).read, *window).result()


@pytest.mark.parametrize("bits", [8, 10])
@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_pixels(tmp_path, form, bits):
    mosaic = noise(37, 46, bits=bits)
    path, hints = save(tmp_path, form, mosaic)
    source = open_source(Location.of(path), hints)
    assert (source.frames, source.height, source.width) == (1, 37, 46)
    assert source.dtype == (np.uint16 if form.endswith((".raw", ".dng")) else mosaic.dtype)
    for window in WINDOWS:
        assert_array_equal(source.read(0, *window), mosaic[window].astype(source.dtype), strict=True)
    assert_array_equal(elsewhere(source, 0, *WINDOWS[1]), mosaic[WINDOWS[1]])


@pytest.mark.parametrize("form", FORMS)
def test_every_form_reads_from_a_remote_store(tmp_path, form):
    mosaic = noise(37, 46, bits=10)
    path, hints = save(tmp_path, form, mosaic)
    fsspec.filesystem("memory").put(str(path), str(path), recursive=True)
    source = open_source(Location.of(f"memory://{path}"), hints)
    assert_array_equal(elsewhere(source, 0, *WINDOWS[1]), mosaic[WINDOWS[1]])


def test_a_web_server_that_ignores_ranges_still_serves(tmp_path):
    mosaic = noise(400, 400)
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            for form in ("big.tif", "plain.FIT", "rice.fits.fz", "grey.png", "camera.dng", "one.zarr"):
                if form in FORMS:
                    save(tmp_path, form, mosaic)
                else:
                    zarr.create_array(tmp_path / form, data=mosaic)
                (entry,) = discover([f"http://127.0.0.1:{server.server_port}/{form}"])
                assert_array_equal(open_source(entry.location).read(0, *WINDOWS[1]), mosaic[WINDOWS[1]])
        finally:
            server.shutdown()


@pytest.mark.parametrize("form", STACKS)
def test_each_frame_of_a_stack_is_an_image(tmp_path, form):
    stack = noise(5, 37, 46)
    source = opened(save(tmp_path, form, stack)[0])
    assert source.frames == 5
    for frame in (4, 0, 2):
        assert_array_equal(source.read(frame, *WINDOWS[1]), stack[frame][WINDOWS[1]])


@pytest.mark.parametrize(
    "form", ["strip.tif", "tiles.tif", "plain.npy", "plain.FIT", "video.ser", "grey.pgm"]
)
def test_a_window_of_a_large_file_takes_little_memory(tmp_path, form):
    mosaic = np.tile(noise(64, 64), (2, 256))
    path, _ = save(tmp_path, form, mosaic)
    opened(path)  # imports are not the reader's memory
    source = opened(path)
    tracemalloc.start()
    window = source.read(0, slice(1, 127), slice(9001, 9100))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert source.windowed
    assert peak < mosaic.nbytes / 10
    assert_array_equal(window, mosaic[1:127, 9001:9100])


def test_in_memory_decodes_once_and_pickles_small(tmp_path):
    mosaic = noise(200, 200)
    path, _ = save(tmp_path, "grey.png", mosaic)
    source = in_memory(opened(path))
    source.read(0, *WINDOWS[1])
    path.unlink()
    assert_array_equal(source.read_frame(), mosaic)
    assert len(pickle.dumps(source)) < 2000


def test_references_come_as_rows_of_rgb(tmp_path):
    rgb = noise(37, 46, 3, bits=8)
    planar = np.ascontiguousarray(rgb.transpose(2, 0, 1))
    (tmp_path / "alpha.png").write_bytes(imagecodecs.png_encode(np.dstack([rgb, rgb[..., 0]])))
    (tmp_path / "a.ppm").write_bytes(b"P6 46 37 255\n" + rgb.tobytes())
    tifffile.imwrite(tmp_path / "strips.tif", rgb, compression="zlib", rowsperstrip=4)
    tifffile.imwrite(tmp_path / "planar.tif", planar, photometric="rgb", planarconfig="separate")
    for name, array in {"last": rgb, "first": planar}.items():
        np.save(tmp_path / f"{name}.npy", array)
        np.save(tmp_path / f"{name}_fortran.npy", np.asfortranarray(array))
        zarr.create_array(tmp_path / f"{name}.zarr", data=array)
    write_fits(tmp_path / "a.fits", planar)
    for path in tmp_path.iterdir():
        assert_array_equal(open_reference(Location.of(path)).read(0, *WINDOWS[1]), rgb[WINDOWS[1]], str(path))


def test_jpeg_references_match_their_decoder(tmp_path):
    rgb = np.dstack([scene("RGGB") // 16] * 3).astype(np.uint8)
    data = imagecodecs.jpeg8_encode(rgb)
    (tmp_path / "a.jpg").write_bytes(data)
    (tmp_path / "cut.jpg").write_bytes(data[:-200])
    tifffile.imwrite(tmp_path / "a.tif", rgb, compression="jpeg", tile=(32, 32))
    assert_array_equal(
        open_reference(Location.of(tmp_path / "a.jpg")).read_frame(), imagecodecs.jpeg8_decode(data)
    )
    assert_array_equal(
        open_reference(Location.of(tmp_path / "a.tif")).read_frame(), tifffile.imread(tmp_path / "a.tif")
    )
    with pytest.raises(UnusableFile, match="truncated"):
        open_reference(Location.of(tmp_path / "cut.jpg")).read_frame()


@pytest.mark.parametrize(
    ("height", "cards", "pattern"),
    [
        (4, {}, "RGGB"),
        (4, {"ROWORDER": "BOTTOM-UP"}, "GBRG"),
        (5, {"ROWORDER": "BOTTOM-UP"}, "RGGB"),
        (4, {"XBAYROFF": 1}, "GRBG"),
        (4, {"XBAYROFF": 3.0, "YBAYROFF": "1"}, "BGGR"),
        (4, {"ROWORDER": "bottom-up", "YBAYROFF": 1}, "RGGB"),
        (4, {"BAYERPAT": "gbrg "}, "GBRG"),
        (4, {"BAYERPAT": "NONE"}, None),
        (4, {"BAYERPAT": "RG"}, None),
    ],
)
def test_fits_pattern_follows_row_order_and_offsets(tmp_path, height, cards, pattern):
    path = write_fits(tmp_path / "a.fits", noise(height, 6), **{"BAYERPAT": "RGGB", **cards})
    assert opened(path).sensor.pattern == pattern


def test_a_fits_extension_inherits_the_primary_header(tmp_path):
    table = fits.BinTableHDU.from_columns([fits.Column("a", "J", array=np.arange(1000))])
    primary = fits.PrimaryHDU(header=fits.Header({"BAYERPAT": "BGGR"}))
    fits.HDUList([primary, table, fits.ImageHDU(noise(4, 6))]).writeto(tmp_path / "a.fits")
    source = opened(tmp_path / "a.fits")
    assert source.sensor.pattern == "BGGR"
    assert_array_equal(source.read_frame(), noise(4, 6))


@pytest.mark.parametrize("dtype", ["i1", "i2", "u4", "i4", "f4", "f8", "scaled"])
def test_fits_samples_match_astropy(tmp_path, dtype):
    unit = fits.PrimaryHDU((noise(4, 6).astype(int) - 2000).astype("f4" if dtype == "scaled" else dtype))
    if dtype == "scaled":
        unit.scale("int16", bscale=0.5, bzero=100)
    unit.writeto(tmp_path / "a.fits")
    expected = fits.getdata(tmp_path / "a.fits")
    assert_array_equal(
        opened(tmp_path / "a.fits").read_frame(), expected.astype(expected.dtype.name), strict=True
    )


def test_tiff_tags_give_pattern_and_levels(tmp_path):
    levels = [(50714, "2I", 4, (10, 1, 40, 2, 30, 1, 40, 1)), (50717, "H", 1, 4000), (274, "H", 1, 6)]
    tifffile.imwrite(tmp_path / "a.tif", noise(8, 8), photometric=32803, extratags=CFA_TAGS + levels)
    sensor = opened(tmp_path / "a.tif").sensor
    assert (sensor.pattern, sensor.white_level, sensor.orientation) == ("GRBG", 4000, 6)
    assert sensor.black_level == (10, 20, 30, 40)
    tifffile.imwrite(
        tmp_path / "exif.tif", noise(8, 8), extratags=[(41730, "B", 8, (0, 2, 0, 2, 2, 1, 1, 0))]
    )
    assert opened(tmp_path / "exif.tif").sensor.pattern == "BGGR"


def test_thumbnails_and_pyramids_are_not_frames(tmp_path):
    with tifffile.TiffWriter(tmp_path / "a.tif") as tiff:
        tiff.write(noise(8, 8, 3, bits=8), subfiletype=1)
        tiff.write(noise(40, 40))
        tiff.write(noise(20, 20), subfiletype=1)
    source = opened(tmp_path / "a.tif")
    assert source.frames == 1
    assert_array_equal(source.read_frame(), noise(40, 40))


@pytest.mark.parametrize(("top", "left"), [(0, 0), (2, 4), (1, 2), (2, 3), (3, 5)])
def test_a_raws_pattern_and_black_levels_start_at_its_visible_area(tmp_path, top, left):
    colours, black = np.array([[2000, 3000], [1000, 2000]]), np.array([[10, 20], [30, 40]])  # GRBG
    stored = np.pad(np.tile(colours + black, (20, 20)), ((top, 0), (left, 0))).astype(np.uint16)
    tags = [(50829, "I", 4, (top, left, top + 40, left + 40)), (50713, "H", 2, (2, 2))]
    tags += [(50714, "H", 4, (10, 20, 30, 40)), (274, "H", 1, 6), (50728, "2I", 3, (1, 2, 1, 1, 2, 3))]
    source = opened(write_dng(tmp_path / "a.dng", stored, tags))
    lit = source.read_frame()[:2, :2].ravel() - np.array(source.sensor.black_level)
    assert lit.tolist() == [{"R": 3000, "G": 2000, "B": 1000}[one] for one in source.sensor.pattern]
    assert (source.sensor.orientation, source.sensor.white_level) == (6, 4095)
    assert source.sensor.white_balance == pytest.approx((2, 1, 1.5))


@pytest.mark.parametrize(("flag", "order", "doubted"), [(0, "<", 0), (1, ">", 0), (1, "<", 1), (0, ">", 1)])
@pytest.mark.parametrize(("depth", "shift", "white"), [(16, 0, None), (12, 0, 4095), (12, 4, None)])
def test_ser_byte_order_follows_practice_unless_the_pixels_object(
    tmp_path, flag, order, doubted, depth, shift, white
):
    frames = scene("GRBG")[None] << shift
    (tmp_path / "a.ser").write_bytes(ser(frames, flag=flag, order=order, depth=depth))
    source = opened(tmp_path / "a.ser")
    assert_array_equal(source.read_frame(), frames[0])
    assert (source.sensor.pattern, source.sensor.white_level, len(source.notes)) == ("GRBG", white, doubted)
    forced = opened(tmp_path / "a.ser", byte_order="big" if order == "<" else "little")
    assert_array_equal(forced.read_frame(), frames[0].byteswap())


def test_an_interrupted_ser_gives_its_whole_frames(tmp_path):
    (tmp_path / "a.ser").write_bytes(ser(noise(3, 8, 8), count=0)[:-5])
    assert opened(tmp_path / "a.ser").frames == 2


def test_pgm_states_a_white_level_only_below_its_containers(tmp_path):
    for maximum, white in [(4095, 4095), (65535, None)]:
        (tmp_path / "a.pgm").write_bytes(pgm(noise(6, 8), maximum) + pgm(noise(6, 8, seed=1), maximum))
        source = opened(tmp_path / "a.pgm")
        assert source.sensor.white_level == white
        assert_array_equal(source.read_frame(1), noise(6, 8, seed=1))


def test_zarr_attributes_come_from_the_array_or_its_group(tmp_path):
    group = zarr.create_group(tmp_path / "a.zarr", attributes={"cfa_pattern": "gbrg", "white_level": 1000})
    group.create_array("time", data=np.arange(4))
    group.create_array("raw", data=noise(6, 8, 4), dimension_names=["y", "x", "time"])
    source = opened(tmp_path / "a.zarr")
    assert (source.sensor.pattern, source.sensor.white_level, source.frames) == ("GBRG", 1000, 4)
    assert_array_equal(source.read_frame(3), noise(6, 8, 4)[..., 3])


@pytest.mark.parametrize("flag", [0, 1])
@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize(
    ("mean", "sigma", "shift"),
    [(60, 5, 0), (800, 3, 0), (800, 40, 0), (30000, 2500, 0), (50, 4, 4), (2000, 90, 4)],
)
def test_ser_byte_order_is_right_for_darks_flats_and_noisy_skies(tmp_path, flag, order, mean, sigma, shift):
    frames = np.random.default_rng(0).normal(mean, sigma, (2, 40, 64)).astype(np.uint16) << shift
    (tmp_path / "a.ser").write_bytes(ser(frames, flag=flag, order=order))
    source = opened(tmp_path / "a.ser")
    assert_array_equal(source.read_frame(), frames[0])
    assert len(source.notes) == (order != "<>"[flag])


def test_a_ser_picture_of_eight_high_bits_keeps_its_byte_order(tmp_path):
    frames = scene("GRBG")[None] >> 4 << 8
    (tmp_path / "a.ser").write_bytes(ser(frames))
    assert_array_equal(opened(tmp_path / "a.ser").read_frame(), frames[0])


def test_a_packed_xarray_store_gives_the_values_that_xarray_reads(tmp_path):
    values = np.where(noise(4, 10, 12, seed=1) > 4000, np.nan, noise(4, 10, 12) / 4)
    packing = {"dtype": "int16", "scale_factor": 0.25, "add_offset": 500.0, "_FillValue": -32768}
    stored = xr.Dataset({"raw": (("time", "y", "x"), values)})
    stored.to_zarr(tmp_path / "a.zarr", encoding={"raw": packing}, consolidated=False)
    assert_array_equal(opened(tmp_path / "a.zarr").read_frames(range(4), slice(0, 10), slice(0, 12)), values)
