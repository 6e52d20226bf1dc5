"""A made-up camera: what it records of a known scene, as a DNG with any tags."""

import struct

import numpy as np
import tifffile
from scipy import ndimage
from skimage.color import rgb2xyz

import demosaic

SHAPE, BLACK, WHITE = (96, 128), 200, 4095
TO_XYZ = rgb2xyz(np.eye(3)).T
# From XYZ to the camera, under D65 and under a tungsten lamp.
COOL = np.array([[0.66, -0.11, -0.07], [-0.41, 1.19, 0.25], [-0.06, 0.17, 0.59]])
WARM = np.array([[0.88, -0.35, 0.01], [-0.30, 1.05, 0.31], [-0.01, 0.08, 0.71]])
NUMBERS = {
    "LinearizationTable": (50712, "H"),
    "BlackLevelRepeatDim": (50713, "H"),
    "BlackLevel": (50714, "2I"),
    "BlackLevelDeltaH": (50715, "2i"),
    "BlackLevelDeltaV": (50716, "2i"),
    "WhiteLevel": (50717, "I"),
    "DefaultScale": (50718, "2I"),
    "DefaultCropOrigin": (50719, "2I"),
    "DefaultCropSize": (50720, "I"),
    "ColorMatrix1": (50721, "2i"),
    "ColorMatrix2": (50722, "2i"),
    "CameraCalibration1": (50723, "2i"),
    "AnalogBalance": (50727, "2I"),
    "AsShotNeutral": (50728, "2I"),
    "AsShotWhiteXY": (50729, "2I"),
    "BaselineExposure": (50730, "2i"),
    "CalibrationIlluminant1": (50778, "H"),
    "CalibrationIlluminant2": (50779, "H"),
    "ActiveArea": (50829, "I"),
    "ProfileToneCurve": (50940, "f"),
    "ForwardMatrix1": (50964, "2i"),
    "ForwardMatrix2": (50965, "2i"),
    "NoiseProfile": (51041, "d"),
}
OPCODE_LISTS = {"OpcodeList1": 51008, "OpcodeList2": 51009, "OpcodeList3": 51022}


def chart(shape=SHAPE):
    """Blurred blocks of colour, in linear sRGB."""
    blocks = np.random.default_rng(5).uniform(0.1, 0.65, (3, 4, 3))
    rows, columns = (np.arange(side) * count // side for side, count in zip(shape, (3, 4), strict=True))
    return ndimage.gaussian_filter(blocks[np.ix_(rows, columns)], (3, 3, 0), mode="nearest")


def grey(level=0.4):
    return np.full((*SHAPE, 3), level)


def neutral(from_xyz=COOL):
    white = from_xyz @ TO_XYZ.sum(axis=1)
    return white / white[1]


def exposed(rgb, from_xyz=COOL):
    """The RGGB mosaic, on which white gives 1 in green."""
    response = from_xyz @ TO_XYZ
    return demosaic.mosaic(rgb @ response.T / response[1].sum(), "RGGB")


def digitised(unit, black=BLACK):
    return np.rint(black + unit * (WHITE - np.mean(black))).clip(0, WHITE).astype(np.uint16)


def shoot(path, mosaic, compression=None, byteorder="<", **changes):
    """`changes` are tags by name, and None removes one. An opcode list is a list, or its bytes."""
    tags = {"BlackLevel": BLACK, "WhiteLevel": WHITE, "ColorMatrix1": COOL, "CalibrationIlluminant1": 21}
    written = [(33421, "H", 2, (2, 2)), (33422, "B", 4, (0, 1, 1, 2)), (50706, "B", 4, (1, 4, 0, 0))]
    for name, value in (tags | {"AsShotNeutral": neutral()} | changes).items():
        if name in OPCODE_LISTS:
            data = value if isinstance(value, bytes) else opcode_list(value)
            written.append((OPCODE_LISTS[name], 7, len(data), data))
        elif value is not None:
            (code, kind), values = NUMBERS[name], np.ravel(value).tolist()
            pairs = (part for one in values for part in (round(one * 1e5), 10**5))
            written.append((code, kind, len(values), list(pairs) if kind[0] == "2" else values))
    storage = {"compression": compression, "predictor": bool(compression), "byteorder": byteorder}
    tifffile.imwrite(path, mosaic, photometric=32803, extratags=written, metadata=None, **storage)
    return path


def opcode_list(opcodes):
    each = (struct.pack(">4I", code, 0x01030000, 1, len(data)) + data for code, data in opcodes)
    return struct.pack(">I", len(opcodes)) + b"".join(each)


def gain_map(gains, area=(0, 0, 0, 0), pitch=1, origin=(0, 0), spacing=None):
    """`gains` is (row, column) or (row, column, plane)."""
    gains = np.atleast_3d(gains)
    rows, columns, planes = gains.shape
    spacing = spacing or (1 / (rows - 1), 1 / (columns - 1))
    head = struct.pack(">10I4dI", *area, 0, planes, pitch, pitch, rows, columns, *spacing, *origin, planes)
    return 9, head + gains.astype(">f4").tobytes()


def vignette(coefficients, x=0.5, y=0.5):
    return 3, struct.pack(">7d", *np.pad(coefficients, (0, 5 - len(coefficients))), x, y)


def bad_value(value):
    return 4, struct.pack(">2I", value, 0)


def bad_list(points, rectangles):
    listed = np.concatenate([np.ravel(points), np.ravel(rectangles)])
    return 5, struct.pack(">3I", 0, len(points), len(rectangles)) + listed.astype(">u4").tobytes()


WARP = 1, struct.pack(">I8d", 1, 1, -0.05, 0, 0, 0, 0, 0.5, 0.5)


def developed(path, **options):
    """A job's image as (y, x, channel), in floats with white at 1 unless a dtype is given; and its notes."""
    output = path.with_name(f"out{len(list(path.parent.glob('out*.tif')))}.tif")
    metrics = demosaic.convert(path, output, **{"method": "malvar", "dtype": "float32", **options})
    assert not any(metrics["error"].values)
    return tifffile.imread(output), " ".join(metrics["notes"].values)


def error_of(image, truth):
    """The root mean square, less a border."""
    return np.sqrt(np.mean(np.square(image - truth)[4:-4, 4:-4]))
