"""The JSON that describes an OME-Zarr image and its arrays: version 0.5 in zarr 3, or 0.4 in zarr 2."""

import itertools
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from demosaic.core import axes
from demosaic.core.axes import CHANNEL, DEPTH, TIME
from demosaic.core.info import ImageInfo
from demosaic.core.units import conversion, unit_of
from demosaic.write.ome_axes import OmeAxes, lacking

METADATA = "zarr.json"
CURRENT, OLDER = "0.5", "0.4"
# By version. The first file of each kind of node is the one that readers look for.
GROUP_FILES = {CURRENT: (METADATA,), OLDER: (".zgroup", ".zattrs")}
ARRAY_FILES = {CURRENT: (METADATA,), OLDER: (".zarray", ".zattrs")}
OME_KEYS = ("ome", "multiscales", "omero", "plate", "well")  # among a group's attributes
BLOSC_LEVELS = {"lz4": 5, "zstd": 1, "none": 0}  # by compressor
_LITTLE_ENDIAN, _CHECKSUM = {"name": "bytes", "configuration": {"endian": "little"}}, {"name": "crc32c"}
_BITSHUFFLE = 2
_KINDS = {"t": "time", "c": "channel", "z": "space", "y": "space", "x": "space"}  # in the order required
_COLOURS = {"R": ("red", "FF0000"), "G": ("green", "00FF00"), "B": ("blue", "0000FF")}
_WHITE = ("white", "FFFFFF")

Shape = tuple[int, int]
Files = dict[str, Any]  # JSON by name, in the order in which to write it


def zarr_axes(info: ImageInfo) -> OmeAxes:
    """Each of the input's channels has its own red, green and blue along the channel axis.

    Programs call the frames of a plain stack channels, so a lone axis of unnamed ones stays along time.
    """
    is_plain = len(info.axes) == 1 and not info.axes[0].coordinates
    return OmeAxes.of(info, (DEPTH,) if is_plain else (DEPTH, CHANNEL))


def _letters(layout: OmeAxes) -> list[str]:
    return [letter for letter in _KINDS if letter in "cyx" or layout.members(letter)]


def group(attributes: Mapping[str, Any], ome: Mapping[str, Any], version: str) -> Files:
    if version == OLDER:
        versioned = {
            key: [{"version": OLDER, **one} for one in value]
            if key == "multiscales"
            else {"version": OLDER, **value}
            for key, value in ome.items()
        }
        return {".zattrs": {**attributes, **versioned}, ".zgroup": {"zarr_format": 2}}
    own = {"ome": {"version": CURRENT, **ome}} if ome else {}
    return {METADATA: {"zarr_format": 3, "node_type": "group", "attributes": {**attributes, **own}}}


def array(
    info: ImageInfo, shape: Shape, shard: Shape, chunk: Shape, codec: str, checksums: bool, version: str
) -> Files:
    layout, channels = zarr_axes(info), len(info.channels)
    letters = _letters(layout)

    def lengths(plane: Shape, **others: int) -> list[int]:
        known = {"c": channels, "y": plane[0], "x": plane[1], **others}
        return [known.get(letter, 1) for letter in letters]

    whole = lengths(shape, t=layout.length(TIME), z=layout.length(DEPTH), c=layout.length(CHANNEL) * channels)
    nodata = None if info.dtype.kind == "f" else info.nodata  # NaN speaks for itself
    blosc = {"cname": codec, "clevel": BLOSC_LEVELS[codec], "blocksize": 0}
    if version == OLDER:
        compressor = None if codec == "none" else {"id": "blosc", **blosc, "shuffle": _BITSHUFFLE}
        return _older_array(letters, whole, lengths(chunk), info.dtype, {}, compressor, nodata)
    codecs: list[Any] = [_LITTLE_ENDIAN]
    if codec != "none":
        shuffling = {"shuffle": "bitshuffle", "typesize": info.dtype.itemsize}
        codecs.append({"name": "blosc", "configuration": blosc | shuffling})
    if checksums:
        codecs.append(_CHECKSUM)
    if shard != chunk:
        index = {"index_codecs": [_LITTLE_ENDIAN, _CHECKSUM], "index_location": "end"}
        sharding = {"chunk_shape": lengths(chunk), "codecs": codecs, **index}
        codecs = [{"name": "sharding_indexed", "configuration": sharding}]
    attributes = {} if nodata is None else {"_FillValue": nodata}
    return _array(letters, whole, lengths(shard), info.dtype, attributes, codecs, nodata or 0)


def coordinate_arrays(info: ImageInfo, version: str) -> Iterator[tuple[str, str, bytes, Files]]:
    """For times and depths that are more than a step, as xarray reads them.

    Each has its name, its one chunk's key and bytes, and its metadata.
    """
    layout = zarr_axes(info)
    for letter in (TIME, DEPTH):
        axis = layout.axis(letter)
        if not axes.is_numeric(axis) or (
            axis.ascends and _unit(letter, axis.unit) and not axes.epoch_of(axis)
        ):
            continue
        values = np.array(axis.coordinates)
        values = values.astype("<i8" if values.dtype.kind == "i" else "<f8")
        described = (
            [letter],
            [axis.length],
            [axis.length],
            values.dtype,
            {"units": axis.unit} if axis.unit else {},
        )
        if version == OLDER:
            yield letter, "0", values.tobytes(), _older_array(*described, None, None)
        else:
            yield letter, "c/0", values.tobytes(), _array(*described, [_LITTLE_ENDIAN], 0)


