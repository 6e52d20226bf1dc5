"""`denoise` in `develop` and in a job: where the noise comes from, and how it follows the gains."""

import json

import numpy as np
import pytest
import skimage.data
import tifffile
from astropy.io import fits
from numpy.testing import assert_array_equal

import demosaic
from demosaic import DemosaicError
from demosaic.core.corrections import Vignette
from demosaic.core.noise_profile import NoiseProfile
from demosaic.core.window import Window
from demosaic.methods.registry import methods_for
from tests.support import cameras, skies
from tests.support.scoring import photographs, psnr

PHOTO = skimage.data.astronaut()[40:232, 130:322]
EIGHT_BITS = {"pattern": "RGGB", "white_level": 255}
each_method = pytest.mark.parametrize("method", methods_for(denoising=True))


def noisy(clean, sigma, shot=0.0, seed=0):
    return (clean + np.random.default_rng(seed).normal(0, np.sqrt(shot * clean + sigma**2))).astype("f4")


def develop(mosaic, **options):
    return demosaic.develop(mosaic, **options).values


MOSAIC = noisy(demosaic.mosaic(PHOTO, "RGGB"), 10)


def score(rgb, sigma, denoise):
    result = develop(
        noisy(demosaic.mosaic(rgb, "RGGB"), sigma), denoise=denoise, method="mixture", **EIGHT_BITS
    )
    return psnr(rgb, result.round().clip(0, 255), 10)


@pytest.mark.parametrize(("name", "least"), [("kodak", 32.5), ("mcmaster", 32.0)])
def test_the_mixture_s_score_at_a_sigma_of_ten(name, least, data):
    assert np.mean([score(rgb, 10, 10) for rgb in photographs(data(name)).values()]) >= least


@pytest.mark.parametrize("sigma", [5, 10, 20])
def test_measuring_the_noise_is_nearly_as_good_as_being_told(sigma, data):
    every_sixth = [rgb for name in ("kodak", "mcmaster") for rgb in photographs(data(name)).values()][::6]
    crops = [rgb[100:356, 100:356] for rgb in every_sixth]
    assert np.mean([score(rgb, sigma, sigma) - score(rgb, sigma, "auto") for rgb in crops]) < 0.3


@pytest.mark.parametrize("dtype", ["uint8", "float32"])
def test_a_sigma_gives_the_bits_of_the_method_s_parameters(dtype):
    mosaic = MOSAIC.clip(0, 255).astype(dtype)
    expected = demosaic.demosaic(mosaic, method="mixture", sigma=8, shot=0.5, **EIGHT_BITS)
    assert_array_equal(
        develop(mosaic, denoise="8,0.5", method="mixture", **EIGHT_BITS), expected, strict=True
    )


@each_method
def test_a_noise_of_zero_changes_no_bit_and_so_keeps_the_samples(method):
    options = {**EIGHT_BITS, "black_level": (10.1, 7.3, 7.9, 12.7), "method": method}
    result = develop(MOSAIC, denoise=0, **options)
    assert_array_equal(demosaic.mosaic(result, "RGGB"), MOSAIC)
    assert_array_equal(result, develop(MOSAIC, **options))


@each_method
def test_workers_give_a_stack_with_a_flat_the_bits_of_the_whole(method, tmp_path):
    flat = 1 - np.hypot(*np.indices(MOSAIC.shape, "f4")) / 400
    np.save(tmp_path / "flat.npy", flat)
    np.save(tmp_path / "in.npy", stack := np.stack([MOSAIC, MOSAIC[::-1, ::-1]]) * flat)
    options = {**EIGHT_BITS, "method": method, "denoise": "auto", "flat": str(tmp_path / "flat.npy")}
    demosaic.convert(tmp_path / "in.npy", tmp_path / "out.fits", tile=80, workers=2, **options)
    assert_array_equal(np.moveaxis(fits.getdata(tmp_path / "out.fits"), 1, -1), develop(stack, **options))


@each_method
def test_noise_counts_from_black_at_any_depth(method):
    blacks = np.tile([[1000, 1100], [1120, 900]], (96, 96))
    options = {"denoise": (3, 1), "method": method}
    deep = develop(
        MOSAIC * 12 + blacks, pattern="RGGB", black_level=(1000, 1100, 1120, 900), white_level=4180, **options
    )
    assert psnr(develop(MOSAIC, **EIGHT_BITS, **options), (deep - (1000, 1110, 900)) / 12) > 60


def test_exposure_and_scale_change_nothing_but_the_units():
    plain = develop(MOSAIC, denoise=10, **EIGHT_BITS)
    scaled = develop(MOSAIC, denoise=10, exposure=-1, dtype="float32", scale="full", **EIGHT_BITS)
    np.testing.assert_allclose(scaled * 2 * 255, plain, atol=1e-3)


