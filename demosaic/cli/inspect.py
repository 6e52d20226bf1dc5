"""`demosaic inspect`: what a file holds, and where each fact came from."""

import json
import sys
from typing import TYPE_CHECKING, Annotated, Any

import typer

from demosaic.cli import flags
from demosaic.cli.printing import print_facts
from demosaic.core.errors import DemosaicError
from demosaic.core.terminal import printable

if TYPE_CHECKING:
    from demosaic.core.info import Axis
    from demosaic.inputs.discovery import Entry
    from demosaic.read.source import Source

_LONGEST_SYSTEM = 60  # characters; the start of WKT has its name
_FORMAT_VERSION = 1
_ALWAYS_SHOWN = ("pattern", "black_level", "white_level")
_FACTS = (
    *_ALWAYS_SHOWN,
    *("white_balance", "camera_to_srgb", "orientation", "saturation", "baseline_exposure", "default_crop"),
)


def inspect(
    files: Annotated[
        list[str], typer.Argument(help="Mosaics. A folder, glob or CSV list gives each of its files.")
    ],
    as_json: Annotated[bool, flags.OUTPUT.flag("--json", "Print JSON, one line for each file.")] = False,
    preview: Annotated[
        str | None, flags.OUTPUT.flag("--preview", "Draw the likely patterns side by side.", "FILE.png")
    ] = None,
    pattern: flags.Pattern = None,
    black_level: flags.BlackLevel = None,
    white_level: flags.WhiteLevel = None,
    width: flags.Width = None,
    height: flags.Height = None,
    packing: flags.Packing = None,
    bits: flags.Bits = None,
    stride: flags.Stride = None,
    offset: flags.Offset = None,
    frames: flags.Frames = None,
    byte_order: flags.ByteOrder = None,
    variable: flags.Variable = None,
) -> None:
    """Show each mosaic's shape, pattern and levels, and where each came from."""
    given = {name: value for name, value in locals().items() if name not in ("files", "as_json", "preview")}
    from demosaic.inputs.search import IMAGE
    from demosaic.read.overrides import open_with_options
    from demosaic.read.survey import settle
    from demosaic.storage.location import Location
    from demosaic.write.pattern_sheet import write_pattern_sheet
    from demosaic.write.preview import check_preview

    entries, failed = _find(files)
    if preview is not None:
        check_preview(Location.of(preview))
        if len(entries) > 1:
            raise DemosaicError(f"--preview draws one mosaic, but there are {len(entries)}. Name one.")

    for entry in entries:
        try:
            source = open_with_options(entry.location, given, entry.overrides, need_pattern=False)
            source = settle(source, given)
        except DemosaicError as error:
            if len(files) == len(entries) == 1:
                raise
            print(printable(error), file=sys.stderr)
            failed = True
            continue
        facts = _describe(source, entry.overrides.get(IMAGE))
        if as_json:
            print(json.dumps(facts))
        else:
            print_facts(_rows(facts))
            print(end="" if entry is entries[-1] else "\n")
        if preview is not None:
            write_pattern_sheet(Location.of(preview), source)
            print(printable(f"Wrote {Location.of(preview)}"), file=sys.stderr)
    if failed:
        raise typer.Exit(1)


def _find(files: list[str]) -> tuple[list["Entry"], bool]:
    """The inputs, and whether any name led to none. Such a name does not keep the others from being shown."""
    from demosaic.inputs.discovery import discover, split_into_images

    entries, failed = [], False
    for file in dict.fromkeys(files):
        try:
            entries += split_into_images(discover([file], quick=True))
        except DemosaicError as error:
            if len(files) == 1:
                raise
            print(printable(error), file=sys.stderr)
            failed = True
    return entries, failed


def _describe(source: "Source", image: str | None) -> dict[str, Any]:
    sensor = source.sensor
    facts = {name: getattr(sensor, name) for name in _FACTS}
    if sensor.black_level and len(set(sensor.black_level)) == 1:
        facts["black_level"] = sensor.black_level[0]
    return {
        "format_version": _FORMAT_VERSION,
        "file": str(source.location) + f"[{image}]" * (image is not None),
        "format": source.format,
        "shape": [source.frames] * (source.frames > 1) + [source.height, source.width],
        "frames": source.frames,
        "dtype": source.dtype.name,
        "axes": [_axis(axis) for axis in source.info.axes],
        "pixel_size": source.info.pixel_size and source.info.pixel_size._asdict(),
        "capture": source.info.capture.stated,
        "geo": source.info.geo and source.info.geo.readable(),
        **{name: _plain(value) for name, value in facts.items()},
        "origins": {name: sensor.origins.get(name, "the file does not state it") for name in _FACTS},
        "read_by_window": source.windowed,
        "notes": list(source.notes),
    }


def _axis(axis: "Axis") -> dict[str, Any]:
    first, last = (axis.coordinates[0], axis.coordinates[-1]) if axis.coordinates else (None, None)
    return {
        "name": axis.name,
        "length": axis.length,
        "first": first,
        "last": last,
        "step": axis.step,
        "unit": axis.unit,
    }


def _axis_text(axis: dict[str, Any]) -> str:
    span = "" if axis["first"] is None else f", from {_text(axis['first'])} to {_text(axis['last'])}"
    step = f" by {_text(axis['step'])}" if axis["step"] else ""
    return f"{axis['name']}: {axis['length']}{span}{step} {axis['unit'] or ''}".rstrip()


def _plain(value: Any) -> Any:
    if isinstance(value, tuple):
        return [_plain(one) for one in value]
    return int(value) if isinstance(value, float) and value.is_integer() and abs(value) < 2**53 else value


def _rows(facts: dict[str, Any]) -> list[tuple[str, str]]:
    rows = {
        "file": facts["file"],
        "format": f"{facts['format']}, {'read by window' if facts['read_by_window'] else 'decoded whole'}",
        "shape": " x ".join(map(str, facts["shape"]))
        + f" ({'frames, ' * (facts['frames'] > 1)}rows, columns)",
        "dtype": facts["dtype"],
    }
    if any(axis["name"] != "t" or axis["first"] is not None for axis in facts["axes"]):
        rows["axes"] = "; ".join(map(_axis_text, facts["axes"]))
    if size := facts["pixel_size"]:
        rows["pixel_size"] = f"{_text(size['y'])} x {_text(size['x'])} {size['unit'] or ''}".rstrip()
    if facts["capture"]:
        rows["capture"] = ", ".join(f"{name} {_text(value, 9)}" for name, value in facts["capture"].items())
    if place := facts["geo"]:
        transform = f", transform {_text(place['transform'], 12)}" if "transform" in place else ""
        rows["place"] = place.get("crs", "no named coordinate system")[:_LONGEST_SYSTEM] + transform
    for name in _FACTS:
        if facts[name] is not None:
            rows[name] = f"{_text(facts[name])}, from {facts['origins'][name]}"
        elif name in _ALWAYS_SHOWN:
            rows[name] = f"unknown: {facts['origins'][name]}"
    named = [(name.replace("_", " "), text) for name, text in rows.items()]
    return [*named, *(("note", note) for note in facts["notes"])]


def _text(value: Any, digits: int = 5) -> str:
    if isinstance(value, list):
        return f"[{' '.join(_text(one, digits) for one in value)}]"
    return f"{value:.{digits}g}" if isinstance(value, float) else str(value)