def _array(
    names: list[str],
    shape: list[int],
    chunk: list[int],
    dtype: np.dtype,
    attributes: Any,
    codecs: Any,
    fill: Any,
) -> Files:
    described = {
        "zarr_format": 3,
        "node_type": "array",
        "shape": shape,
        "data_type": dtype.name,
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": chunk}},
        "chunk_key_encoding": {"name": "default", "configuration": {"separator": "/"}},
        "fill_value": fill,
        "codecs": codecs,
        "dimension_names": names,
        "attributes": attributes,
    }
    return {METADATA: described}


def _older_array(
    names: list[str],
    shape: list[int],
    chunk: list[int],
    dtype: np.dtype,
    attributes: Any,
    compressor: Any,
    fill: Any,
) -> Files:
    """xarray takes any fill value of zarr 2 to mark missing samples, so most images have none."""
    described = {
        "zarr_format": 2,
        "shape": shape,
        "chunks": chunk,
        "dtype": dtype.newbyteorder("<").str,
        "compressor": compressor,
        "fill_value": fill,
        "order": "C",
        "filters": None,
        "dimension_separator": "/",
    }
    return {".zattrs": {"_ARRAY_DIMENSIONS": names, **attributes}, ".zarray": described}


def image(info: ImageInfo, name: str, levels: int) -> dict[str, Any]:
    """What `group` takes as `ome`."""
    layout = zarr_axes(info)
    letters, measured = _letters(layout), _measured(info, layout)
    scales, starts, units = zip(*(measured.get(letter, (1.0, 0.0, None)) for letter in letters), strict=True)

    def dataset(k: int) -> dict[str, Any]:
        scale = [*scales[:-2], *(step * 2**k for step in scales[-2:])]
        shifts = [0.0] * (len(scales) - 2) + [step * (2**k - 1) / 2 for step in scales[-2:]]
        centres = [start + shift for start, shift in zip(starts, shifts, strict=True)]
        transforms = [{"type": "scale", "scale": scale}, {"type": "translation", "translation": centres}]
        return {"path": str(k), "coordinateTransformations": transforms}

    multiscale = {
        "name": name,
        "axes": [
            {
                "name": letter,
                "type": _KINDS[letter],
                **({"unit": known} if (known := _unit(letter, unit)) else {}),
            }
            for letter, unit in zip(letters, units, strict=True)
        ],
        "datasets": [dataset(k) for k in range(levels)],
        "type": "mean",
        "metadata": {"description": "Each level is the mean of 2x2 blocks of the one before."},
    }
    return {
        "multiscales": [multiscale],
        "omero": {"channels": _channels(info, layout), "rdefs": {"model": "color"}},
    }


def facts_lacking(info: ImageInfo) -> set[str]:
    """Of those that OME-Zarr has a place for, the ones of which this image has more than fits."""
    layout, shared = (
        zarr_axes(info),
        dict(zip((axes.STAGE_Y, axes.STAGE_X), axes.origin_of(info), strict=True)),
    )
    held = [
        layout.axis(CHANNEL),
        *(axis for axis in map(layout.axis, (TIME, DEPTH)) if axes.is_numeric(axis)),
    ]
    held += [one for one in info.frame_coordinates if shared.get(one.name) is not None]
    return lacking(info, held)


def _measured(info: ImageInfo, layout: OmeAxes) -> dict[str, tuple[float, float, str | None]]:
    """By letter: the step, the first place and the unit."""
    measured = {}
    for letter in (TIME, DEPTH):
        axis = layout.axis(letter)
        if axis.step and axis.coordinates:
            start = float(axis.coordinates[0]) if axis.ascends else 0.0
            stage = axes.frame_coordinate(info, axes.STAGE_Z) if letter == DEPTH and not start else None
            if stage and stage.coordinates and (factor := conversion(stage.unit, axis.unit)):
                start = stage.coordinates[0] * factor
            measured[letter] = (axis.step, start, axis.unit)
    if size := info.pixel_size:
        y, x = axes.origin_of(info)
        measured |= {"y": (size.y, y or 0.0, size.unit), "x": (size.x, x or 0.0, size.unit)}
    return measured


def _unit(letter: str, spelling: str | None) -> str | None:
    unit = unit_of(spelling)
    return unit.name if unit and unit.is_time == (letter == TIME) else None


def _channels(info: ImageInfo, layout: OmeAxes) -> list[dict[str, Any]]:
    """Only the first of the input's channels is shown at first, since they share their colours."""
    white = info.sensor.white_level
    window = {"min": 0.0, "max": white, "start": 0.0, "end": white}
    looks = [
        _COLOURS.get(channel) or (channel, _COLOURS.get(channel.rstrip("123456789"), _WHITE)[1])
        for channel in info.channels
    ]
    count = layout.length(CHANNEL)
    names = (
        [f"{name} " for name in layout.labels(CHANNEL) or range(count)] if layout.members(CHANNEL) else [""]
    )
    return [
        {"label": name + label, "color": code, "window": window, "active": index == 0}
        for (index, name), (label, code) in itertools.product(enumerate(names), looks)
    ]