def test_the_noise_follows_white_balance():
    gains = np.array([4, 1, 3])
    raw = noisy(demosaic.mosaic(PHOTO / gains, "RGGB"), 4)
    options = {**EIGHT_BITS, "white_balance": tuple(gains), "method": "mixture"}
    followed = psnr(PHOTO, develop(raw, denoise=4, **options))
    assert followed > psnr(PHOTO, develop(raw, params={"sigma": 4}, **options)) + 1
    assert followed > psnr(PHOTO, develop(raw, denoise=10, **options))


@pytest.mark.parametrize("kind", ["flat", "vignette"])
def test_the_noise_follows_a_lens_s_shading(kind, tmp_path):
    """No one sigma does as well, since the corners are brightened fivefold."""
    radii = np.hypot(*(np.indices(PHOTO.shape[:2]) - 95.5)) / np.hypot(96, 96)
    grain = np.random.default_rng(1).normal(1, 0.05 * (kind == "flat"), radii.shape)
    response = grain / (1 + 4 * radii**2)
    raw = noisy(demosaic.mosaic(PHOTO, "RGGB") * response, 4)
    np.save(tmp_path / "flat.npy", response.astype("f4"))

    def restored(**options):
        if kind == "flat":
            return develop(raw, flat=str(tmp_path / "flat.npy"), **EIGHT_BITS, **options) / response.mean()
        sensor = {"white_level": 255, "noise_profile": NoiseProfile(4, 0)}
        sensor["vignettes"] = (Vignette(Window(0, 0, 192, 192), (0.5, 0.5), (4.0,)),)
        return skies.developed(raw, sensor, flat="camera", **options)[0].transpose(1, 2, 0)

    scale = response.mean() if kind == "flat" else 1
    even = [restored(method="mixture", params={"sigma": sigma * scale}) for sigma in (4, 8, 11, 14, 18)]
    followed = restored(method="mixture", denoise=4)
    assert psnr(PHOTO, followed) > max(psnr(PHOTO, one) for one in even) + 0.1


@pytest.mark.parametrize("shape", [(2, 2), (5, 40), (13, 9)])
def test_a_small_flat_field_stays_flat(shape, tmp_path):
    np.save(tmp_path / "flat.npy", np.full(shape, 3000, "u2"))
    options = {"flat": str(tmp_path / "flat.npy"), "black_level": 100, "white_level": 4095, "denoise": 5}
    assert (develop(np.full(shape, 900, "u2"), pattern="RGGB", **options) == 800).all()


def noise_in(metrics):
    return [metrics[name].item() for name in ("noise_sigma", "noise_shot")]


@pytest.mark.parametrize("pattern", ["GRBG", "xtrans", "quad-RGGB", "GM/YC"])
def test_auto_finds_read_and_shot_noise_and_records_them(pattern, tmp_path):
    light = demosaic.mosaic(cameras.chart((384, 384)) * np.linspace(0.02, 1.4, 384)[:, None], pattern) * 255
    np.save(tmp_path / "in.npy", (noisy(light, 2, 0.3) * 12 + 1035).round().astype("u2"))
    levels = {"black_level": 1035, "white_level": 4095}
    metrics = demosaic.convert(
        tmp_path / "in.npy", tmp_path / "out.zarr", pattern=pattern, method="fast", denoise="auto", **levels
    )
    found, levels = NoiseProfile(*noise_in(metrics)), np.array([10, 50, 200])
    assert found.variances(levels) ** 0.5 == pytest.approx((4 + 0.3 * levels) ** 0.5, rel=0.1)
    assert metrics["noise_origin"].item() == "a fixed sample of the pixels"
    record = json.loads((tmp_path / "out.zarr" / "zarr.json").read_text())["attributes"]["demosaic"]
    assert record["mosaic"]["noise_profile"] == pytest.approx(found.amplified(12)._asdict())
    assert (record["settings"]["denoise"], record["settings"]["params"]) == ("auto", {})


@pytest.mark.parametrize("radius", [30, 120])
def test_auto_finds_a_planet_s_noise_above_a_black_level_that_is_not_stated(radius, tmp_path):
    distances = np.hypot(*(np.indices((480, 640)) - 240)) / radius
    light = 120 * (1 - distances**2).clip(0) ** 0.5
    np.save(tmp_path / "in.npy", noisy(light, 0.8, 0.7) + 18)
    metrics = demosaic.convert(tmp_path / "in.npy", tmp_path / "out.tif", denoise="auto", **EIGHT_BITS)
    found = NoiseProfile(*noise_in(metrics), metrics["noise_pedestal"].item())
    assert found.variances(np.array([18, 118])) ** 0.5 == pytest.approx([0.8, 70.64**0.5], rel=0.15)
    told = develop(np.load(tmp_path / "in.npy"), denoise=(0.8, 0.7), black_level=18, **EIGHT_BITS)
    for part in (distances < 0.8, distances > 1.3):
        errors = [
            (one - 18 - light[..., None])[part].std() for one in (tifffile.imread(tmp_path / "out.tif"), told)
        ]
        assert errors[0] < 1.2 * errors[1]


