"""The keyword options of the public functions: their types for a checker, and their meanings for help.

The models named `...Options` validate the values. This module imports none of them, so that the command's
flags can take their help from it and still start at once. A meaning names another option in backticks.
"""

import inspect
import os
import textwrap
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Annotated, Any, TypedDict, TypeVar

if TYPE_CHECKING:
    from numpy.typing import ArrayLike, DTypeLike

    from demosaic.methods import Method

Path = str | os.PathLike[str]
_Function = TypeVar("_Function", bound=Callable[..., Any])
_HELP_WIDTH = 100


class StorageKeywords(TypedDict, total=False):
    storage_options: Annotated[
        Mapping[str, Any] | None, "What fsspec needs to reach a URL, such as credentials. It is not recorded."
    ]


class SensorKeywords(TypedDict, total=False):
    pattern: Annotated[
        str | None,
        "The top-left cell's filters, such as RGGB; any block's rows joined by /; or a name, such as xtrans, "
        "quad-RGGB or polar. Default: from the file.",
    ]
    black_level: Annotated[
        "ArrayLike | None",
        "The value of black: one, or one for each site, row by row. Default: from the file.",
    ]
    white_level: Annotated[float | None, "The value of white. Default: from the file, else from its pixels."]


class ReadingKeywords(SensorKeywords, total=False):
    variable: Annotated[
        str | None, "The array to read in HDF5, netCDF or zarr. Needed if several could be it."
    ]
    simulate: Annotated[bool, "The inputs are colour images, to be sampled by `pattern` as a sensor would."]
    width: Annotated[int | None, "The pixels in a row of a file that has no header."]
    height: Annotated[int | None, "The rows in a frame of such a file."]
    packing: Annotated[
        str | None,
        "How its samples are stored: u8, u16le, u16be, mipi10, mipi12, mipi14, 10p, 12p, 12packed or "
        "pisp-comp1.",
    ]
    bits: Annotated[int | None, "The bits in use in each of its samples."]
    stride: Annotated[int | None, "The bytes from the start of one of its rows to the next."]
    offset: Annotated[int | None, "The bytes before its first row."]
    frames: Annotated[int | None, "How many of its frames to read."]
    byte_order: Annotated[str | None, "Its byte order, little or big. This also overrides a SER header."]


class PixelKeywords(TypedDict, total=False):
    method: Annotated[
        str | Callable[..., Any] | None,
        "A method's name; a preset (fast, balanced or best); or one of your own, as FILE.py:NAME. "
        "Default: balanced.",
    ]
    params: Annotated[Mapping[str, Any] | None, "The method's parameters, by name."]
    denoise: Annotated[
        str | float | Sequence[float] | None,
        "Remove noise too. auto measures it, and camera reads it from the file. Or give SIGMA, its deviation "
        "where black is 0 and white is 255, or SIGMA,SHOT. A preset then names a method that denoises.",
    ]
    halo: Annotated[
        int | None, "Read a shorter margin around each tile than is exact. The output is marked approximate."
    ]
    superpixel: Annotated[bool, "Use no method: make a pixel of each cell, with each colour averaged."]
    split: Annotated[bool, "Use no method: make a pixel of each cell, with a channel for each site."]
    dark: Annotated[Path | None, "Subtract these dark frames: a file, a stack, a folder or a quoted glob."]
    flat: Annotated[Path | None, "Divide by these flat frames. Or camera, for a DNG's gain maps; or none."]
    flat_dark: Annotated[Path | None, "The flat's own dark or bias frames."]
    bad_pixels: Annotated[
        Path | None,
        "Repair the pixels in this mask. Or auto, to find them; camera, for a DNG's list of them; or none.",
    ]
    subtract_black: Annotated[bool, "Subtract the black level."]
    white_balance: Annotated[
        "ArrayLike | None",
        "Balance the channels: camera; grey-world; grey-world-job, for all inputs alike; or a gain for each.",
    ]
    srgb: Annotated[bool, "Convert to sRGB, with the levels, balance and matrix that the file states."]
    colour_space: Annotated[
        str | None, "Convert to srgb, linear-srgb, adobe-rgb or prophoto, and store its ICC profile."
    ]
    matrix: Annotated["ArrayLike | None", "The matrix from the balanced channels to linear sRGB, row by row."]
    exposure: Annotated[str | float | None, "A gain in stops; or camera, for a DNG's BaselineExposure."]
    clip: Annotated[bool, "Keep the output between black and white."]
    orient: Annotated[bool, "Turn the image upright, as the file says."]
    dtype: Annotated["DTypeLike | None", "The output's type: uint8, uint16 or float32. See `scale`."]
    scale: Annotated[
        str | None,
        "full puts white at the type's maximum, and keep keeps the input's units. The default, auto, is full "
        "for a colour space or another type than the input's, so mixed inputs get mixed scales.",
    ]
    crop: Annotated[
        str | Sequence[int] | None,
        "Keep only Y,X,HEIGHT,WIDTH of the result; or camera, for the file's crop.",
    ]


class WritingKeywords(TypedDict, total=False):
    format: Annotated[
        str | None, "zarr, tiff, png, jpeg or fits. Default: by the output's suffix, else zarr."
    ]
    codec: Annotated[str | None, "The compression. For zarr it is lz4 (the default), zstd or none."]
    quality: Annotated[int | None, "The quality of a JPEG, from 1 to 100. Default: 95."]
    ome_version: Annotated[
        str | float | None, "The version of OME-Zarr: 0.5 (the default), or 0.4 for older viewers."
    ]
    tile: Annotated[
        int | None,
        "The side of a tile, made even. It sets the memory used, and changes no pixel. Default: 2048.",
    ]
    chunk: Annotated[int | None, "The side of the chunks within a tile of a zarr. Default: 512."]
    pyramid: Annotated[bool, "Store halved copies too, in zarr and TIFF. Default: yes."]
    preview: Annotated[bool, "Write a small PNG beside each image."]


