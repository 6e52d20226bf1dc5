import numpy as np
import pytest
from skimage import color

import demosaic
from demosaic.metrics.ciede2000 import difference


def test_the_difference_is_scikit_images_over_all_hues_and_greys():
    first, second = np.random.default_rng(0).uniform((0, -110, -110), (100, 110, 110), (2, 5000, 3))
    first[:50, 1:] = second[25:75, 1:] = 0
    np.testing.assert_allclose(
        difference(first.T, second.T), color.deltaE_ciede2000(first, second), atol=1e-9
    )


def test_the_metric_is_its_mean_over_srgb_images():
    first, second = np.random.default_rng(0).integers(0, 256, (2, 30, 40, 3), np.uint8)
    expected = color.deltaE_ciede2000(color.rgb2lab(first), color.rgb2lab(second))[2:-2, 2:-2].mean()
    assert demosaic.metrics.ciede2000(first, second, peak=255, border=2) == pytest.approx(expected, rel=1e-4)
