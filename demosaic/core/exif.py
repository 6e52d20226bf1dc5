"""A file's Exif and GPS tags: what they say of the capture, and how they follow the pixels."""

import base64
import contextlib
import json
import math
import re
from datetime import datetime
from typing import Any, NamedTuple

from demosaic.core.capture import Capture
from demosaic.core.move import Move
from demosaic.core.tiff_directory import ASCII, BYTE, RATIONAL, SHORT, UNDEFINED, Tag, Tags

PHOTO_POINTER, GPS_POINTER, ORIENTATION = 34665, 34853, 274
DESCRIPTION, MAKE, MODEL, MODIFIED, ARTIST, COPYRIGHT = 270, 271, 272, 306, 315, 33432
TAKEN, TAKEN_FRACTION, TAKEN_OFFSET = 36867, 37521, 36881
_X_RESOLUTION, _Y_RESOLUTION, _FOCAL_LENGTH_35MM = 41486, 41487, 41989  # the first two of the focal plane
_SUBJECT_PLACES = (37396, 41492)
# By field of `Capture`: its directory, its tag and that tag's type.
_FIELDS = {
    "make": ("image", MAKE, ASCII),
    "model": ("image", MODEL, ASCII),
    "observer": ("image", ARTIST, ASCII),
    "optics": ("photo", 42036, ASCII),
    "exposure": ("photo", 33434, RATIONAL),
    "iso": ("photo", 34855, SHORT),
    "f_number": ("photo", 33437, RATIONAL),
    "focal_length": ("photo", 37386, RATIONAL),
}
# Each has a GPS tag for its sign, which is followed by the tag for its size.
_ANGLES = {"latitude": (1, "NS"), "longitude": (3, "EW")}
_GPS_VERSION, _BELOW_SEA, _ALTITUDE = 0, 5, 6
_MOST_SHORT = 65535


class Exif(NamedTuple):
    """The tags that describe the capture, by directory. Those that describe stored pixels are a sink's."""

    image: Tags = {}  # noqa: RUF012 (never changed in place)
    photo: Tags = {}  # noqa: RUF012
    gps: Tags = {}  # noqa: RUF012

    @property
    def capture(self) -> Capture:
        facts: dict[str, Any] = {"time": self._time}
        for name, (directory, code, kind) in _FIELDS.items():
            if tag := getattr(self, directory).get(code):
                facts[name] = (tag.text if kind == ASCII else _positive(tag)) or None
        for name, (code, signs) in _ANGLES.items():
            parts = self.gps[code + 1].numbers[:3] if code + 1 in self.gps else []
            if parts and math.isfinite(parts[0]):
                degrees = sum(part / 60**index for index, part in enumerate(parts) if math.isfinite(part))
                facts[name] = -degrees if code in self.gps and self.gps[code].text == signs[1] else degrees
        if (height := _positive(self.gps.get(_ALTITUDE))) is not None:
            facts["altitude"] = -height if _positive(self.gps.get(_BELOW_SEA)) == 1 else height
        return Capture(**facts)

    def stating(self, capture: Capture) -> "Exif":
        """With each fact of `capture` that its tags do not state already."""
        own, exif = self.capture, Exif(*map(dict, self))
        for name, value in capture.stated.items():
            if value == getattr(own, name):
                continue
            if name in _FIELDS:
                directory, code, kind = _FIELDS[name]
                getattr(exif, directory)[code] = Tag.of(
                    kind, min(value, _MOST_SHORT) if kind == SHORT else value
                )
            elif name in _ANGLES:
                (code, signs), (minutes, seconds) = _ANGLES[name], divmod(round(abs(value) * 3600, 6), 60)
                exif.gps[code] = Tag.of(ASCII, signs[value < 0])
                exif.gps[code + 1] = Tag.of(RATIONAL, [*divmod(minutes, 60), round(seconds, 6)])
            elif name == "altitude":
                exif.gps.update(
                    {_BELOW_SEA: Tag.of(BYTE, value < 0), _ALTITUDE: Tag.of(RATIONAL, abs(value))}
                )
            else:
                exif.photo.pop(TAKEN_OFFSET, None)
                exif.photo.update(_time_tags(datetime.fromisoformat(value)))
        if exif.gps:
            exif.gps.setdefault(_GPS_VERSION, Tag.of(BYTE, (2, 3, 0, 0)))
        return exif

    def moved(self, move: Move, framed: tuple[int, int]) -> "Exif":
        """`framed` is the shape of the part of the old image that the camera meant as the picture."""
        photo = dict(self.photo)
        densities = [_positive(photo.get(code)) for code in (_Y_RESOLUTION, _X_RESOLUTION)]
        if densities[0] and densities[1] and (move.swapped or {*map(abs, move.step)} != {1}):
            y, x = move.ordered(densities[0] / abs(move.step[0]), densities[1] / abs(move.step[1]))
            photo |= {_Y_RESOLUTION: Tag.of(RATIONAL, y), _X_RESOLUTION: Tag.of(RATIONAL, x)}
        # Photogrammetry takes the focal length in pixels from this and the image's size.
        if equivalent := _positive(photo.get(_FOCAL_LENGTH_35MM)):
            narrowing = max(1, math.hypot(*framed) / math.hypot(*move.extent))
            photo[_FOCAL_LENGTH_35MM] = Tag.of(SHORT, min(round(equivalent * narrowing), _MOST_SHORT))
        for code in photo.keys() & _SUBJECT_PLACES:
            if subject := _moved_subject(photo.pop(code).numbers, move):
                photo[code] = Tag.of(SHORT, subject)
        return self._replace(photo=photo)

    def readable(self) -> dict[str, Any]:
        """By the tags' names, for a record."""
        from PIL.ExifTags import GPSTAGS, TAGS

        return {
            names.get(code, str(code)): _plain(tag)
            for tags, names in zip(self, (TAGS, TAGS, GPSTAGS), strict=True)
            for code, tag in tags.items()
        }

    def as_text(self) -> str:
        """Exactly, for `of_text`."""
        return json.dumps([[(code, tag.kind, tag.data.hex()) for code, tag in tags.items()] for tags in self])

    @classmethod
    def of_text(cls, text: str) -> "Exif":
        return cls(
            *(
                {code: Tag(kind, bytes.fromhex(data)) for code, kind, data in tags}
                for tags in json.loads(text)
            )
        )

    @property
    def _time(self) -> str | None:
        taken, fraction, offset = (
            self.photo[code].text if code in self.photo else ""
            for code in (TAKEN, TAKEN_FRACTION, TAKEN_OFFSET)
        )
        fraction = f".{fraction}" if re.fullmatch("[0-9]+", fraction) else ""
        offset = offset if re.fullmatch(r"[+-][01][0-9]:[0-5][0-9]", offset) else ""
        with contextlib.suppress(ValueError):  # a camera whose clock is unset writes blanks or zeros
            date, clock = re.split("[ T]", taken[:19])
            return datetime.fromisoformat(
                f"{re.sub('[:/.]', '-', date)}T{clock}{fraction}{offset}"
            ).isoformat()
        return None


