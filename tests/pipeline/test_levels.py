"""White and black, saturation, exposure, scale and clipping, through whole jobs."""

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal

import demosaic
from tests.support.cameras import SHAPE, chart, developed, digitised, error_of, exposed, grey, shoot
from tests.support.forms import noise, pack, scene, write_fits

RGGB = {"pattern": "RGGB"}


def tiff(folder, mosaic, name="a.tif", **options):
    tifffile.imwrite(folder / name, mosaic, photometric="minisblack", **options)
    return folder / name


def levels(path, **options):
    """The black level, the white level and the notes."""
    row = demosaic.convert(path, path.with_suffix(".zarr"), method="fast", **RGGB | options).isel(image=0)
    return row["black_level"].values[0], row["white_level"].item(), row["notes"].item()


@pytest.mark.parametrize(
    "stated", [{"ome": True, "metadata": {"SignificantBits": 12}}, {"extratags": [(281, "H", 1, 4095)]}]
)
def test_a_tiffs_stated_depth_is_its_white_unless_the_samples_contradict_it(tmp_path, stated):
    assert levels(tiff(tmp_path, scene("RGGB") // 8, **stated))[1:] == (4095, "")
    _, white, notes = levels(tiff(tmp_path, scene("RGGB") << 4, "high.tif", **stated))
    assert white == 65535 and "contradict" in notes


def test_a_depth_that_only_repeats_the_dtype_is_no_white_level(tmp_path):
    assert levels(tiff(tmp_path, scene("RGGB"), ome=True, metadata={"SignificantBits": 16}))[1] == 4095


@pytest.mark.parametrize(
    ("cards", "black"),
    [
        ({"PEDESTAL": 100}, 100),
        ({"PEDESTAL": -100}, 100),
        ({"BLKLEVEL": 64, "PEDESTAL": 0}, 64),
        ({"BLKLEVEL": 64, "PEDESTAL": 100}, 100),
        ({"BLKLEVEL": 5000, "SATURATE": 4095}, np.nan),
    ],
)
def test_fits_states_its_black_level(tmp_path, cards, black):
    assert_array_equal(levels(write_fits(tmp_path / "a.fits", scene("RGGB"), **cards))[0], black)


def test_a_pedestal_from_before_a_scaling_to_one_is_not_used(tmp_path):
    black, white, notes = levels(write_fits(tmp_path / "a.fits", scene("RGGB") / 4095, PEDESTAL=100))
    assert np.isnan(black) and white == 1 and "PEDESTAL" in notes


@pytest.mark.parametrize(
    ("count", "value", "white"), [(1, 1.02, 1), (900, 1.05, 1), (2, 9, 1), (900, 2.5, 3)]
)
def test_floats_a_little_or_seldom_beyond_one_keep_their_white_with_a_note(tmp_path, count, value, white):
    mosaic = (scene("RGGB") / 4095).astype(np.float32)
    mosaic.flat[:count] = value
    _, found, notes = levels(tiff(tmp_path, mosaic))
    assert (found, notes.count(f"reach {value}, beyond the guessed white level")) == (white, white == 1)


def test_one_bright_frame_among_forty_sets_the_white_level(tmp_path):
    stack = np.stack([scene("RGGB", 16, 16) // (1 if frame == 1 else 9) for frame in range(40)])
    np.save(tmp_path / "a.npy", stack)
    assert levels(tmp_path / "a.npy")[1] == 2 ** int(stack.max()).bit_length() - 1


@pytest.mark.parametrize(
    ("mosaic", "white", "words"),
    [
        (scene("RGGB"), 255, "far below the samples"),
        (noise(40, 40, bits=8), 4095, "more than uint8 can hold"),
    ],
)
def test_a_white_level_that_cannot_be_right_is_noted(tmp_path, mosaic, white, words):
    assert words in levels(tiff(tmp_path, mosaic), white_level=white)[2]


@pytest.mark.parametrize(
    "line", ["white_level: yes", "black_level: [no, 1, 1, 1]", "exposure: on", "bits: true"]
)
def test_yes_is_not_a_number(tmp_path, command, line):
    tiff(tmp_path, scene("RGGB"))
    (tmp_path / "job.yaml").write_text(f"inputs: a.tif\noutput: out.tif\npattern: RGGB\n{line}\n")
    status, _, error = command("run", tmp_path / "job.yaml")
    assert status == 2 and f"{line.partition(':')[0]} takes a value" in error


def test_an_array_of_wide_integers_needs_a_white_level(recwarn):
    mosaic = scene("RGGB").astype(np.int64)
    demosaic.demosaic(mosaic, "RGGB", "fast", white_level=4095)
    assert not recwarn
    with pytest.warns(UserWarning, match="Give white_level") as caught:
        demosaic.demosaic(mosaic, "RGGB", "fast")
    assert caught[0].filename == __file__
    with pytest.raises(demosaic.DemosaicError, match="positive number"):
        demosaic.demosaic(mosaic, "RGGB", "fast", white_level=True)


def test_options_that_a_format_cannot_use_are_noted(tmp_path):
    notes = levels(tiff(tmp_path, scene("RGGB")), bits=12, byte_order="big")[2]
    assert notes.startswith("Not used") and "--bits, --byte-order" in notes


def test_packed_rows_in_an_npy_are_unpacked(tmp_path):
    mosaic = scene("RGGB") >> 2
    np.save(tmp_path / "a.npy", np.array([[*row, 0, 0, 0] for row in pack(mosaic, "mipi10")], np.uint8))
    image, notes = developed(tmp_path / "a.npy", dtype=None, packing="mipi10", width=mosaic.shape[1], **RGGB)
    assert_array_equal(demosaic.mosaic(image, "RGGB"), mosaic)
    assert notes == ""


@pytest.mark.parametrize(
    ("lamp", "scatter"), [(5, 0), (5, 6), (1.1, 0)], ids=["exact", "noisy", "only green"]
)
def test_a_sensor_that_saturates_early_gives_white_highlights_and_the_same_exposure(tmp_path, lamp, scatter):
    lit = chart()
    lit[30:60, 40:90] = lamp
    ceiling = np.random.default_rng(0).normal(3400, scatter, SHAPE)
    mosaic = np.minimum(digitised(exposed(lit)), ceiling).astype(np.uint16)
    mosaic[2, 3] = 4095  # a hot pixel
    image, notes = developed(shoot(tmp_path / "a.dng", mosaic), colour_space="linear-srgb")
    assert_allclose(image[36:54, 46:84], 1, atol=0.03 if scatter else 1e-4)
    assert error_of(image[64:], lit[64:]) < 0.002
    assert "seems to saturate at 3" in notes


@pytest.mark.parametrize("patch", [(0.85, 0.85, 0.85), (0.2, 0.9, 0.2), (0.9, 0.85, 0.1)])
def test_an_even_bright_patch_is_not_taken_for_saturation(tmp_path, patch):
    lit = grey(0.2)
    lit[30:60, 40:90] = patch
    image, notes = developed(shoot(tmp_path / "a.dng", digitised(exposed(lit))), colour_space="linear-srgb")
    assert_allclose(image[45, 65], patch, atol=0.002)
    assert notes == ""


@pytest.mark.parametrize("dtype", ["uint16", "float32"])
def test_clip_keeps_overshoot_between_black_and_white(tmp_path, dtype):
    path = tiff(tmp_path, (100 + 3995 * (noise(40, 40) > 2000)).astype(dtype))
    options = {"dtype": None, "black_level": 100, "white_level": 4095, **RGGB}
    free, clipped = (developed(path, clip=clip, **options)[0] for clip in (False, True))
    assert free.min() < 100 and free.max() > 4095
    assert_array_equal(clipped, free.clip(100, 4095))


@pytest.mark.parametrize(
    ("stored", "options", "gain"),
    [
        ("uint16", {"dtype": "uint16"}, 1),
        ("uint16", {"dtype": "uint16", "scale": "full"}, 65535 / 4095),
        ("uint16", {"dtype": None, "scale": "full"}, 65535 / 4095),
        ("float32", {"dtype": None, "scale": "full"}, 1 / 4095),
        ("uint16", {"dtype": "float32", "scale": "auto"}, 1 / 4095),
        ("uint16", {"dtype": "float32", "scale": "keep"}, 1),
        ("float32", {"dtype": "uint16", "scale": "keep"}, 1),
        ("uint16", {"dtype": None, "exposure": 2}, 4),
        ("int32", {"dtype": None, "exposure": 1}, 2),
        ("uint16", {"dtype": "float32", "exposure": "-1.5"}, 2**-1.5 / 4095),
    ],
)
def test_scale_and_exposure_decide_the_units(tmp_path, stored, options, gain):
    mosaic = scene("RGGB").astype(stored)
    image, _ = developed(tiff(tmp_path, mosaic), white_level=4095, **RGGB, **options)
    assert image.dtype == (options["dtype"] or stored)
    assert_allclose(
        demosaic.mosaic(image, "RGGB"), mosaic * gain, rtol=1e-6, atol=0.51 * (image.dtype.kind != "f")
    )


def test_keeping_units_that_the_dtype_cannot_hold_is_noted(tmp_path):
    image, notes = developed(tiff(tmp_path, scene("RGGB")), dtype="uint8", scale="keep", **RGGB)
    assert image.max() == 255 and "clips all above 255" in notes
