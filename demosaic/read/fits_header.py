"""FITS headers: their cards, and what those say of the sensor.

They are parsed here because astropy takes longer to import, and to parse one, than a small frame takes to
demosaic.
"""

import math
import re
from dataclasses import replace
from typing import IO, Any

from demosaic.core import limits
from demosaic.core.capture import Capture
from demosaic.core.cfa import CFA, parse_pattern
from demosaic.core.errors import DemosaicError
from demosaic.core.fits_cards import CARD, Values, card_of, cards_of, key_of, number_in, values_of
from demosaic.core.fits_extension import BLOCK
from demosaic.core.fits_values import is_gain, is_in_counts, is_read_noise
from demosaic.core.info import ImageInfo
from demosaic.core.noise_profile import NoiseProfile
from demosaic.core.orientation import UPRIGHT
from demosaic.core.sensor import Sensor, cell_levels
from demosaic.read.faults import damaged
from demosaic.read.fits_times import start_of
from demosaic.storage.location import Location

PATTERN_KEYS = ("BAYERPAT", "COLORTYP")
X_OFFSET_KEYS, Y_OFFSET_KEYS = ("XBAYROFF", "BAYOFFX"), ("YBAYROFF", "BAYOFFY")
_BLACK_KEYS = ("BLKLEVEL", "PEDESTAL")  # calibration replaces the first with the second
STATED_BLACKS = tuple(f"the FITS keyword {key}" for key in _BLACK_KEYS)  # as origins
FLIPPED_VERTICALLY = 4  # as an Exif orientation
# By field of `Capture`. The first is the key that is written.
CAPTURE_KEYS = {
    "model": ("INSTRUME",),
    "optics": ("TELESCOP",),
    "observer": ("OBSERVER",),
    "exposure": ("EXPTIME", "EXPOSURE"),
    "iso": ("ISOSPEED", "ISO"),
    "f_number": ("FOCRATIO",),
    "focal_length": ("FOCALLEN",),
    "latitude": ("SITELAT", "OBSGEO-B"),
    "longitude": ("SITELONG", "OBSGEO-L"),
    "altitude": ("SITEELEV", "OBSGEO-H"),
}
_FAMILIES = ("CMYG", "CYGM", "CYMG", "XTRANS", "X-TRANS")  # names that may not give the phase
_SEXAGESIMAL = re.compile(r"\s*([+-]?)(\d+)[ :](\d+)[ :](\d+\.?\d*)")
_UNPRINTABLE = re.compile(r"[^ -~]")


