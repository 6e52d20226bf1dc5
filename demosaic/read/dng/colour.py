"""A DNG's white balance, and its colour matrix for the light that it was shot in."""

from typing import Any, NamedTuple

import numpy as np

from demosaic.core.cfa import CHANNELS
from demosaic.core.colour_spaces import D50, D65, SPACES, SRGB, adaptation, xyz_of
from demosaic.core.info import ImageInfo
from demosaic.core.sensor import Gains, Matrix, with_green_at_one
from demosaic.read.tiff_tags import numbers, plane_colours

_ANALOG_BALANCE, _AS_SHOT_NEUTRAL, _AS_SHOT_WHITE = 50727, 50728, 50729
# The tag for the second illuminant follows each of these.
_COLOUR_MATRIX, _CAMERA_CALIBRATION, _ILLUMINANT, _FORWARD_MATRIX = 50721, 50723, 50778, 50964
_SIGNATURES = (50931, 50932)  # of the camera's calibration, and of the one that the profile was made for
# By Exif's code for a light source.
_KELVIN = {1: 5500, 2: 4150, 3: 2850, 4: 5500, 9: 5500, 10: 6500, 11: 7500, 12: 6400, 13: 5050, 14: 4150}
_KELVIN |= {
    15: 3525,
    16: 2925,
    17: 2850,
    18: 4874,
    19: 6774,
    20: 5500,
    21: 6500,
    22: 7500,
    23: 5000,
    24: 3200,
}
_ITERATIONS = 20
_LIBRAW_SRGB_TO_XYZ = np.array(
    [[0.4124564, 0.3575761, 0.1804375], [0.2126729, 0.7151522, 0.0721750], [0.0193339, 0.1191920, 0.9503041]]
)


class _CameraProfile(NamedTuple):
    """The camera under one light. A reference camera of its model is what the matrices were measured on."""

    from_xyz: np.ndarray  # to the reference camera
    calibration: np.ndarray  # from that to this camera
    forward: np.ndarray | None  # from the balanced reference camera to XYZ under D50

    @property
    def response(self) -> np.ndarray:
        return self.calibration @ self.from_xyz


def with_colour(info: ImageInfo, tags: Any) -> ImageInfo:
    channels, colours = _channels_of(info), plane_colours(tags)
    colours = [name for name in colours if name in channels]
    if sorted(colours) != sorted(channels):
        return info.noted("The DNG's CFAPlaneColor does not list its filters, so its colours are not used.")
    planes = [colours.index(name) for name in channels]
    shot = np.array(numbers(tags, _AS_SHOT_NEUTRAL))
    neutral = shot[planes] if len(shot) == len(planes) and shot.min() > 0 else None
    if neutral is not None:
        gains = with_green_at_one((1 / neutral).astype(np.float32), channels)
        info = info.told("the camera's setting", white_balance=gains)
    profiles = _profiles(tags, planes)
    if not profiles:
        return info
    try:
        with np.errstate(all="raise"):
            return _with_matrix(info, profiles, neutral, numbers(tags, _AS_SHOT_WHITE))
    except (ArithmeticError, np.linalg.LinAlgError):
        return info.noted("The DNG's colour matrices make no sense for its white balance.")


def gains_of(multipliers: Any) -> Gains | None:
    """Of red, green and blue."""
    return with_green_at_one(multipliers, tuple(CHANNELS))


def _channels_of(info: ImageInfo) -> tuple[str, ...]:
    return info.sensor.pattern.channels if info.sensor.pattern else tuple(CHANNELS)


def _inverse(matrix: np.ndarray) -> np.ndarray:
    """By least squares, if the camera has more than three filters."""
    return np.linalg.inv(matrix) if len(matrix) == 3 else np.linalg.pinv(matrix)


def daylight_matrix(from_xyz: np.ndarray) -> Matrix | None:
    """From balanced channels to sRGB, as LibRaw derives it: the balance alone adapts to the light."""
    from_srgb = from_xyz @ _LIBRAW_SRGB_TO_XYZ
    if not (from_srgb.sum(axis=1) > 0).all():
        return None
    return keeping_grey(np.linalg.pinv(from_srgb / from_srgb.sum(axis=1, keepdims=True)))


