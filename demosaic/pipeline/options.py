"""The settings that decide what is done to the pixels."""

import math
import re
from collections.abc import Iterable, Mapping
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Field, PlainValidator, model_validator

from demosaic.core.colour_spaces import LINEAR_SRGB, SPACES, SRGB
from demosaic.core.errors import DemosaicError, unknown
from demosaic.core.noise_profile import LEVELS
from demosaic.core.options import HaloSide, Options, PathText, split_numbers
from demosaic.core.sensor import Gains, Matrix
from demosaic.methods.method import Method, method_for
from demosaic.methods.own_code import OwnCode, names_a_file
from demosaic.methods.registry import resolve

CAMERA, GREY_WORLD, GREY_WORLD_JOB = "camera", "grey-world", "grey-world-job"
KEEP, FULL = "keep", "full"
_MOST_STOPS = 32
NONE, AUTO = "none", "auto"
DARK, FLAT, FLAT_DARK, BAD_PIXELS = "dark", "flat", "flat_dark", "bad_pixels"
# The options that may name files, with the words that each takes in place of one.
MASTERS = {DARK: (NONE,), FLAT: (CAMERA, NONE), FLAT_DARK: (NONE,), BAD_PIXELS: (CAMERA, NONE, AUTO)}
_DTYPES = {"8": "uint8", "16": "uint16", "float": "float32"} | {
    name: name for name in ("uint8", "uint16", "float32")
}


def parse_white_balance(value: Any) -> str | Gains | None:
    """The name of a way to find them, or a gain for each channel. Three are scaled to a middle one of 1."""
    if value is None:
        return None
    if isinstance(value, str) and value.strip()[:1].isalpha():
        name = re.sub(r"gr[ae]y[ _-]?", "grey-", value.strip().lower()).replace("_", "-")
        if name not in (CAMERA, GREY_WORLD, GREY_WORLD_JOB):
            raise unknown("white balance", value, (CAMERA, GREY_WORLD, GREY_WORLD_JOB, "R,G,B"))
        return name
    try:
        gains = tuple(map(float, split_numbers(value)))
    except (TypeError, ValueError):
        gains = ()
    if len(gains) < 2 or not all(0 < gain < math.inf for gain in gains):
        raise DemosaicError(
            "White balance takes three gains above 0, such as 2.1,1,1.6, or one for each of other "
            f"channels, but it is {value!r}."
        )
    return tuple(gain / gains[1] for gain in gains) if len(gains) == 3 else gains


def parse_matrix(value: Any) -> Matrix | None:
    if value is None:
        return None
    try:
        matrix = np.array(split_numbers(value), np.float64).reshape(3, -1)
    except (TypeError, ValueError):
        matrix = np.zeros((3, 3))
    if not (np.isfinite(matrix).all() and matrix.any() and matrix.shape[1] > 1):
        raise DemosaicError(
            "A matrix is nine numbers, row by row, such as 1.6,-0.4,-0.2,..., or three for each of another "
            f"pattern's channels, but it is {value!r}."
        )
    return tuple(map(tuple, matrix.tolist()))


def _exposure(given: Any) -> str | float:
    if str(given).strip().lower() == CAMERA:
        return CAMERA
    try:
        stops = float(given)
    except (TypeError, ValueError):
        stops = math.nan
    if not abs(stops) <= _MOST_STOPS:
        raise DemosaicError(
            f"Give camera, or stops from -{_MOST_STOPS} to {_MOST_STOPS}, but it is {given!r}."
        )
    return stops


def parse_denoise(given: Any) -> str | tuple[float, ...] | None:
    """A way to find the noise, or its sigma and shot."""
    word = str(given).strip().lower()
    if word in (AUTO, CAMERA, NONE):
        return None if word == NONE else word
    try:
        numbers = np.array(split_numbers(given), np.float64).ravel().tolist()
    except (TypeError, ValueError):
        numbers = []
    if len(numbers) not in (1, 2) or not all(0 <= number <= LEVELS for number in numbers):
        raise DemosaicError(
            "Give auto, camera, SIGMA or SIGMA,SHOT, with numbers on a scale from 0 at black to "
            f"{LEVELS} at white, but it is {given!r}."
        )
    return (*numbers, 0.0)[:2]


def _one_of(kind: str, names: Iterable[str], default: str | None = None) -> BeforeValidator:
    """The default becomes None, so that naming it does not make another request."""

    def parse(given: Any) -> str | None:
        name = re.sub("[ _]", "-", str(given).strip().lower())
        if name not in names:
            raise unknown(kind, given, names)
        return None if name == default else name

    return BeforeValidator(parse)


def balances(options: Mapping[str, Any]) -> bool:
    """Whether these options apply a white balance, if one is known."""
    return any(options.get(name) for name in ("white_balance", "srgb", "colour_space", "matrix"))


def _dtype(given: Any) -> str:
    name = np.dtype(given).name if isinstance(given, type | np.dtype) else str(given).strip().lower()
    if name not in _DTYPES:
        raise unknown("dtype", given, set(_DTYPES.values()))
    return _DTYPES[name]


