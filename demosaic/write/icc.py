"""ICC profiles of the colour spaces: version 4 display profiles, of a matrix and a curve.

LittleCMS would stamp each with the time, and outputs must not differ from run to run.
"""

import functools
import struct
from collections.abc import Iterable

import numpy as np

from demosaic.core.cfa import CHANNELS
from demosaic.core.colour_spaces import SPACES, Curve, adaptation, xyz_of
from demosaic.core.info import ImageInfo

_CONNECTION_WHITE = np.array([0.9642, 1.0, 0.8249])  # ICC's own D50
_HEADER = struct.Struct(">I4xI4s4s4s6H4s28x12s48x")
_VERSION, _DATE = 0x04300000, (2000, 1, 1, 0, 0, 0)
_GAMMA_ALONE, _WITH_LINEAR_TOE = 0, 3  # kinds of parametric curve


def profile_of(info: ImageInfo) -> bytes | None:
    """None for a camera's own RGB, which is no standard space."""
    known = info.colour_space in SPACES and info.channels == tuple(CHANNELS)
    return _profile(info.colour_space) if known else None


@functools.cache
def _profile(name: str) -> bytes:
    space = SPACES[name]
    tags = {
        b"desc": _text(space.title),
        b"cprt": _text("No copyright"),
        b"wtpt": _typed(b"XYZ ", _fixed(_CONNECTION_WHITE)),
        b"chad": _typed(b"sf32", _fixed(adaptation(xyz_of(space.white), _CONNECTION_WHITE).flat)),
    }
    for letter, primary in zip((b"r", b"g", b"b"), space.to_xyz(_CONNECTION_WHITE).T, strict=True):
        tags |= {letter + b"XYZ": _typed(b"XYZ ", _fixed(primary)), letter + b"TRC": _curve(space.curve)}

    table, body = struct.pack(">I", len(tags)), b""
    start = _HEADER.size + 4 + 12 * len(tags)
    for signature, data in tags.items():
        table += struct.pack(">4s2I", signature, start + len(body), len(data))
        body += data + bytes(-len(data) % 4)
    kinds = (b"mntr", b"RGB ", b"XYZ ")
    return (
        _HEADER.pack(start + len(body), _VERSION, *kinds, *_DATE, b"acsp", _fixed(_CONNECTION_WHITE))
        + table
        + body
    )


def _curve(curve: Curve | None) -> bytes:
    """From encoded values to linear ones."""
    if curve is None or not curve.knee:
        return _typed(b"para", struct.pack(">H2x", _GAMMA_ALONE) + _fixed([curve.gamma if curve else 1]))
    top = 1 + curve.offset
    parameters = [curve.gamma, 1 / top, curve.offset / top, 1 / curve.slope, curve.knee * curve.slope]
    return _typed(b"para", struct.pack(">H2x", _WITH_LINEAR_TOE) + _fixed(parameters))


def _text(text: str) -> bytes:
    data, start = text.encode("utf-16-be"), 28
    return _typed(b"mluc", struct.pack(">2I4s2I", 1, 12, b"enUS", len(data), start) + data)


def _typed(kind: bytes, data: bytes) -> bytes:
    return kind + bytes(4) + data


def _fixed(numbers: Iterable[float]) -> bytes:
    return b"".join(struct.pack(">i", round(number * 2**16)) for number in numbers)