def test_auto_never_finds_less_noise_at_black_than_rounding_makes(tmp_path):
    """A method that is told of none takes the darkest samples for exact, and may leave specks beside them."""
    light = np.linspace(30, 200, 256) * np.ones((256, 1))
    np.save(tmp_path / "in.npy", (noisy(light - 10, 0, 0.2) + 10).round().astype("u1"))
    options = {**EIGHT_BITS, "black_level": 0, "method": "fast", "denoise": "auto"}
    sigma, shot = noise_in(demosaic.convert(tmp_path / "in.npy", tmp_path / "out.tif", **options))
    assert sigma == pytest.approx(12**-0.5, rel=0.01) and shot > 0.1


def test_auto_is_not_misled_by_margins_clipping_or_gaps(tmp_path):
    mosaic = noisy(np.full((256, 256), 100.0), 6)
    mosaic[:64], mosaic[64:100], mosaic[100:120, ::5], mosaic[200:] = 0, 255, np.nan, 37
    np.save(tmp_path / "in.npy", mosaic)
    metrics = demosaic.convert(tmp_path / "in.npy", tmp_path / "o.tif", denoise="auto", **EIGHT_BITS)
    assert noise_in(metrics) == pytest.approx([6, 0], rel=0.1)


@pytest.mark.parametrize("mosaic", [MOSAIC[:6, :6], np.full((64, 64), 80, "u1")], ids=["small", "even"])
def test_auto_says_when_it_can_measure_nothing(mosaic):
    with pytest.warns(UserWarning, match="No noise is removed"):
        result = develop(mosaic, denoise="auto", method="mixture", **EIGHT_BITS)
    assert_array_equal(result, demosaic.demosaic(mosaic, method="mixture", **EIGHT_BITS))


def test_a_job_s_tiles_equal_the_whole_and_its_noise_is_part_of_the_request(tmp_path, command):
    source, output = tmp_path / "in.npy", tmp_path / "out.tif"
    np.save(source, MOSAIC)
    (tmp_path / "job.yaml").write_text(
        "{inputs: in.npy, output: out.tif, pattern: RGGB, white_level: 255, denoise: auto, tile: 48}"
    )
    assert command("run", tmp_path / "job.yaml")[0] == 0
    assert_array_equal(tifffile.imread(output), develop(MOSAIC, denoise="auto", **EIGHT_BITS))
    written = output.stat().st_mtime_ns
    again = demosaic.convert(source, output, denoise="auto", tile=48, **EIGHT_BITS)
    assert output.stat().st_mtime_ns == written
    assert noise_in(again) == pytest.approx([10, 0], rel=0.1)
    with pytest.raises(DemosaicError, match=r"denoise was auto, and is now 10,0"):
        demosaic.convert(source, output, denoise=10, tile=48, **EIGHT_BITS)


@pytest.mark.parametrize("stated", [(2e-3, 1e-4), (3e-3, 1e-4, 1e-3, 1.5e-4, 3e-3, 0)], ids=["one", "each"])
def test_camera_reads_a_dng_s_profile(stated, tmp_path):
    raw = cameras.digitised(noisy(cameras.exposed(cameras.chart()), 0.01, 2e-3))
    path = cameras.shoot(tmp_path / "in.dng", raw, NoiseProfile=stated)
    metrics = demosaic.convert(path, tmp_path / "out.tif", denoise="camera", srgb=True)
    assert noise_in(metrics) == pytest.approx([2.55, 0.51])
    assert "noise" not in metrics["notes"].item()
    image = demosaic.develop(demosaic.open_mosaic(path, tile=40), denoise="camera", srgb=True)
    assert_array_equal(image, tifffile.imread(tmp_path / "out.tif"))
    assert "noise_profile" not in image.attrs


@pytest.mark.parametrize("stated", [None, (1e-3,), (-1e-3, 1e-4), (np.nan, 1e-4), (0, 0), (1e-3, 1e-4) * 2])
def test_a_dng_without_a_sound_profile_is_refused(stated, tmp_path):
    raw = cameras.digitised(cameras.exposed(cameras.grey()))
    path = cameras.shoot(tmp_path / "in.dng", raw, NoiseProfile=stated)
    with pytest.raises(DemosaicError, match=r"in\.dng states no noise.*--denoise auto"):
        demosaic.convert(path, tmp_path / "out.tif", denoise="camera")
    assert not (tmp_path / "out.tif").exists()


