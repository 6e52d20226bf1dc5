"""Notes on what a file asks for and the options leave undone, and on what they ask for and it lacks."""

from collections.abc import Iterator

from demosaic.core.colour_spaces import CAMERA_SPACE
from demosaic.methods.dtypes import limits
from demosaic.pipeline.options import CAMERA, KEEP, PixelOptions
from demosaic.pipeline.pipeline import Pipeline


def remarks(options: PixelOptions, pipeline: Pipeline) -> Iterator[str]:
    sensor, image = pipeline.input.sensor, pipeline.output
    if undone := list(_undone(options, pipeline)):
        yield f"Not applied, though the file asks for it: {'; '.join(undone)}."

    offered = {
        "flat": (sensor.is_shaded, "gain map or vignette"),
        "bad_pixels": (sensor.bad_pixels or sensor.bad_value is not None, "list of bad pixels"),
        "crop": (sensor.default_crop, "default crop"),
        "exposure": (sensor.baseline_exposure is not None, "BaselineExposure"),
    }
    for name, (is_stated, what) in offered.items():
        if getattr(options, name) == CAMERA and not is_stated:
            yield f"--{name.replace('_', '-')} camera does nothing, since the file has no {what}."

    if options.space and pipeline.input.colour_space != CAMERA_SPACE:
        yield f"The input seems to be {pipeline.input.colour_space} already, but is developed as raw."
    facts = {
        "black level (--black-level)": sensor.black_level,
        "white balance (--white-balance)": sensor.white_balance or options.white_balance,
        "colour matrix (--matrix)": sensor.camera_to_srgb,
    }
    if options.space and (lacking := [name for name, fact in facts.items() if not fact]):
        yield f"The colours are not true {options.space}, since the file states no {', no '.join(lacking)}."

    if sensor.saturation and sensor.is_guessed("saturation"):
        yield (
            f"The sensor seems to saturate at {sensor.saturation:g}, below its white level of "
            f"{sensor.white_level:g}, so highlights are cut off there and made white."
        )

    white, most = image.sensor.white_level, limits(image.dtype)[1]
    if options.scale == KEEP and white and white > most:
        yield f"--scale keep clips all above {most}, the most that {image.dtype} holds; white is {white:g}."


def _undone(options: PixelOptions, pipeline: Pipeline) -> Iterator[str]:
    stated, left = pipeline.input.sensor, pipeline.output.sensor
    shading = ["GainMap"] * bool(left.gain_maps) + ["FixVignetteRadial"] * bool(left.vignettes)
    if shading:
        yield f"{' and '.join(shading)} for the lens's shading (--flat camera)"
    defects = ["FixBadPixelsList"] * bool(stated.bad_pixels)
    defects += ["FixBadPixelsConstant"] * (stated.bad_value is not None)
    if defects and not options.camera_bad_pixels:
        yield f"{' and '.join(defects)} for bad pixels (--bad-pixels camera)"
    if left.black_offsets:
        yield "BlackLevelDelta, a black level for each row and column (--subtract-black)"
    if stated.baseline_exposure and options.exposure is None:
        yield f"a BaselineExposure of {stated.baseline_exposure:+.3g} stops (--exposure camera)"
    crop = stated.default_crop
    if crop and crop != pipeline.input.bounds and pipeline.source_of(pipeline.output.bounds).area > crop.area:
        yield f"a DefaultCrop to {crop.shape[1]}×{crop.shape[0]} (--crop camera)"
