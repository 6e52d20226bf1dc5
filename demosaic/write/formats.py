"""The list of formats that are written."""

from demosaic.write.fits import FitsSink
from demosaic.write.jpeg import JpegSink
from demosaic.write.ome_zarr import ZarrSink
from demosaic.write.png import PngSink
from demosaic.write.sink import Sink
from demosaic.write.tiff import TiffSink

SINKS: dict[str, type[Sink]] = {sink.name: sink for sink in (ZarrSink, TiffSink, PngSink, JpegSink, FitsSink)}


def format_named(name: str) -> str | None:
    """The format that a file's name calls for."""
    return next((sink.name for sink in SINKS.values() if name.lower().endswith(sink.suffixes)), None)


def written_suffixes() -> list[str]:
    return [suffix for sink in SINKS.values() for suffix in sink.suffixes]
