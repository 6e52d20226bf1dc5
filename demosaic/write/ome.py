"""What OME-Zarr and OME-TIFF share: their names for axes and units."""

from demosaic.core.info import Axis, ImageInfo

# By OME-Zarr's name for each: its symbol in OME-TIFF, and then other spellings.
_UNITS = {
    "nanometer": ("nm",),
    "micrometer": ("µm", "μm", "um", "micron"),
    "millimeter": ("mm",),
    "centimeter": ("cm",),
    "meter": ("m",),
    "millisecond": ("ms",),
    "second": ("s", "sec"),
    "minute": ("min",),
    "hour": ("h",),
}


def ome_axes(info: ImageInfo) -> dict[str, Axis]:
    """The image's axes under the letters t and z, in order. Axes that do not fit become one, along t."""
    lettered = {"z" if axis.name.lower() in ("z", "depth") else "t": axis for axis in info.axes}
    return lettered if len(lettered) == len(info.axes) else {"t": Axis("t", info.frames)}


def ome_xml(info: ImageInfo, name: str, identity: str) -> str:
    """For a TIFF whose pages are the frames in order."""
    import tifffile

    axes, size, samples = ome_axes(info), info.pixel_size, len(info.channels)
    steps = {
        "TimeIncrement" if key == "t" else "PhysicalSizeZ": (one.step, one.unit) for key, one in axes.items()
    }
    if size:
        steps |= {"PhysicalSizeY": (size.y, size.unit), "PhysicalSizeX": (size.x, size.unit)}
    facts: dict = {}
    for key, (step, unit) in steps.items():
        if step and unit_symbol(unit):  # without a unit, readers would assume micrometres or seconds
            facts |= {key: step, f"{key}Unit": unit_symbol(unit)}
    shape = (*(axis.length for axis in axes.values()), *info.shape, *[samples] * (samples > 1))
    letters = "".join(axes).upper() + "YX" + "S" * (samples > 1)
    xml = tifffile.OmeXml(UUID=identity)
    xml.addimage(info.dtype, shape, (info.frames, 1, 1, *info.shape, samples), axes=letters, **facts)
    return xml.tostring(declaration=True).encode("ascii", "xmlcharrefreplace").decode()


def unit_name(unit: str | None) -> str | None:
    spelt = (unit or "").replace("metre", "meter")
    return next((name for name, others in _UNITS.items() if spelt in (name, f"{name}s", *others)), None)


def unit_symbol(unit: str | None) -> str | None:
    name = unit_name(unit)
    return _UNITS[name][0] if name else None