def read_header(location: Location, file: IO[bytes]) -> str:
    """The header at the file's position, which is left at the start of its data."""
    blocks = []
    for _ in range(limits.FITS_HEADER_BYTES // BLOCK):
        block = file.read(BLOCK)
        if len(block) < BLOCK:
            raise damaged(location, "FITS", "it is truncated within a header")
        end = next((at for at in range(0, BLOCK, CARD) if block[at : at + 8].rstrip(b" \0") == b"END"), None)
        blocks.append(block[:end])
        if end is not None:
            return _UNPRINTABLE.sub(" ", b"".join(blocks).decode("latin-1"))
    raise damaged(location, "FITS", f"a header has no END in its first {limits.FITS_HEADER_BYTES:,} bytes")


def with_header(location: Location, info: ImageInfo, header: str) -> ImageInfo:
    """With the cards, and what they say of the sensor and the capture."""
    values = values_of(header)
    sensor, notes = sensor_of(location, values, info.shape[0])
    sensor = _with_noise(sensor, header)
    return replace(info, sensor=sensor, capture=capture_of(values), fits_cards=header).noted(*notes)


def _with_noise(sensor: Sensor, header: str) -> Sensor:
    """Read noise is in electrons, unless its comment says that it is in counts."""
    cards = [card for card in cards_of(header) if is_gain(card) or is_read_noise(card)]
    stated = {card: value for card in cards if (value := number_in(card) or 0) > 0}
    gain = min(filter(is_gain, stated), key=lambda card: key_of(card) == "GAIN", default=None)
    if gain is None:
        return sensor
    sigma, origin = 0.0, f"the FITS keyword {key_of(gain)}"
    if read := next(filter(is_read_noise, stated), None):
        sigma = stated[read] / (1 if is_in_counts(read) else stated[gain])
        origin = f"the FITS keywords {key_of(gain)} and {key_of(read)}"
    return sensor.told(origin, noise_profile=NoiseProfile(sigma, 1 / stated[gain]))


def capture_of(values: Values) -> Capture:
    facts: dict[str, Any] = {}
    for name, keys in CAPTURE_KEYS.items():
        value = next((values[key] for key in keys if key in values), "")
        if name in ("model", "optics", "observer"):
            facts[name] = str(value).strip() or None
        elif match := _SEXAGESIMAL.match(str(value)):
            facts[name] = float(f"{match[1]}1") * sum(float(match[2 + k]) / 60**k for k in range(3))
        elif (stated := _as_number(value)) is not None:
            facts[name] = stated if stated > 0 or name in ("latitude", "longitude", "altitude") else None
    if 180 < (facts.get("longitude") or 0) <= 360:
        facts["longitude"] -= 360
    north, east = (math.nan if facts.get(name) is None else facts[name] for name in ("latitude", "longitude"))
    if not (abs(north) <= 90 and abs(east) <= 180):
        facts |= {"latitude": None, "longitude": None}
    return Capture(start_of(values), **facts)


def _as_number(value: str | float) -> float | None:
    return number_in(card_of("", value))


def number(location: Location, values: Values, key: str, default: float | None = None) -> float:
    value = values.get(key, default)
    if value is None or (found := _as_number(value)) is None:
        raise damaged(location, "FITS", f"{key} is {'missing' if value is None else repr(value)}")
    return found


def binning_of(header: str) -> str | None:
    """The keyword, with its value, that says that the pixels are binned."""
    values = values_of(header) if "BIN" in header else {}
    stated = ((key, values.get(key)) for key in ("XBINNING", "YBINNING", "CCDXBIN", "CCDYBIN", "BINNING"))
    return next((f"{key}={value:g}" for key, value in stated if isinstance(value, float) and value > 1), None)


def sensor_of(location: Location, values: Values, height: int) -> tuple[Sensor, tuple[str, ...]]:
    """The pattern of the first stored row: BAYERPAT, then the row order, then the offsets, as in Siril."""
    sensor, notes = Sensor(), []
    bottom_up = str(values.get("ROWORDER", "")).strip().upper() == "BOTTOM-UP"
    if bottom_up:
        sensor = sensor.told("ROWORDER=BOTTOM-UP", orientation=FLIPPED_VERTICALLY)
    if isinstance(white := values.get("SATURATE"), float) and 0 < white < math.inf:
        sensor = sensor.told("the FITS keyword SATURATE", white_level=white)
    top = sensor.white_level or (255 if values.get("BITPIX") == 8 else math.inf)
    for name, origin in zip(_BLACK_KEYS, STATED_BLACKS, strict=True):
        # Programs differ on the sign of PEDESTAL, and write 0 when they have added none.
        if isinstance(black := values.get(name), float) and 0 < abs(black) < top:
            sensor = sensor.told(origin, black_level=cell_levels(abs(black)))

    key = next((key for key in PATTERN_KEYS if key in values), "")
    stated = str(values.get(key, "")).strip().upper()
    if (pattern := _pattern_of(stated)) is None:
        reason = f"its {key} is {stated!r}" if stated else "it has no BAYERPAT, so it may be monochrome"
        return replace(sensor, origins={**sensor.origins, "pattern": reason}), ()

    reasons, shift = [f"{key}={stated}"], []
    if bottom_up:
        reasons.append(f"ROWORDER=BOTTOM-UP over {height} rows")
    for keys in (Y_OFFSET_KEYS, X_OFFSET_KEYS):
        name = next((name for name in keys if values.get(name, "") != ""), keys[0])
        shift.append(int(number(location, values, name, 0)) if values.get(name) else 0)
        if shift[-1]:
            reasons.append(f"{name}={shift[-1]}")
    if stated in _FAMILIES:
        notes.append(f"{key}={stated} is read as {pattern}, but it may name only the kind of sensor.")
    if pattern.is_bayer and re.search(
        r"\bX-(T|E|H|S|PRO)\d{1,2}\b|\bX100[STFV]", str(values.get("INSTRUME", "")).upper()
    ):
        notes.append(f"The camera {values['INSTRUME']} has an X-Trans sensor, whatever {key} says.")
    pattern = pattern.shifted(*shift).turned(FLIPPED_VERTICALLY if bottom_up else UPRIGHT, (height, 0))
    return sensor.told("the FITS header: " + ", ".join(reasons), pattern=pattern), tuple(notes)


def _pattern_of(stated: str) -> CFA | None:
    try:
        return parse_pattern(stated)
    except DemosaicError:  # an option may still give it
        return None