# A count is 0.25 electrons, and the read noise is 3 electrons.
SKY = noisy(np.full((96, 96), 400.0), 12, 4).round().astype("u2")
FITS_LEVELS = {"white_level": 255 * 16}


@pytest.mark.parametrize(
    ("cards", "sigma", "note"),
    [
        ({"GAIN": 120, "EGAIN": 0.25, "RDNOISE": 3}, 12, None),
        ({"GAIN": (0.25, "e-/ADU"), "RON": (12, "[ADU]")}, 12, None),
        ({"EGAIN": 0.25}, 0, "no read noise in the FITS keyword EGAIN"),
        ({"EGAIN": 4, "RDNOISE": 3}, 0.75, "times the noise that follows from the FITS keywords"),
    ],
)
def test_camera_reads_a_fits_gain_and_holds_it_against_the_pixels(cards, sigma, note, tmp_path):
    path = skies.write_fits(tmp_path / "in.fits", SKY, **cards)
    metrics = demosaic.convert(path, tmp_path / "out.fits", denoise="camera", method="fast", **FITS_LEVELS)
    assert noise_in(metrics) == pytest.approx([sigma / 16, 1 / cards.get("EGAIN", 0.25) / 16])
    notes = metrics["notes"].item()
    assert "faint stars" in notes
    assert note in notes if note else "noise" not in notes


@pytest.mark.parametrize(
    ("pixels", "cards", "refusal"),
    [
        (SKY, {"GAIN": 120, "RDNOISE": 3}, "states no noise"),
        (SKY, {"EGAIN": 0}, "states no noise"),
        (SKY / np.float32(4095), {"EGAIN": 0.25}, "white is only 0.25 electrons"),
    ],
)
def test_a_fits_file_without_a_true_gain_is_refused(pixels, cards, refusal, tmp_path):
    path = skies.write_fits(tmp_path / "in.fits", pixels, **cards)
    with pytest.raises(DemosaicError, match=refusal):
        demosaic.convert(path, tmp_path / "out.fits", denoise="camera")


def test_images_of_different_gains_are_still_one_stack(tmp_path):
    second = fits.ImageHDU(SKY, fits.Header({"BAYERPAT": "RGGB", "EGAIN": 0.5}))
    mosaic = demosaic.open_mosaic(skies.write_fits(tmp_path / "in.fits", SKY, second, EGAIN=0.25))
    assert mosaic.shape == (2, 96, 96)
    with pytest.raises(DemosaicError, match="states no noise"):
        demosaic.develop(mosaic, denoise="camera")


@pytest.mark.parametrize("pattern", ["RGGB", "xtrans", "RCCB"])
@pytest.mark.parametrize("preset", ["fast", "balanced", "best"])
def test_a_preset_chooses_a_method_that_denoises(preset, pattern):
    result = develop(
        noisy(np.full((48, 48), 100.0), 20), pattern=pattern, white_level=255, method=preset, denoise=20
    )
    assert result.std() < 12


@demosaic.numpy_method(halo=1)
def echo(cfa, pattern, sigma=0.0, shot=0.0):
    return np.broadcast_to([sigma, shot, 0], (*cfa.shape, 3))


@demosaic.numpy_method(halo=1)
def blurred(cfa, pattern, sigma=1.0):
    return np.dstack([cfa] * 3)


def test_a_user_s_method_is_told_by_its_parameters_and_keeps_no_samples():
    assert (develop(MOSAIC, method=echo, denoise="7,2", **EIGHT_BITS) == (7, 2, 0)).all()


@pytest.mark.parametrize(
    ("options", "refusal"),
    [
        ({"method": "mlri"}, f"mlri cannot denoise.*Use {' or '.join(methods_for(denoising=True))};"),
        ({"method": blurred}, "blurred cannot denoise"),
        ({"params": {"Sigma": 3}}, "--denoise sets the parameter Sigma"),
        ({"superpixel": True}, "cannot denoise"),
        ({"denoise": True}, "denoise takes a value"),
        *(
            ({"denoise": bad}, "Give auto, camera, SIGMA")
            for bad in ("loud", "", -1, 256, "nan", "1,2,3", {})
        ),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(options, refusal, tmp_path):
    np.save(tmp_path / "in.npy", MOSAIC)
    options = {**EIGHT_BITS, "denoise": 5, **options}
    with pytest.raises(DemosaicError, match=refusal):
        demosaic.develop(MOSAIC, **options)
    with pytest.raises(DemosaicError, match=refusal):
        demosaic.convert(tmp_path / "in.npy", tmp_path / "out.tif", **options)
    assert [path.name for path in tmp_path.iterdir()] == ["in.npy"]