def keeping_grey(matrix: np.ndarray) -> Matrix:
    """With each row scaled to a sum of 1."""
    return tuple(map(tuple, (matrix / matrix.sum(axis=1, keepdims=True)).tolist()))


def _with_matrix(
    info: ImageInfo, profiles: dict[float, _CameraProfile], neutral: np.ndarray | None, stated: list[float]
) -> ImageInfo:
    if neutral is None:
        is_stated = len(stated) == 2 and min(stated) > 0
        white = xyz_of((stated[0], stated[1]) if is_stated else D65)
        neutral = _blended(profiles, white).response @ white
        origin = "the camera's setting" if is_stated else "the camera's daylight balance"
        info = info.told(origin, white_balance=with_green_at_one(1 / neutral, _channels_of(info)))
    else:
        white = xyz_of(D50)
        for _ in range(_ITERATIONS if len(profiles) > 1 else 0):
            white = _inverse(_blended(profiles, white).response) @ neutral

    profile, d50 = _blended(profiles, white), xyz_of(D50)
    if profile.forward is not None:
        to_reference = np.linalg.inv(profile.calibration)
        to_xyz, origin = profile.forward / (to_reference @ neutral) @ to_reference, "the DNG's ForwardMatrix"
    elif len(profiles) > 1:
        to_xyz, origin = adaptation(white, d50) @ _inverse(profile.response), "the DNG's ColorMatrix"
    else:
        return info.told("the DNG's ColorMatrix", camera_to_srgb=daylight_matrix(profile.response))
    if len(profiles) > 1:
        origin += f" tags, blended for {np.clip(_temperature(white), min(profiles), max(profiles)):.0f} K"
    matrix = np.linalg.solve(SPACES[SRGB].to_xyz(d50), to_xyz * neutral)
    return info.told(origin, camera_to_srgb=keeping_grey(matrix))


def _profiles(tags: Any, planes: list[int]) -> dict[float, _CameraProfile]:
    """By their lights' temperatures. If one of two lights is unknown, the later is taken for daylight.

    `planes` says where the tags list each channel.
    """
    xyz = [0, 1, 2]

    def matrix(code: int, rows: list[int], columns: list[int]) -> np.ndarray | None:
        values = numbers(tags, code)
        fits = len(values) == len(rows) * len(columns) and any(values)
        return np.reshape(values, (len(rows), -1))[np.ix_(rows, columns)] if fits else None

    balance = numbers(tags, _ANALOG_BALANCE)
    is_stated = len(balance) == len(planes) and min(balance) > 0
    analog = np.diag(np.take(balance, planes)) if is_stated else np.eye(len(planes))
    own, expected = (tags[code].value if code in tags else "" for code in _SIGNATURES)
    profiles = {}
    for index in (0, 1):
        if (from_xyz := matrix(_COLOUR_MATRIX + index, planes, xyz)) is not None:
            calibration = matrix(_CAMERA_CALIBRATION + index, planes, planes) if own == expected else None
            light = numbers(tags, _ILLUMINANT + index) or [0]
            profiles[float(_KELVIN.get(int(light[0]), 6500))] = _CameraProfile(
                from_xyz,
                analog if calibration is None else analog @ calibration,
                matrix(_FORWARD_MATRIX + index, xyz, planes),
            )
    return profiles


def _blended(profiles: dict[float, _CameraProfile], white: np.ndarray) -> _CameraProfile:
    """Linearly in the inverse of the temperature, and never beyond either."""
    low, high = min(profiles), max(profiles)
    if low == high:
        return profiles[low]
    share = (1 / np.clip(_temperature(white), low, high) - 1 / high) / (1 / low - 1 / high)

    def mixed(warm: Any, cool: Any) -> Any:
        if warm is None or cool is None:
            return cool if warm is None else warm
        return share * warm + (1 - share) * cool

    return _CameraProfile(*map(mixed, profiles[low], profiles[high]))


def _temperature(white: np.ndarray) -> float:
    """McCamy's cubic, held to the range in which it rises."""
    x, y, _ = white / white.sum()
    n = max(-1.28, (x - 0.3320) / min(0.1858 - y, -1e-3))
    return float(449 * n**3 + 3525 * n**2 + 6823.3 * n + 5520.33)
