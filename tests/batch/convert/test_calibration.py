"""Darks, flats and masks: the arithmetic, the forms they come in, and their part in a job's identity."""

import shutil

import imagecodecs
import numpy as np
import pytest
import tifffile
import zarr
from distributed import Client
from numpy.testing import assert_allclose, assert_array_equal

import demosaic
from demosaic.batch.convert import masters, windows
from demosaic.batch.convert.options import ConvertOptions
from demosaic.batch.convert.plan import make_plan
from demosaic.batch.convert.sizing import TaskSize, window_shape
from demosaic.core.window import Window
from demosaic.read import median, site_sums, zarr_chunk
from demosaic.read.readers import open_source
from demosaic.storage.location import Location
from tests.support.images import planes_of
from tests.support.skies import COLUMNS, ROWS, SHAPE, landscape, scattered, write_fits

BIAS, HOT = 200, scattered(0.003, 5)
DARK = (BIAS + COLUMNS % 7 + 30000 * HOT).astype("u2")
RESPONSE = (1 - ((ROWS - 30) ** 2 + (COLUMNS - 50) ** 2) / 9000) * np.choose(
    ROWS % 2 + COLUMNS % 2, [0.6, 1, 0.8]
)
FLAT = (20000 * RESPONSE + BIAS).round().astype("u2")
LIGHT = (landscape() * RESPONSE + DARK).round().astype("u2")
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning:tests")  # the notes that develop gives
EXACT = {"split": True, "dtype": "float32", "scale": "keep", "tile": 16}


def sites_of(mosaic):
    return np.stack([mosaic[y::2, x::2] for y in (0, 1) for x in (0, 1)]).astype(float)


def calibrated(dark, flat=None):
    light = sites_of(LIGHT) - sites_of(np.broadcast_to(dark, SHAPE))
    return (
        light if flat is None else light / sites_of(flat) * np.nanmean(sites_of(flat), (1, 2), keepdims=True)
    )


def noisy(frame, count, seed=0):
    return (frame + np.random.default_rng(seed).integers(-20, 21, (count, *SHAPE))).astype("u2")