def _positive(tag: Tag | None) -> float | None:
    """Its first number, if that is 0 or more."""
    numbers = tag.numbers if tag and tag.kind != ASCII else []
    return numbers[0] if numbers and 0 <= numbers[0] < math.inf else None


def _time_tags(time: datetime) -> Tags:
    texts = {
        TAKEN: time.isoformat(" ")[:19].replace("-", ":"),
        TAKEN_FRACTION: f"{time.microsecond:06d}".rstrip("0").ljust(2, "0"),
    }
    if time.tzinfo:
        texts[TAKEN_OFFSET] = time.isoformat(timespec="seconds")[19:25]
    return {code: Tag.of(ASCII, text) for code, text in texts.items()}


def _moved_subject(numbers: list[float], move: Move) -> list[int] | None:
    """A centre, perhaps followed by a diameter, or by a width and a height. None if it has been cut off."""
    if not 2 <= len(numbers) <= 4 or not all(0 <= one <= _MOST_SHORT for one in numbers):
        return None
    x, y = move.point(numbers[0] + 0.5, numbers[1] + 0.5)
    sizes = [size / abs(step) for size, step in zip(numbers[2:], move.step[::-1], strict=False)]
    inside = 0 <= y < move.after[0] and 0 <= x < move.after[1]
    return (
        [min(int(one), _MOST_SHORT) for one in (x, y, *sizes[:: -1 if move.swapped else 1])]
        if inside
        else None
    )


def _plain(tag: Tag) -> Any:
    if tag.kind == ASCII or (tag.kind == UNDEFINED and re.fullmatch(rb"[ -~]+", tag.data)):
        return tag.text
    if tag.kind == UNDEFINED and tag.length > 4:
        return {"base64": base64.b64encode(tag.data).decode()}
    numbers = [number if math.isfinite(number) else None for number in tag.numbers]
    return numbers[0] if len(numbers) == 1 else numbers
