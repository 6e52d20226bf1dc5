"""With every stage at work, any tiles give the bits of the whole image."""

import dask
import dask.array as da
import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from demosaic.core.cfa import CFA, PATTERNS
from demosaic.core.corrections import BlackOffsets, FlatLevels, GainMap, Vignette
from demosaic.core.info import ImageInfo
from demosaic.core.noise_profile import NoiseProfile
from demosaic.core.sensor import Sensor
from demosaic.core.window import Window
from demosaic.pipeline.development import STAGES, development
from demosaic.pipeline.options import PixelOptions
from demosaic.pipeline.stage import Block

CHOICES = {
    "rendering": [
        {"method": "fast"},
        {"method": "balanced"},
        {"method": "fast", "denoise": "camera"},
        {"method": "balanced", "denoise": "camera"},
        {"superpixel": True},
        {"split": True, "colour_space": None},
    ],
    "dark": [{"dark": "frames"}, {}],
    "flat": [{"flat": "frames"}, {"flat": "camera"}],
    "bad_pixels": [{"bad_pixels": how} for how in ("auto", "camera", "mask")],
    "dtype": [{"dtype": "uint16"}, {"dtype": "float32"}],
    "crop": [{"crop": "camera"}, {"crop": "1,2,9,8"}, {}],
}
ALWAYS = {
    "white_balance": "camera",
    "colour_space": "adobe-rgb",
    "exposure": 0.3,
    "clip": True,
    "orient": True,
}


def sensor_of(whole, pattern, orientation, has_flat):
    gains = ((1.0, 1.3, 1.1), (1.5, 1.0, 1.2))
    sites, channels = len(CFA(pattern).filters), len(CFA(pattern).channels)
    matrix = ((1.6, -0.5, -0.1, 0.2), (-0.2, 1.5, -0.3, -0.1), (0.0, -0.6, 1.6, 0.1))
    return Sensor(
        pattern=CFA(pattern),
        black_level=tuple(np.resize((60, 64, 62, 66), sites).tolist()),
        white_level=4095,
        saturation=3800,
        white_balance=(2.0, 1.0, 1.5, 1.2)[:channels],
        camera_to_srgb=tuple(row[:channels] for row in matrix),
        orientation=orientation,
        bad_pixels=(Window(0, 7, 999, 8), Window(11, 3, 16, 9)),
        bad_value=4000,
        noise_profile=NoiseProfile(12.0, 0.3),
        default_crop=Window(3, 1, whole.bottom - 2, whole.right - 1),
        black_offsets=BlackOffsets((1.0, -2.0, 3.0), (0.0, 5.0, -1.0, 2.0, 4.0)),
        gain_maps=(GainMap(whole, whole._replace(top=1), (2, 2), (0, 0), (1, 0.5), gains),),
        vignettes=(Vignette(whole, (0.4, 0.5), (0.5, 0.1)),),
        flat_levels=FlatLevels((64,) * sites, tuple(range(900, 900 + 9 * sites, 9)), True)
        if has_flat
        else None,
    )


def frames_of(shape, count, random):
    """Noise with hot and dead samples, and a blown patch."""
    frames = random.normal(1000, 20, (count, *shape))
    frames[:, 2:12, -12:] = 3800
    spots = random.random(frames.shape)
    return np.select([spots < 0.01, spots < 0.015], [4000, 10], frames).round()


def test_the_choices_reach_every_stage():
    whole, reached = Window(0, 0, 40, 40), set()
    for turn in range(6):
        options = ALWAYS | {
            key: value for each in CHOICES.values() for key, value in each[turn % len(each)].items()
        }
        info = ImageInfo(shape=whole.shape, dtype=np.dtype("f4"), sensor=sensor_of(whole, "GM/YC", 6, False))
        reached |= set(map(type, development(PixelOptions.parse(options), info).stages))
    assert reached == {asked.__self__ for asked in STAGES}


@settings(max_examples=50, deadline=None, derandomize=True)
@given(
    st.data(), st.tuples(st.integers(66, 190), st.integers(66, 190)), st.integers(1, 8), st.integers(5, 60)
)
def test_tiled_equals_whole(data, shape, orientation, tile):
    def one_of(choices):
        return data.draw(st.sampled_from(choices))

    options = PixelOptions.parse(
        ALWAYS | {key: value for each in CHOICES.values() for key, value in one_of(each).items()}
    )
    random, whole = np.random.default_rng(data.draw(st.integers(0, 99))), Window(0, 0, *shape)
    dtype, nodata = one_of([("u2", 65535), ("f4", None)])
    lights = frames_of(shape, 2, random)
    lights[random.random(lights.shape) < one_of([0, 0.002, 0.4])] = nodata or np.nan
    lights[0, shape[0] // 3 :, : shape[1] // 2] = nodata or np.inf
    lights, (dark, flat) = lights.astype(dtype), frames_of(shape, 2, random).astype("f4")
    known = {"dark": dark / 16, "flat": flat, "bad_pixels": (random.random(shape) < 0.02).view("u1")}
    masters = {role: known[role] for role in options.masters}

    sensor = sensor_of(
        whole, one_of([*PATTERNS, "xtrans", "quad-GRBG", "CYC/MGM"]), orientation, "flat" in masters
    )
    info = ImageInfo(shape=shape, dtype=lights.dtype, sensor=sensor, nodata=nodata)
    pipeline = development(options, info)
    beside = {role: Block(pixels, whole, info) for role, pixels in masters.items()}
    expected = pipeline.apply(Block(lights, whole, info, masters=beside), pipeline.output.bounds)
    tiled = pipeline.over(
        da.from_array(lights, (1, 61, 47)),
        pipeline.output.bounds.edges(tile, tile + 1),
        masters={role: da.from_array(pixels, 83) for role, pixels in masters.items()},
    )
    assert_array_equal(tiled.compute(scheduler=dask.get), expected, strict=True)
