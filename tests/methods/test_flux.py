import numpy as np
import pytest

import demosaic
from tests.support.skies import star

SHAPE = (34, 34)
SKY = demosaic.mosaic(np.ones((*SHAPE, 1)) * (800, 1200, 600), "RGGB")


def worst_flux_error(name):
    """Over bright stars 2 pixels wide, against what each colour's own samples add up to."""

    def sums(mosaic):
        return demosaic.demosaic(mosaic.astype("f4"), "RGGB", name, white_level=65535).sum((0, 1), "f8")

    sky, errors = sums(SKY), []
    for row, column in [(16, 16), (17, 16), (17, 17), (16.3, 16.6)]:
        light = star(row, column, 2, (200_000, 120_000, 50_000), SHAPE)
        red, first, second, blue = light.reshape(17, 2, 17, 2).sum((0, 2)).ravel()
        errors.append((sums(SKY + light) - sky) / (4 * red, 2 * (first + second), 4 * blue) - 1)
    return np.abs(errors).max()


@pytest.mark.parametrize("name", demosaic.list_methods())
def test_a_method_keeps_flux_just_if_it_says_so(name):
    error = worst_flux_error(name)
    assert error < 1e-5 if demosaic.get_method(name).definition.keeps_flux else error > 0.01
