"""Whatever the stages, the chunks and the tiles, the graph gives the bits of the whole image."""

from dataclasses import dataclass, replace

import dask
import dask.array as da
import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from demosaic.core.cfa import CFA
from demosaic.core.info import ImageInfo
from demosaic.core.sensor import Sensor
from demosaic.core.window import Window
from demosaic.pipeline.add_noise import AddNoise, Noise
from demosaic.pipeline.development import development
from demosaic.pipeline.options import PixelOptions
from demosaic.pipeline.pipeline import Pipeline
from demosaic.pipeline.sample import Sample
from demosaic.pipeline.stage import Block, Stage
from tests.support.forms import noise


def whole(pipeline, pixels):
    return pipeline.apply(Block(pixels, pipeline.input.bounds, pipeline.input), pipeline.output.bounds)


@st.composite
def windows(draw, shape):
    top, left = (draw(st.integers(0, length - 1)) for length in shape)
    return Window(top, left, draw(st.integers(top + 1, shape[0])), draw(st.integers(left + 1, shape[1])))


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.data(), st.tuples(st.integers(2, 60), st.integers(2, 60)), st.integers(1, 8), st.integers(3, 40))
def test_any_window_in_any_tiles_equals_that_part_of_the_whole(data, shape, orientation, tile):
    sensor = Sensor(CFA("GBRG"), (10, 20, 30, 40), 4095, (2.0, 1.0, 1.5), orientation=orientation)
    options = PixelOptions(method=data.draw(st.sampled_from(["malvar", "fde"])), srgb=True, orient=True)
    pipeline = development(options, ImageInfo(shape=shape, dtype=np.dtype("u2"), sensor=sensor))
    pixels, wanted = noise(2, *shape), data.draw(windows(pipeline.output.shape))
    held = pipeline.needs(wanted)
    array = da.from_array(pixels[:, *held.slices], (1, data.draw(st.integers(5, 60)), 17))
    result = pipeline.over(array, wanted.edges(tile, tile), held)
    assert result.shape == (2, 3, *wanted.shape)
    assert_array_equal(result.compute(scheduler=dask.get), whole(pipeline, pixels)[..., *wanted.slices])


def test_sampling_and_noise_do_not_depend_on_the_tiles():
    planes = noise(3, 300, 421, bits=8)
    info = ImageInfo(
        shape=(300, 421), dtype=planes.dtype, channels=tuple("RGB"), sensor=Sensor(white_level=255)
    )
    pipeline = Pipeline(info, (Sample(CFA("RGGB")), AddNoise(Noise(50, 5), "seed", clip=True)))
    result = pipeline.over(da.from_array(planes, (1, 99, 77)), info.bounds.edges(141, 131))
    assert_array_equal(result, whole(pipeline, planes))


@dataclass(frozen=True)
class FourSites(Stage):
    """Halves the image, and gives it a fourth channel."""

    def describe(self, info):
        return replace(info, shape=(info.shape[0] // 2, info.shape[1] // 2), channels=tuple("abcd"))

    def source_of(self, window, info):
        return Window(*(2 * side for side in window))

    def apply(self, block, wanted):
        return np.stack([block.pixels[..., y::2, x::2] for y in (0, 1) for x in (0, 1)], axis=-3)


@dataclass(frozen=True)
class AddsItsFrameToItsNeighbour(Stage):
    halo = 1

    def apply(self, block, wanted):
        moved = np.roll(block.pixels, 1, axis=-1)
        moved[..., 0] = 0
        return block._replace(pixels=moved + block.frame).part(wanted)


def test_a_stage_may_change_the_size_and_the_channels_and_knows_its_frame():
    pixels = noise(3, 41, 50)
    info = ImageInfo(shape=(41, 50), dtype=pixels.dtype)
    pipeline = Pipeline(info, (FourSites(), AddsItsFrameToItsNeighbour()))
    result = pipeline.over(da.from_array(pixels, (1, 9, 9)), pipeline.output.bounds.edges(6, 7), frame=5)
    assert (pipeline.halo, result.shape) == (2, (3, 4, 20, 25))
    assert_array_equal(result, whole(pipeline, pixels) + np.arange(5, 8).reshape(3, 1, 1, 1))
