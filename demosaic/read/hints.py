"""What a user says of a file that does not describe itself."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from numbers import Integral
from typing import Any

from demosaic.core.errors import DemosaicError, unknown
from demosaic.read.packing import PACKINGS

_LEAST = {"width": 2, "height": 2, "bits": 1, "stride": 1, "offset": 0, "frames": 1}
_CHOICES = {"packing": tuple(PACKINGS), "byte_order": ("little", "big")}
_USED_BY = {
    "headerless": (*_LEAST, *_CHOICES),
    "SER": ("byte_order",),
    "zarr": ("variable",),
    "HDF5": ("variable",),
    "netCDF": ("variable",),
}


@dataclass(frozen=True)
class ReadHints:
    """The geometry of headerless data. `byte_order` also overrides a SER header."""

    width: int | None = None
    height: int | None = None
    packing: str | None = None
    bits: int | None = None  # in use at the low end of each sample
    stride: int | None = None  # bytes from one row to the next
    offset: int | None = None  # bytes before the first row
    byte_order: str | None = None
    frames: int | None = None  # to read; whatever follows them is passed over
    variable: str | None = None  # the path of the mosaics within HDF5, netCDF or zarr
    image: str | None = None  # one of several in the file; no flag, but what `file[image]` names

    def __post_init__(self) -> None:
        for name, least in _LEAST.items():
            value = getattr(self, name)
            if value is not None and (not isinstance(value, Integral) or int(value) < least):
                raise DemosaicError(f"The {name} must be a whole number from {least}, but it is {value!r}.")
        for name, choices in _CHOICES.items():
            if (value := getattr(self, name)) is not None:
                choice = str(value).strip().lower()
                if choice not in choices:
                    raise unknown(name.replace("_", " "), value, choices)
                object.__setattr__(self, name, choice)

    def for_size(self, size: int) -> "ReadHints":
        """For a file that is laid out alike, and has as many frames as fill it exactly."""
        if not (self.width and self.height and self.packing):
            return replace(self, frames=None)
        stride = self.stride or PACKINGS[self.packing].row_bytes(self.width)
        frames, spare = divmod(size - (self.offset or 0), self.height * stride)
        return replace(self, frames=frames if frames > 0 and not spare else None)

    def unused_by(self, format: str) -> list[str]:
        """The flags that were given, and that mean nothing to a file of this format."""
        given = (name for name, value in vars(self).items() if value is not None and name != "image")
        used = _USED_BY.get(format, ())
        return [f"--{name.replace('_', '-')}" for name in given if name not in used]

    @classmethod
    def of(cls, settings: Mapping[str, Any]) -> "ReadHints":
        """The hints among other settings."""
        return cls(**{field.name: settings.get(field.name) for field in fields(cls)})


NO_HINTS = ReadHints()