@pytest.fixture
def night(tmp_path, monkeypatch):
    """The working folder. Masters are cut into several pieces and bands, as large ones are."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(site_sums, "_PIECE_SIDE", 31)
    monkeypatch.setattr(median, "HELD_BYTES", 3000)
    for name, data in {
        "light": LIGHT,
        "dark": DARK,
        "flat": FLAT,
        "bias": np.full(SHAPE, BIAS, "u2"),
    }.items():
        write_fits(tmp_path / f"{name}.fits", data)
    for index, frame in enumerate(noisy(DARK, 4)):
        write_fits(tmp_path / "darks" / f"{index}.fits", frame)
    return tmp_path


def converted(source="light.fits", **options):
    """The planes and the metrics, once `develop` has given the same bits."""
    metrics = demosaic.convert(source, "out.zarr", overwrite=True, **options)
    options.pop("tile", None)
    reading = {key: options.pop(key) for key in ("width", "height", "packing") if key in options}
    image = demosaic.develop(demosaic.open_mosaic(source, tile=40, **reading), **options)
    assert_array_equal(np.moveaxis(image.values, -1, -3), planes := planes_of("out.zarr"))
    return planes, metrics


@pytest.mark.parametrize(
    ("options", "dark", "flat"),
    [
        ({"dark": "dark.fits"}, DARK, None),
        ({"dark": "dark.fits", "subtract_black": True}, DARK, None),
        ({"dark": "dark.fits", "flat": "flat.fits", "flat_dark": "bias.fits"}, DARK, FLAT - BIAS),
        ({"dark": "dark.fits", "flat": "flat.fits", "black_level": BIAS}, DARK, FLAT - BIAS),
        ({"flat": "flat.fits", "black_level": BIAS}, BIAS, FLAT - BIAS),
        ({"flat": "flat.fits"}, 0, FLAT),
        ({"dark": "darks"}, np.median(noisy(DARK, 4), axis=0), None),
        ({"dark": "darks/[012].fits"}, np.median(noisy(DARK, 4)[:3], axis=0), None),
    ],
)
def test_light_less_dark_over_flat(night, options, dark, flat):
    planes, metrics = converted(**options, **EXACT)
    assert_allclose(planes, calibrated(dark, flat), rtol=1e-6)
    assert ("--flat-dark" in metrics["notes"].item()) == (options == {"flat": "flat.fits"})
    assert not (night / ".out.zarr.demosaic/masters").exists()


def test_masters_may_be_stacks_files_that_decode_whole_and_frames_with_gaps(night):
    flats, darks, gaps = noisy(FLAT, 5), noisy(DARK, 4).astype("f4"), scattered(0.3, shape=(4, *SHAPE))
    gaps[0] = False
    darks[gaps] = np.nan
    zarr.create_array("darks.zarr", data=darks, chunks=(3, 20, 50))
    (night / "flats").mkdir()
    for index, frame in enumerate(flats):
        imagecodecs.imwrite(f"flats/{index}.png", frame)
    tifffile.imwrite("biases.tif", biases := noisy(BIAS, 2), compression="zlib")
    planes, _ = converted(dark="darks.zarr", flat="flats", flat_dark="biases.tif", **EXACT)
    flat = np.median(flats, axis=0) - np.median(biases, axis=0)
    assert_allclose(planes, calibrated(np.nanmedian(darks, axis=0), flat), rtol=1e-6)


def test_headerless_masters_are_laid_out_as_the_lights(night):
    LIGHT.tofile("light.raw"), noisy(DARK, 3).tofile("darks.raw")
    layout = {"width": 88, "height": 72, "packing": "u16le", "pattern": "RGGB"}
    planes, _ = converted("light.raw", dark="darks.raw", **layout, **EXACT)
    assert_array_equal(planes, calibrated(np.median(noisy(DARK, 3), axis=0)))


def test_a_normalised_flat_keeps_clear_of_the_black_level(night):
    write_fits(night / "unit.fits", RESPONSE.astype("f4"))
    planes, metrics = converted(flat="unit.fits", black_level=BIAS, **EXACT)
    assert_allclose(planes, calibrated(BIAS, RESPONSE), rtol=1e-6)
    assert "below the black level" in metrics["notes"].item()


@pytest.mark.parametrize("bad_pixels", ["auto", "mask.npy", "mask.png"])
def test_the_scene_comes_back_with_its_hot_pixels_repaired(night, bad_pixels):
    np.save("mask.npy", HOT), imagecodecs.imwrite("mask.png", HOT * np.uint8(255))
    write_fits(night / "light.fits", np.where(HOT, 65535, LIGHT))  # which the dark cannot mend
    planes, metrics = converted(
        dark="dark.fits", flat="flat.fits", flat_dark="bias.fits", bad_pixels=bad_pixels, tile=32
    )
    means = np.tile(sites_of(RESPONSE).mean(axis=(1, 2)).reshape(2, 2), (36, 44))
    expected = demosaic.demosaic(landscape() * means, "RGGB", white_level=65535, channel_axis=0)
    assert planes.dtype == "u2"
    assert_allclose(planes, expected, rtol=0.03)
    assert (metrics["repaired"].item(), metrics["missing"].item()) == (HOT.sum(), 0)


def test_where_a_flat_has_no_light_the_pixel_is_missing_unless_it_is_repaired(night):
    dead = (ROWS == 40) & (COLUMNS == 41)
    write_fits(night / "flat.fits", np.where(dead, BIAS - 1, FLAT))
    options = {"dark": "dark.fits", "flat": "flat.fits", "black_level": BIAS, "method": "fast"}
    planes, metrics = converted(**options)
    assert_array_equal(planes == zarr.open_array("out.zarr/0").attrs["_FillValue"], [dead] * 3)
    assert metrics["missing"].item() == 1
    planes, metrics = converted(**options, bad_pixels="auto")
    assert planes.all() and metrics["missing"].item() == 0


def test_a_saturated_lamp_stays_white_where_the_flat_dims_it(night):
    lamp = np.hypot(ROWS - 30, COLUMNS - 50) < 12
    write_fits(night / "light.fits", np.where(lamp, 4095, LIGHT.clip(0, 4095)))
    options = {
        "black_level": BIAS,
        "white_balance": "2,1,1.5",
        "srgb": True,
        "dtype": "uint8",
        "method": "fast",
    }
    assert (converted(flat="flat.fits", **options)[0][:, 26:34, 46:54] == 255).all()


def test_grey_world_is_measured_above_the_dark(night):
    write_fits(night / "dark.fits", np.full(SHAPE, 3000, "u2"))
    write_fits(night / "light.fits", landscape() + 3000)
    means = converted(dark="dark.fits", white_balance="grey-world", superpixel=True)[1]["channel_mean"][0]
    assert_allclose(means, means[1], rtol=1e-3)


@pytest.mark.parametrize(
    ("role", "data", "cards", "reason"),
    [
        ("dark", DARK[:70], {}, r"dark \S*other.fits is 88×70, but \S*light.fits is 88×72"),
        (
            "flat",
            FLAT,
            {"BAYERPAT": "GRBG"},
            r"flat \S*other.fits has the pattern GRBG, but \S*light.fits has RGGB",
        ),
        ("dark", DARK, {"ROWORDER": "BOTTOM-UP"}, "other.fits has the pattern GBRG"),
        ("bad_pixels", HOT.T.astype("u1"), {}, "other.fits is 72×88"),
        ("bad_pixels", np.array([HOT, HOT], "u1"), {}, "has 2 frames"),
        ("dark", (DARK / 65535).astype("f4"), {}, "other.fits is float32 near 0.003.* scales"),
        ("dark", DARK.astype("u1"), {}, "other.fits is uint8.* scales"),
        ("flat_dark", DARK, {}, "needs --flat"),
    ],
)
def test_a_master_that_is_not_the_lights_is_refused_by_name(night, role, data, cards, reason):
    write_fits(night / "other.fits", data, **cards)
    with pytest.raises(demosaic.DemosaicError, match=reason):
        demosaic.convert("light.fits", "out.zarr", **{role: "other.fits"})
    with pytest.raises(demosaic.DemosaicError, match=reason.split(", but")[0]):
        demosaic.develop(demosaic.open_mosaic("light.fits"), **{role: "other.fits"})
    assert not (night / "out.zarr").exists()


def test_other_faults_of_masters(night):
    write_fits(night / "darks/odd.fits", DARK[:, :80])
    for options, reason in [
        ({"dark": "darks"}, "odd.fits is 80×72"),
        ({"flat": "lost.fits"}, "--flat: .*lost.fits"),
    ]:
        with pytest.raises(demosaic.DemosaicError, match=reason):
            demosaic.convert("light.fits", "out.zarr", **options)
    with pytest.raises(demosaic.DemosaicError, match=r"bias\.fits has no light"):
        demosaic.convert("light.fits", "out.zarr", flat="bias.fits", black_level=BIAS)


def test_a_corrected_pattern_holds_for_the_masters_and_another_exposure_is_noted(night):
    (
        write_fits(night / "light.fits", LIGHT, EXPTIME=300.0),
        write_fits(night / "dark.fits", DARK, EXPTIME=60.0),
    )
    assert "300 s" in converted(dark="dark.fits", pattern="BGGR", method="fast")[1]["notes"].item()


def test_a_manifest_finds_its_masters_beside_it(night, command, monkeypatch):
    (night / "job.yaml").write_text(
        "inputs: light.fits\noutput: out.tif\ndark: darks\nflat: None\nbad_pixels: auto\n"
    )
    monkeypatch.chdir(night / "darks")
    assert command("run", night / "job.yaml")[0] == 0


class Calls:
    """Counts the calls of a function, and interrupts the job at one of them."""

    def __init__(self, monkeypatch, module, name):
        self.count, self.stop_at, function = 0, None, getattr(module, name)

        def counted(*arguments):
            self.count += 1
            if self.count == self.stop_at:
                raise KeyboardInterrupt
            return function(*arguments)

        monkeypatch.setattr(module, name, counted)


OPTIONS = {"dark": "darks", "flat": "flat.fits", "method": "fast", "tile": 16}


@pytest.mark.parametrize("finished", [True, False])
def test_a_copy_of_a_master_resumes_and_a_changed_one_is_another_request(night, monkeypatch, finished):
    expected = converted(**OPTIONS)[0]
    tiles = Calls(monkeypatch, windows, "_measures")
    if not finished:
        tiles.stop_at = 21
        with pytest.raises(KeyboardInterrupt):
            demosaic.convert("light.fits", "out.zarr", overwrite=True, **OPTIONS)
    shutil.copytree("darks", "copies"), shutil.copy("flat.fits", "copy.fits")
    copied = OPTIONS | {"dark": "copies", "flat": "copy.fits"}

    for path, data in {"copies/0.fits": DARK, "copy.fits": np.where(ROWS > 69, FLAT + 500, FLAT)}.items():
        original = (night / path).read_bytes()
        write_fits(night / path, data)
        with pytest.raises(demosaic.DemosaicError, match=r"made differently: its dark was .*its flat was"):
            demosaic.convert("light.fits", "out.zarr", **copied)
        (night / path).write_bytes(original)
    with pytest.raises(demosaic.DemosaicError, match="dark was"):
        demosaic.convert("light.fits", "out.zarr", **OPTIONS | {"dark": None})

    tiles.count, tiles.stop_at = 0, None
    demosaic.convert("light.fits", "out.zarr", **copied)
    assert tiles.count == (0 if finished else 10)
    assert_array_equal(planes_of("out.zarr"), expected)
    write_fits(night / "copies/added.fits", DARK)
    with pytest.raises(demosaic.DemosaicError, match=r"its dark \S*copies has changed"):
        demosaic.convert("light.fits", "out.zarr", **copied)


def test_frames_are_combined_once_for_all_lights_and_across_an_interruption(night, monkeypatch):
    for name in "abc":
        write_fits(night / "lights" / f"{name}.fits", LIGHT)
    stored, medians = Calls(monkeypatch, masters, "_store"), Calls(monkeypatch, median.MedianSource, "_stack")
    stored.stop_at = 5
    with pytest.raises(KeyboardInterrupt):
        demosaic.convert("lights", "out", dark="darks", **EXACT)
    demosaic.convert("lights", "out", dark="darks", **EXACT)
    combined, medians.count = medians.count, 0
    assert stored.count == 9 + 1
    assert_array_equal(planes_of("out/c.zarr"), calibrated(np.median(noisy(DARK, 4), axis=0)))
    demosaic.convert("light.fits", "one.zarr", dark="darks", **EXACT)
    assert medians.count == combined


def test_workers_combine_the_masters_and_read_them_by_path(night, dask_cluster, monkeypatch):
    expected = converted(**OPTIONS)[0]
    here = Calls(monkeypatch, median, "_median")
    with Client(dask_cluster.address, set_as_default=False) as client:
        demosaic.convert("light.fits", "far.zarr", client=client, **OPTIONS)
    assert here.count == 0
    assert_array_equal(planes_of("far.zarr"), expected)


def test_large_blosc_chunks_are_read_a_row_of_tiles_at_a_time(night, monkeypatch):
    codec = zarr.codecs.BloscCodec(cname="zstd", blocksize=256)
    for name, data in {"light": LIGHT, "dark": DARK, "flat": FLAT}.items():
        zarr.create_array(f"{name}.zarr", data=data, chunks=(32, 32), compressors=codec)
    options = {"dark": "dark.zarr", "flat": "flat.zarr", "pattern": "RGGB", "tile": 16}
    rows, develop = [], windows._develop_tiles

    def watched(conversion, pipeline, tiles, use):
        rows.append(len({tile.row for tile in tiles}))
        develop(conversion, pipeline, tiles, use)

    monkeypatch.setattr(windows, "_develop_tiles", watched)
    expected, _ = converted("light.zarr", **options)
    assert max(rows) > 1
    rows.clear()
    monkeypatch.setattr(zarr_chunk, "_MANY_BLOCKS", 1024)
    assert_array_equal(converted("light.zarr", **options)[0], expected)
    assert max(rows) == 1


def test_windows_that_are_read_by_rows_are_wider_and_a_flat_is_summed_in_few_tasks(night, monkeypatch):
    layout = {"shape": (32768, 32768), "chunks": (2048, 2048), "compressors": zarr.codecs.BloscCodec()}
    for name, level in {"light": 900, "dark": 100, "flat": 3000}.items():
        zarr.create_array(f"{name}.zarr", dtype="uint16", fill_value=level, **layout)
    options = {"inputs": "light.zarr", "output": "out.zarr", "dark": "dark.zarr", "flat": "flat.zarr"}

    def planned():
        plan = make_plan(ConvertOptions.parse(options | {"pattern": "RGGB", "white_level": 4095}))
        (conversion,) = plan.opened.values()
        return window_shape(conversion, TaskSize(2**26, 2**28)).columns, len(list(plan.job.masters.summing))

    assert planned() == (8, 16)
    monkeypatch.setattr(zarr_chunk, "_MANY_BLOCKS", 2**40)
    assert planned() == (4, 16)


def test_a_flat_is_summed_where_a_piece_lacks_a_row_of_the_cell(night):
    sums = site_sums.site_sums(open_source(Location.of("flat.fits")), Window(3, 0, 4, 10), (2, 2))
    assert sums[0] == (0, 0, np.inf)
    assert sums[3] == (FLAT[3, 1:10:2].sum(), 5, FLAT[3, 1:10:2].min())