def _crop(given: Any) -> str | tuple[int, ...]:
    if str(given).strip().lower() == CAMERA:
        return CAMERA
    try:
        numbers = tuple(int(str(number)) for number in split_numbers(given))
    except (TypeError, ValueError):
        numbers = ()
    if len(numbers) != 4 or min(numbers[:2]) < 0 or min(numbers[2:]) < 1:
        raise DemosaicError(
            f"Give camera, or Y,X,HEIGHT,WIDTH in whole pixels from 0,0,1,1, but it is {given!r}."
        )
    return numbers


def names_files(key: str, value: Any) -> bool:
    return key in MASTERS and value is not None and str(value).strip().lower() not in MASTERS[key]


def _word_or_path(*words: str) -> BeforeValidator:
    """One of `words`, in any letter case, or else a path. A file of such a name is given as ./NAME."""

    def parse(given: Any) -> Any:
        word = given.strip().lower() if isinstance(given, str) else None
        return word if word in words else given

    return BeforeValidator(parse)


def _as_method(value: Any) -> str | OwnCode:
    """A user's function is loaded here, once, and travels with the options."""
    if isinstance(value, str) and not names_a_file(value):
        return value
    if not (isinstance(value, str | OwnCode) or callable(value)):
        raise DemosaicError(f"it takes a name, a function or FILE.py:NAME, but it is {value!r}")
    return resolve(value)


class PixelOptions(Options):
    method: Annotated[str | OwnCode, PlainValidator(_as_method)] = "balanced"
    params: dict[str, Any] = Field(default_factory=dict)
    halo: HaloSide | None = None
    denoise: Annotated[Any, BeforeValidator(parse_denoise)] = None
    superpixel: bool = False
    split: bool = False
    dark: Annotated[PathText, _word_or_path(*MASTERS[DARK])] | None = None
    flat: Annotated[PathText, _word_or_path(*MASTERS[FLAT])] | None = None
    flat_dark: Annotated[PathText, _word_or_path(*MASTERS[FLAT_DARK])] | None = None
    bad_pixels: Annotated[PathText, _word_or_path(*MASTERS[BAD_PIXELS])] | None = None
    subtract_black: bool = False
    white_balance: Annotated[Any, BeforeValidator(parse_white_balance)] = None
    srgb: bool = False
    colour_space: Annotated[str | None, _one_of("colour space", SPACES)] = None
    matrix: Annotated[Any, BeforeValidator(parse_matrix)] = None
    exposure: Annotated[Any, BeforeValidator(_exposure)] = None
    clip: bool = False
    scale: Annotated[str | None, _one_of("scale", (AUTO, KEEP, FULL), AUTO)] = None
    orient: bool = False
    crop: Annotated[Any, BeforeValidator(_crop)] = None
    dtype: Annotated[str, BeforeValidator(_dtype)] | None = None

    @model_validator(mode="after")
    def _one_space(self) -> Self:
        if self.srgb and self.colour_space not in (None, SRGB):
            raise DemosaicError(f"srgb contradicts the colour space {self.colour_space}. Give one.")
        if self.colour_space == SRGB:  # two spellings of one request
            vars(self).update(srgb=True, colour_space=None)
        return self

    @model_validator(mode="after")
    def _nothing_unused(self) -> Self:
        if self.superpixel and self.split:
            raise DemosaicError(
                "superpixel merges a cell's sites of one colour, and split keeps them apart. Give one."
            )
        if not self.interpolates and (self.method != "balanced" or self.params or self.halo is not None):
            raise DemosaicError("superpixel and split use no method. Leave out method, params and halo.")
        if self.denoise and not self.interpolates:
            raise DemosaicError("superpixel and split use no method, so they cannot denoise. Leave one out.")
        if self.split and self.space:
            raise DemosaicError(f"{self.space} has three colours, and split has more. Use superpixel.")
        if FLAT_DARK in self.masters and FLAT not in self.masters:
            raise DemosaicError(
                "--flat-dark is subtracted from flat frames, so it needs --flat to name some."
            )
        return self

    def method_on(self, pattern: str) -> Method:
        return method_for(pattern, self.method, self.params, denoising=bool(self.denoise))

    @property
    def interpolates(self) -> bool:
        return not (self.superpixel or self.split)

    @property
    def masters(self) -> dict[str, str]:
        """The paths of those that are given as files."""
        return {key: getattr(self, key) for key in MASTERS if names_files(key, getattr(self, key))}

    @property
    def space(self) -> str | None:
        """The colour space that the image is developed into, if any."""
        return SRGB if self.srgb else self.colour_space or (LINEAR_SRGB if self.matrix else None)

    @property
    def balances(self) -> bool:
        return balances(vars(self))

    @property
    def camera_flat(self) -> bool:
        """Whether the file's own gain maps are applied."""
        return self.flat == CAMERA or (self.flat is None and self.space is not None)

    @property
    def camera_bad_pixels(self) -> bool:
        """Whether the file's own defects are repaired."""
        return self.bad_pixels == CAMERA or (self.bad_pixels is None and self.space is not None)