class ReplacingKeywords(TypedDict, total=False):
    overwrite: Annotated[bool, "Replace what this program wrote there before."]


class JobKeywords(ReplacingKeywords, StorageKeywords, total=False):
    workers: Annotated[int | None, "The local worker processes. Default: as many as cores and memory allow."]
    scheduler: Annotated[Path | None, "Run on a dask scheduler: its address, or its scheduler file."]
    cluster: Annotated[Path | None, "Start the cluster that this YAML profile describes, and run on it."]
    worker_timeout: Annotated[float | None, "The seconds to wait while there are no workers. Default: 300."]
    dry_run: Annotated[bool, "Only show the plan, and write nothing."]


class ConvertKeywords(PixelKeywords, ReadingKeywords, WritingKeywords, JobKeywords, total=False):
    reference: Annotated[Path | None, "Score the result against this true image, or a folder of them."]
    metrics_output: Annotated[
        Path | None, "Where the metrics go: a zarr, a .nc or a .csv. Default: beside the images."
    ]
    disk_check: Annotated[bool, "Refuse a job that the disk cannot hold. Default: yes."]
    part: Annotated[
        str | Sequence[int] | None,
        "Take only the Kth of N shares of the inputs, as K/N, for a job array. K starts at 1.",
    ]


class SweepKeywords(JobKeywords, total=False):
    method: Annotated[
        "str | Method | Callable[..., Any] | Iterable[Any] | None",
        "Methods, presets, all, or your own as FILE.py:NAME. Default: the three presets.",
    ]
    params: Annotated[
        Mapping[str, Any] | None,
        "The values to try, by NAME or METHOD.NAME: one, a list, or a range KIND:FIRST:LAST:COUNT, where "
        "KIND is linear, log, random or lograndom.",
    ]
    pattern: Annotated[
        str | Iterable[str] | None, "The patterns to sample with, such as GRBG or xtrans. Default: RGGB."
    ]
    noise: Annotated[
        str | Iterable[Any] | None,
        "The noise to add, on a scale of 0 to 255: none (the default), gaussian:5, poisson:100 or "
        "poisson:100+gaussian:5. A strength may be a list or a range.",
    ]
    denoise: Annotated[
        bool | str | float | Sequence[float] | None,
        "Tell the noise to the methods that can remove it. true gives each cell's own, and auto measures it. "
        "Or give SIGMA or SIGMA,SHOT. A preset then names such a method.",
    ]
    light: Annotated[
        str | Iterable[str] | None, "encoded (the default); or linear, which undoes sRGB's curve first."
    ]
    metric: Annotated[
        str | Callable[..., Any] | Iterable[Any] | None,
        "Any of cpsnr (the default), psnr_r, psnr_g, psnr_b, ssim, scielab, ciede2000, fsim, fsimc, zipper "
        "and zipper_rgb; all; or your own, as FILE.py:NAME. The first ranks. seconds is always measured.",
    ]
    results: Annotated[
        str | Sequence[str] | Mapping[str, Path] | None, "Score another tool's images too, as NAME=FOLDER."
    ]
    mosaics: Annotated[Path | None, "Write the mosaics into this folder, for other tools."]
    border: Annotated[
        int | str | Iterable[int] | None,
        "The pixels at the edge that are not scored: N, or TOP,LEFT,BOTTOM,RIGHT. Default: 0.",
    ]
    rounding: Annotated[bool, "Round the results where the references hold integers. Default: yes."]
    clip: Annotated[bool, "Clip the results to between 0 and `peak`. Default: yes."]
    edge: Annotated[str | None, "How the image is extended: mirror (the default), or repeat the edge sample."]
    portrait: Annotated[
        str | None, "How a portrait image is turned: upright (the default), clockwise or anticlockwise."
    ]
    peak: Annotated[float | None, "The value of white. It is needed for all but 8-bit references."]
    display: Annotated[str | None, "The display that S-CIELAB assumes: srgb (the default) or crt1996."]
    seed: Annotated[
        int | str | Iterable[int] | None,
        "The seed of the noise and of random ranges. Several repeat the noise. Default: 0.",
    ]
    tile: Annotated[int | None, "The side of a tile. Default: 1024."]
    methods: Annotated[Any, "The same as `method`."]
    param: Annotated[Any, "The same as `params`."]
    patterns: Annotated[Any, "The same as `pattern`."]
    noises: Annotated[Any, "The same as `noise`."]
    metrics: Annotated[Any, "The same as `metric`."]
    seeds: Annotated[Any, "The same as `seed`."]


class OpenKeywords(ReadingKeywords, StorageKeywords):
    pass


class DevelopKeywords(PixelKeywords, SensorKeywords, StorageKeywords):
    pass


class WriteImageKeywords(WritingKeywords, ReplacingKeywords, StorageKeywords):
    pass


def meanings(keywords: type) -> dict[str, str]:
    return {name: kind.__metadata__[0] for name, kind in keywords.__annotations__.items()}


def documenting(keywords: type) -> Callable[[_Function], _Function]:
    """End a function's docstring with these keywords, which `help` cannot see in its signature."""

    def document(function: _Function) -> _Function:
        entries = (
            textwrap.fill(
                f"{name}: {meaning}", _HELP_WIDTH, initial_indent=" " * 4, subsequent_indent=" " * 8
            )
            for name, meaning in meanings(keywords).items()
        )
        function.__doc__ = "\n".join(
            [inspect.cleandoc(function.__doc__ or ""), "", "Keyword Args:", *entries]
        )
        return function

    return document
