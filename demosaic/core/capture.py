"""When, where and with what an image was taken, in terms that belong to no format."""

from typing import Any, NamedTuple


class Capture(NamedTuple):
    time: str | None = None  # of a lone frame, in ISO 8601, with an offset from UTC if that is known
    make: str | None = None
    model: str | None = None
    optics: str | None = None  # the lens or telescope
    observer: str | None = None
    exposure: float | None = None  # seconds
    iso: float | None = None
    f_number: float | None = None
    focal_length: float | None = None  # millimetres
    latitude: float | None = None  # degrees north
    longitude: float | None = None  # degrees east
    altitude: float | None = None  # metres above the sea

    @property
    def stated(self) -> dict[str, Any]:
        return {name: value for name, value in self._asdict().items() if value is not None}
