"""Units of length and time, as OME-Zarr, OME-TIFF, ImageJ and the CF conventions spell them."""

from typing import NamedTuple


class Measure(NamedTuple):
    name: str  # OME-Zarr's, which the CF conventions share
    symbol: str  # OME-TIFF's
    size: float  # in metres or seconds
    is_time: bool = False


_SPELLINGS = {
    Measure("picometer", "pm", 1e-12): (),
    Measure("angstrom", "Å", 1e-10): (),
    Measure("nanometer", "nm", 1e-9): (),
    Measure("micrometer", "µm", 1e-6): ("μm", "um", "micron"),
    Measure("millimeter", "mm", 1e-3): (),
    Measure("centimeter", "cm", 1e-2): (),
    Measure("inch", "in", 0.0254): ("inches",),
    Measure("foot", "ft", 0.3048): ("feet",),
    Measure("meter", "m", 1.0): (),
    Measure("kilometer", "km", 1e3): (),
    Measure("picosecond", "ps", 1e-12, True): (),
    Measure("nanosecond", "ns", 1e-9, True): (),
    Measure("microsecond", "µs", 1e-6, True): ("μs", "us", "usec"),
    Measure("millisecond", "ms", 1e-3, True): ("msec",),
    Measure("second", "s", 1.0, True): ("sec",),
    Measure("minute", "min", 60.0, True): (),
    Measure("hour", "h", 3600.0, True): ("hr",),
    Measure("day", "d", 86400.0, True): (),
}
_BY_SPELLING = {
    spelling: unit for unit, others in _SPELLINGS.items() for spelling in (unit.name, unit.symbol, *others)
}


def unit_of(spelling: str | None) -> Measure | None:
    """None if it is not known. "seconds since 2025-01-01" gives the second."""
    word = (spelling or "").partition(" since ")[0].strip()
    if len(word) > 2:  # case tells a symbol's prefixes apart
        word = word.lower().replace("metre", "meter")
        word = word if word in _BY_SPELLING else word.removesuffix("s")
    return _BY_SPELLING.get(word)


def conversion(old: str | None, new: str | None) -> float | None:
    """The factor from one unit to another, if there is one."""
    if old == new:
        return 1.0
    source, target = unit_of(old), unit_of(new)
    return source.size / target.size if source and target and source.is_time == target.is_time else None


def unit_name(spelling: str) -> str:
    """The usual name of a unit that is known, and any other as it is."""
    unit = unit_of(spelling)
    return unit.name if unit and " since " not in spelling else spelling
