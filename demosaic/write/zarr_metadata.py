"""The JSON that describes an OME-Zarr image and its arrays."""

from typing import Any

from demosaic.core.info import ImageInfo
from demosaic.write.ome import ome_axes, unit_name

METADATA = "zarr.json"
BLOSC_LEVELS = {"lz4": 5, "zstd": 1, "none": 0}  # by compressor
_LITTLE_ENDIAN, _CHECKSUM = {"name": "bytes", "configuration": {"endian": "little"}}, {"name": "crc32c"}
_KINDS = {"t": "time", "c": "channel", "z": "space", "y": "space", "x": "space"}  # in the order required
_COLOURS = {"R": ("red", "FF0000"), "G": ("green", "00FF00"), "B": ("blue", "0000FF")}
_WHITE = ("white", "FFFFFF")

Shape = tuple[int, int]


def _letters(info: ImageInfo) -> list[str]:
    return [letter for letter in _KINDS if letter in "cyx" or letter in ome_axes(info)]


def array(info: ImageInfo, shape: Shape, shard: Shape, chunk: Shape, codec: str, checksums: bool) -> Any:
    def lengths(plane: Shape, **others: int) -> list[int]:
        known = {"c": len(info.channels), "y": plane[0], "x": plane[1], **others}
        return [known.get(letter, 1) for letter in _letters(info)]

    codecs: list[Any] = [_LITTLE_ENDIAN]
    if codec != "none":
        blosc = {"cname": codec, "clevel": BLOSC_LEVELS[codec], "shuffle": "bitshuffle", "blocksize": 0}
        codecs.append({"name": "blosc", "configuration": {**blosc, "typesize": info.dtype.itemsize}})
    if checksums:
        codecs.append(_CHECKSUM)
    if shard != chunk:
        index = {"index_codecs": [_LITTLE_ENDIAN, _CHECKSUM], "index_location": "end"}
        sharding = {"chunk_shape": lengths(chunk), "codecs": codecs, **index}
        codecs = [{"name": "sharding_indexed", "configuration": sharding}]
    is_marked = info.nodata is not None and info.dtype.kind != "f"  # NaN speaks for itself
    return {
        "zarr_format": 3,
        "node_type": "array",
        "shape": lengths(shape, **{letter: axis.length for letter, axis in ome_axes(info).items()}),
        "data_type": info.dtype.name,
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": lengths(shard)}},
        "chunk_key_encoding": {"name": "default", "configuration": {"separator": "/"}},
        "fill_value": info.nodata if is_marked else 0,
        "codecs": codecs,
        "dimension_names": _letters(info),
        "attributes": {"_FillValue": info.nodata} if is_marked else {},
    }


def image(info: ImageInfo, name: str, levels: int) -> Any:
    """The group's attribute `ome`."""
    letters = _letters(info)
    steps = {letter: (axis.step, axis.unit) for letter, axis in ome_axes(info).items() if axis.step}
    if size := info.pixel_size:
        steps |= {"y": (size.y, size.unit), "x": (size.x, size.unit)}
    scales = [steps.get(letter, (None, None))[0] or 1.0 for letter in letters]
    units = {letter: {"unit": unit_name(unit)} for letter, (_, unit) in steps.items() if unit_name(unit)}

    def dataset(k: int) -> dict[str, Any]:
        scale = [*scales[:-2], *(step * 2**k for step in scales[-2:])]
        centres = [0.0] * (len(scales) - 2) + [step * (2**k - 1) / 2 for step in scales[-2:]]
        transforms = [{"type": "scale", "scale": scale}, {"type": "translation", "translation": centres}]
        return {"path": str(k), "coordinateTransformations": transforms}

    multiscale = {
        "name": name,
        "axes": [{"name": letter, "type": _KINDS[letter], **units.get(letter, {})} for letter in letters],
        "datasets": [dataset(k) for k in range(levels)],
        "type": "mean",
        "metadata": {"description": "Each level is the mean of 2x2 blocks of the one before."},
    }
    white = info.sensor.white_level
    window = {"min": 0.0, "max": white, "start": 0.0, "end": white}
    looks = (
        _COLOURS.get(channel) or (channel, _COLOURS.get(channel.rstrip("123456789"), _WHITE)[1])
        for channel in info.channels
    )
    channels = [{"label": label, "color": code, "window": window, "active": True} for label, code in looks]
    return {
        "version": "0.5",
        "multiscales": [multiscale],
        "omero": {"channels": channels, "rdefs": {"model": "color"}},
    }
