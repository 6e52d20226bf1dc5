"""The mosaic that `raspistill --raw` and picamera append to a JPEG: a Broadcom header, then MIPI rows."""

import itertools
import re
import struct
from typing import NamedTuple

import numpy as np

from demosaic.core import limits
from demosaic.core.cfa import CFA
from demosaic.core.sensor import Sensor, cell_levels
from demosaic.read.dng.colour import gains_of, keeping_grey
from demosaic.read.packing import PACKINGS
from demosaic.read.rows import RowSource, row_chunks
from demosaic.read.source import Probe, Source, plain_info

_FORMAT = "Raspberry Pi raw"
_HEADER = struct.Struct("<208x4H28x2B")
_HEADER_BYTES, _ROW_ALIGNMENT, _EXIF_BYTES = 1 << 15, 32, 1 << 16
_MOST_CANDIDATES = 64
_PATTERNS = ("RGGB", "GBRG", "BGGR", "GRBG")
_PACKINGS = {3: "mipi10", 4: "mipi12"}
_BLACKS = {b"ov5647": 64, b"imx219": 264, b"imx477": 256}  # at 12 bits


class Trailer(NamedTuple):
    start: int
    width: int
    height: int
    right_padding: int
    pattern: CFA
    packing: str


def find_trailer(data: bytes) -> Trailer | None:
    """Four letters may occur in a JPEG by chance, so the numbers after them must make sense too."""
    for match in itertools.islice(re.finditer(b"BRCM", data), _MOST_CANDIDATES):
        if match.start() + _HEADER.size <= len(data):
            width, height, right, _, order, depth = _HEADER.unpack_from(data, match.start())
            if min(width, height) >= 2 and order < len(_PATTERNS) and depth in _PACKINGS:
                return Trailer(match.start(), width, height, right, CFA(_PATTERNS[order]), _PACKINGS[depth])
    return None


def open_appended_raw(probe: Probe) -> Source | None:
    """None for a JPEG with no mosaic after it."""
    location = probe.location
    data = location.read(0, min(probe.size, limits.JPEG_BEFORE_RAW_BYTES))
    if (trailer := find_trailer(data)) is None:
        return None
    packing = PACKINGS[trailer.packing]
    row_bits = (trailer.width + trailer.right_padding) * packing.bits
    stride = -(-row_bits // (8 * _ROW_ALIGNMENT)) * _ROW_ALIGNMENT
    sensor = _sensor(data[: min(trailer.start, _EXIF_BYTES)], packing.bits)
    sensor = sensor.told("the raw's header", pattern=trailer.pattern, white_level=2.0**packing.bits - 1)
    source = RowSource(
        location=location,
        format=_FORMAT,
        info=plain_info(trailer.height, trailer.width, packing.native, sensor=sensor),
        chunks=row_chunks(location, trailer.width),
        packing=packing,
        offset=trailer.start + _HEADER_BYTES,
        stride=stride,
        frame_stride=trailer.height * stride,
    )
    source.check_size(probe.size)
    return source


def _sensor(exif: bytes, bits: int) -> Sensor:
    """From the camera's model and the maker's note, which is plain text."""
    sensor, model = Sensor(), re.search(rb"rp_(\w{6})", exif.lower())
    if model and model[1] in _BLACKS:
        black = cell_levels(_BLACKS[model[1]] >> (12 - bits))
        sensor = sensor.told(f"the usual level of the {model[1].decode().upper()}", black_level=black)
    if gains := re.search(rb"gain_r=(\d{1,3}\.\d+) gain_b=(\d{1,3}\.\d+)", exif):
        sensor = sensor.told("the maker's note", white_balance=gains_of((gains[1], 1, gains[2])))
    if numbers := re.search(rb"ccm=((?:-?\d{1,6},){8}-?\d{1,6})", exif):
        matrix = np.array([float(one) for one in numbers[1].split(b",")]).reshape(3, 3)
        if (matrix.sum(axis=1) > 0).all():
            sensor = sensor.told("the maker's note", camera_to_srgb=keeping_grey(matrix))
    return sensor
