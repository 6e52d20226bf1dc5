import dask.array as da
import numpy as np
import pytest
import skimage
import xarray as xr

from demosaic import DemosaicError, metrics
from demosaic.metrics import feature_similarity, spatial_cielab
from demosaic.metrics.psnr import psnr_from_sums, squared_error


@pytest.fixture(scope="module")
def pair():
    reference = skimage.data.astronaut()[60:127, 150:233]
    noise = np.random.default_rng(0).normal(0, 4, reference.shape)
    return reference, (reference + noise).round().clip(0, 255).astype(np.uint8)


def test_psnr_agrees_with_scikit_image(pair):
    a, b = (image[3:-3, 3:-3] for image in pair)
    expected = {"cpsnr": skimage.metrics.peak_signal_noise_ratio(a, b)}
    for channel, name in enumerate(("psnr_r", "psnr_g", "psnr_b")):
        expected[name] = skimage.metrics.peak_signal_noise_ratio(a[..., channel], b[..., channel])
    measured = {name: getattr(metrics, name)(*pair, peak=255, border=3) for name in expected}
    assert measured == pytest.approx(expected, abs=1e-10)
    assert psnr_from_sums(squared_error(a, b), a.size // 3, 255) == pytest.approx(expected, abs=1e-10)


def test_ssim_agrees_with_scikit_image(pair):
    expected = skimage.metrics.structural_similarity(
        *pair, data_range=255, channel_axis=-1, gaussian_weights=True, use_sample_covariance=False
    )
    assert metrics.ssim(*pair, peak=255) == pytest.approx(expected, abs=1e-9)


def test_scielab_agrees_with_a_direct_convolution(pair):
    from scipy.signal import convolve2d

    def taps(degrees):
        fine = np.exp(-4 * np.log(2) * np.arange(-114, 115) ** 2 / (230 * degrees - 1) ** 2)
        return np.convolve(fine / fine.sum(), np.bartlett(21), "same")[4::10]

    def perceived(image):
        opponent = skimage.color.rgb2xyz(image) @ spatial_cielab.XYZ_TO_OPPONENT.T
        for plane, gaussians in zip(np.moveaxis(opponent, -1, 0), spatial_cielab.BLURS, strict=True):
            kernel = sum(weight * np.outer(taps(degrees), taps(degrees)) for degrees, weight in gaussians)
            plane[:] = convolve2d(plane, kernel, "same", "symm")
        return skimage.color.xyz2lab(opponent @ spatial_cielab.OPPONENT_TO_XYZ.T)

    expected = skimage.color.deltaE_cie76(*map(perceived, pair)).mean()
    assert metrics.scielab(*pair, peak=255) == pytest.approx(expected, rel=1e-4)


def test_zipper_agrees_with_a_loop_over_pixels(pair):
    a, b = (image[:24, :24] for image in pair)
    before, after = skimage.color.rgb2lab(a), skimage.color.rgb2lab(b)
    flags = []
    for pixel in ((y, x) for y in range(1, 23) for x in range(1, 23)):
        around = [(pixel[0] + y, pixel[1] + x) for y in (-1, 0, 1) for x in (-1, 0, 1) if y or x]
        apart = [np.linalg.norm(before[pixel] - before[other]) for other in around]
        nearest = around[np.argmin(apart)]
        flags.append(abs(np.linalg.norm(after[pixel] - after[nearest]) - min(apart)) > 2.3)
    assert metrics.zipper(a, b, peak=255) == np.mean(flags) > 0


@pytest.mark.parametrize("side", [64, 30, 20, 15])
def test_fsim_reduces_by_centred_block_means(pair, monkeypatch, side):
    from scipy.signal import convolve2d

    factor = round(67 / side)
    box = np.full((factor, factor), 1 / factor**2)

    def reduced(image):
        planes = [convolve2d(plane, box)[factor // 2 :, factor // 2 :] for plane in np.moveaxis(image, -1, 0)]
        return np.dstack(planes)[:67:factor, :83:factor]

    expected = metrics.fsimc(*map(reduced, pair), peak=255)
    monkeypatch.setattr(feature_similarity, "REDUCED_SIDE", side)
    monkeypatch.setattr(metrics, "TILE", 22)
    assert metrics.fsimc(*pair, peak=255) == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("name", metrics.__all__)
class TestEveryMetric:
    @pytest.mark.parametrize("tile", [13, 32])
    def test_tiles_give_the_whole_image_value(self, name, tile, pair, monkeypatch):
        whole = getattr(metrics, name)(*pair, peak=255, border=1)
        monkeypatch.setattr(metrics, "TILE", tile)
        assert getattr(metrics, name)(*pair, peak=255, border=1) == pytest.approx(whole, rel=1e-12)

    def test_depth_and_kind_of_array_do_not_matter(self, name, pair):
        metric = getattr(metrics, name)
        expected = pytest.approx(metric(*pair, peak=255), rel=1e-9)
        assert metric(*(image * np.uint16(257) for image in pair), peak=65535) == expected
        assert metric(*(image / 256 for image in pair), peak=255 / 256) == expected
        assert metric(da.from_array(pair[0], chunks=40), xr.DataArray(pair[1]), peak=255) == expected

    @pytest.mark.parametrize("level", [0, 77])
    def test_equal_flat_images_score_perfectly(self, name, level):
        flat = np.full((16, 17, 3), level, np.uint8)
        perfect = np.inf if "psnr" in name else 1 if "sim" in name else 0
        assert getattr(metrics, name)(flat, flat, peak=255) == pytest.approx(perfect)

    @pytest.mark.filterwarnings("ignore:invalid value")
    def test_a_nan_pixel_is_not_hidden(self, name, pair):
        broken = pair[1].astype(float)
        broken[30, 30] = np.nan
        assert np.isnan(getattr(metrics, name)(pair[0], broken, peak=255))


@pytest.mark.parametrize(
    ("shape", "options", "message"),
    [
        ((3, 20, 20), {}, "same shape"),
        ((20, 20), {}, "same shape"),
        ((20, 20, 3), {"peak": 0}, "value of white"),
        ((20, 20, 3), {"border": -1}, "whole number"),
        ((20, 20, 3), {"border": 10}, "smaller border"),
        ((20, 20, 3), {"border": 5}, "ssim needs 11×11"),
    ],
)
def test_bad_arguments_are_refused(shape, options, message):
    with pytest.raises(DemosaicError, match=message):
        metrics.ssim(np.zeros(shape), np.zeros(shape), **{"peak": 1, **options})
