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


def unit_name(unit: str | None) -> str | None:
    spelt = (unit or "").replace("metre", "meter")
    return next((name for name, others in _UNITS.items() if spelt in (name, f"{name}s", *others)), None)


def unit_symbol(unit: str | None) -> str | None:
    name = unit_name(unit)
    return _UNITS[name][0] if name else None
