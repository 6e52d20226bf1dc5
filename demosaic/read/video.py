"""Uncompressed and lossless video, through PyAV. A frame is known by its timestamp, and decoded whole."""

import contextlib
import itertools
import re
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Any

import numpy as np

from demosaic.core import limits
from demosaic.core.axes import TIME, counted, parse_date, seconds_since, without_single_axes
from demosaic.core.cfa import parse_pattern
from demosaic.core.errors import UnusableFile, import_extra
from demosaic.core.info import Axis, ImageInfo
from demosaic.read.byte_ranges import open_file
from demosaic.read.faults import check_decodable, damaged, decoding, truncated, unsupported
from demosaic.read.source import Probe, Source, plain_info
from demosaic.storage.location import Location

# Left to choose, FFmpeg would also follow playlists to other files and hosts.
_DEMUXERS = {
    b"RIFF": "avi",
    b"\x1aE\xdf\xa3": "matroska",
    b"nut/": "nut",
}  # by their starts; any other is QuickTime's
_LOSSLESS_SETTINGS = re.compile(
    rb"x264 - core[ -~]* qp=0\b|x265 \(build[ -~]* lossless\b"
)  # as they record them
_PLAIN = re.compile(r"(gray|bayer_(?P<pattern>[rgb]{4})|yuv[aj]?4\d\dp)(8|9|1\d)?(le|be)?")
_RUN_BYTES, _LONGEST_RUN_BYTES = 1 << 25, 1 << 28  # of frames that are decoded together
_REVERSED = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))
_REMEDY = "Lossy compression mixes a mosaic's colours. Record it uncompressed, as FFV1, or as SER."


@dataclass(frozen=True, kw_only=True)
class VideoSource(Source):
    windowed: bool = False
    demuxer: str
    has_checksums: bool
    stamps: np.ndarray = field(compare=False)  # of each frame, in order
    key_stamps: np.ndarray = field(compare=False)  # of those that can be decoded alone

    def read(self, frame: int, rows: slice, columns: slice) -> np.ndarray:
        return self.read_frames(range(frame, frame + 1), rows, columns)[0]

    def read_frames(self, frames: range, rows: slice, columns: slice) -> np.ndarray:
        shape = (rows.stop - rows.start, columns.stop - columns.start, *[self.channels] * (self.channels > 1))
        stack, done = np.empty((len(frames), *shape), self.dtype), 0
        with (
            decoding(self.location, self.format),
            _opened(self.location, self.demuxer) as (container, stream),
        ):
            first = self.stamps[frames.start]
            key = self.key_stamps[max(0, np.searchsorted(self.key_stamps, first, "right") - 1)]
            if key > self.stamps[0]:
                if stream.codec_context.pix_fmt == "pal8":  # whose palette comes with the first frame alone
                    next(container.decode(stream))
                container.seek(int(key), stream=stream)
            for picture in self._pictures(container, stream):
                if picture.pts < self.stamps[frames[done]]:
                    continue
                if picture.pts > self.stamps[frames[done]] or picture.is_corrupt:
                    break
                stack[done] = self._checked(_samples(self.location, picture))[rows, columns]
                if (done := done + 1) == len(frames):
                    return stack
        raise damaged(self.location, self.format, f"frame {frames[done]} cannot be decoded")

    def _pictures(self, container: Any, stream: Any) -> Iterator[Any]:
        for packet in container.demux(stream):
            if self.has_checksums and not _is_sealed(packet):  # FFmpeg would copy from the frame before
                raise damaged(self.location, self.format, "a frame fails its checksum")
            yield from packet.decode()

    def _checked(self, pixels: np.ndarray) -> np.ndarray:
        if pixels.ndim == 2 and self.channels == 3:  # a palette of greys, after one of colours
            pixels = np.dstack([pixels] * 3)
        if (pixels.shape[:2], pixels.dtype, pixels.ndim == 3) != (
            self.info.shape,
            self.dtype,
            self.channels > 1,
        ):
            raise UnusableFile(
                f"The frames of {self.location} change in size or type. Split it where they do."
            )
        return pixels


@contextlib.contextmanager
def _opened(location: Location, demuxer: str) -> Iterator[tuple[Any, Any]]:
    av = import_extra("av", "video", f"Reading the video {location}")
    options = {"max_pixels": str(limits.DECODED_PIXELS), "err_detect": "crccheck+explode"}
    try:
        with (
            open_file(location) as file,
            av.open(file, format=demuxer, options=options, metadata_errors="replace") as container,
        ):
            if not container.streams.video:
                raise UnusableFile(f"{location} holds no video. Leave it out.")
            stream = container.streams.best("video") or container.streams.video[0]
            if stream.codec_context is None:
                raise unsupported(location, "a video", "a compression that FFmpeg does not know", _REMEDY)
            stream.codec_context.options, stream.codec_context.thread_count = options, 1
            yield container, stream
    except av.FFmpegError as error:  # some of which pass for faults of the storage, or of memory
        raise damaged(location, "video", error.strerror) from error


def open_video(probe: Probe) -> Source:
    location = probe.location
    demuxer = _DEMUXERS.get(probe.head[:4], "mov")
    if demuxer == "avi" and probe.size < (stated := 8 + int.from_bytes(probe.head[4:8], "little")) < 2**32:
        raise truncated(location, probe.size, stated)
    with _opened(location, demuxer) as (container, stream):
        check_decodable(location, stream.codec_context.width * stream.codec_context.height, "frame")
        packets = [packet for packet in itertools.islice(container.demux(stream), 3) if packet.size]
        _check_lossless(location, stream.codec_context, packets)
        has_checksums = stream.codec_context.name == "ffv1" and any(map(_is_sealed, packets))
    with _opened(location, demuxer) as (container, stream):
        if (first := next(container.decode(stream), None)) is None:
            raise damaged(location, "video", "it has no frame that can be decoded")
        info = _described(location, first)
    with _opened(location, demuxer) as (container, stream):
        stamps, key_stamps = _index(probe, demuxer, container, stream)
        info = replace(info, axes=(_times(container, stream, stamps),)).noted(
            *_doubts(location, container, stream, stamps)
        )
    run = max(1, _RUN_BYTES // (info.shape[0] * info.shape[1] * info.bytes_per_pixel))
    group = int(np.searchsorted(stamps, key_stamps[1])) if len(key_stamps) > 1 else len(stamps)
    if group > 1:  # each run should start at a key frame
        run = max(run - run % group, min(group, run * _LONGEST_RUN_BYTES // _RUN_BYTES))
    return VideoSource(
        location=location,
        format="video",
        info=without_single_axes(info),
        chunks=info.shape,
        chunk_frames=min(run, len(stamps)),
        demuxer=demuxer,
        has_checksums=has_checksums,
        stamps=stamps,
        key_stamps=key_stamps,
    )


def _is_sealed(packet: Any) -> bool:
    """Whether each slice of FFV1 ends with its CRC, which is zlib's with the bits of each byte reversed."""
    return zlib.crc32(bytes(packet).translate(_REVERSED), 0xFFFFFFFF) == 0xFFFFFFFF if packet.size else True


def _check_lossless(location: Location, context: Any, packets: list[Any]) -> None:
    if context.codec.lossless and not context.codec.lossy:
        return
    start = (context.extradata or b"") + b"".join(map(bytes, packets[:1]))
    is_unpacked = context.name in ("v210", "r210", "r10k", "v410")
    if not (is_unpacked or _LOSSLESS_SETTINGS.search(start)):
        raise unsupported(location, "a video", f"the compression {context.codec.long_name}", _REMEDY)


def _index(probe: Probe, demuxer: str, container: Any, stream: Any) -> tuple[np.ndarray, np.ndarray]:
    """The timestamps of all frames, and of the key frames. Without a whole index, it reads the whole file."""
    entries = stream.index_entries
    if demuxer == "avi" and 0 < len(entries) == stream.frames <= limits.FRAMES:
        if probe.size < (end := entries[-1].pos + entries[-1].size):
            raise truncated(probe.location, probe.size, end)
        frames: Iterator[tuple[Any, bool]] = ((one.timestamp, one.is_keyframe) for one in entries)
    else:
        frames = _packets(probe.location, container, stream)
    listed = np.fromiter(itertools.islice(frames, limits.FRAMES + 1), [("stamp", "i8"), ("is_key", "?")])
    stamps = np.unique(listed["stamp"])
    if len(stamps) < max(1, len(listed)):
        raise damaged(probe.location, "video", "two of its frames have the same time")
    return stamps, np.unique(np.append(listed["stamp"][listed["is_key"]], stamps[0]))


def _packets(location: Location, container: Any, stream: Any) -> Iterator[tuple[Any, bool]]:
    for packet in container.demux(stream):
        if packet.size and not packet.is_discard:
            if packet.is_corrupt or packet.pts is None:
                raise damaged(location, "video", "a frame is cut short, or has no time")
            yield packet.pts, packet.is_keyframe


def _times(container: Any, stream: Any, stamps: np.ndarray) -> Axis:
    """Matroska rounds times to milliseconds, which would make a steady rate look uneven."""
    tick, rate = stream.time_base, stream.average_rate or stream.guessed_rate
    seconds = stamps * float(tick.numerator) / tick.denominator
    if rate and tick < Fraction(1, 2) / rate:
        steady = seconds[0] + np.arange(len(stamps)) * float(rate.denominator) / rate.numerator
        seconds = steady if np.abs(steady - seconds).max() <= 0.51 * float(tick) else seconds
    return counted(TIME, seconds, seconds_since(parse_date(container.metadata.get("creation_time", ""))))


def _doubts(location: Location, container: Any, stream: Any, stamps: np.ndarray) -> Iterator[str]:
    if (count := len(container.streams.video)) > 1:
        yield f"Only stream {stream.index} of its {count} video streams is read."
    if container.format.name == "avi":
        if (lost := stream.frames - len(stamps)) > 0:
            yield f"{lost:,} of its {stream.frames:,} frames were dropped. The rest keep their times."
    elif container.duration and len(container.streams) == 1:
        interval = np.diff(stamps).max(initial=0) * stream.time_base or 1 / (stream.guessed_rate or 1)
        held, stated = float((stamps[-1] - stamps[0]) * stream.time_base), container.duration / 1e6
        is_short = stated - float(stamps[0] * stream.time_base) > held + 1.5 * interval + 0.002
        if len(stamps) < stream.frames if stream.frames else is_short:
            raise damaged(location, "video", f"it is truncated, after {held:g} of its {stated:g} seconds")


def _described(location: Location, picture: Any) -> ImageInfo:
    pixels, format = _samples(location, picture), picture.format
    info = plain_info(picture.height, picture.width, pixels.dtype, channels=1 if pixels.ndim == 2 else 3)
    if (match := _PLAIN.fullmatch(format.name)) and match["pattern"]:
        return info.told(f"the pixel format {format.name}", pattern=parse_pattern(match["pattern"]))
    if 8 < (bits := format.components[0].bits) < 16:
        info = info.told(f"the pixel format {format.name}", white_level=2.0**bits - 1)
    if (
        not (format.is_rgb or format.has_palette or format.name.startswith(("gray", "yuvj")))
        and picture.color_range != 2
    ):
        return info.noted(
            "Its luma is taken as stored. If that was scaled to video's range, give both levels."
        )
    return info


def _samples(location: Location, picture: Any) -> np.ndarray:
    """(y, x), or (y, x, 3) for red, green and blue. No value is scaled."""
    format = picture.format
    bits = format.components[0].bits if not format.is_bayer else format.bits_per_pixel
    if format.has_palette:
        picture = _converted(picture, format.name)
        palette = np.frombuffer(picture.planes[1], "=u4")[:256, np.newaxis] >> [16, 8, 0] & 255
        is_grey = (palette == palette[:, :1]).all()
        return palette.astype("u1")[:, 0 if is_grey else slice(None)][_plane(picture, 0, 8)]
    if format.is_rgb and not format.is_bayer and bits in (8, 9, 10, 12, 14, 16):
        picture = _converted(picture, "gbrp" if bits == 8 else f"gbrp{bits}le")
        return np.dstack([_plane(picture, index, bits) for index in (2, 0, 1)])
    name = {"yuyv422": "yuv422p", "uyvy422": "yuv422p", "nv12": "yuv420p"}.get(format.name, format.name)
    if not _PLAIN.fullmatch(name):
        raise unsupported(location, "a video", f"the pixel format {format.name}", "Save it as grey.")
    picture = _converted(picture, name)
    for index in (1, 2) if name.startswith("yuv") else ():
        chroma, grey = _plane(picture, index, bits), 1 << bits - 1
        if max(grey - int(chroma.min()), int(chroma.max()) - grey) > 1 << bits - 8:  # more than rounding
            raise UnusableFile(f"{location} is in colour, already demosaicked. Give the mosaic.")
    return _plane(picture, 0, bits)


def _converted(picture: Any, format: str) -> Any:
    """FFmpeg gives a frame that is stored bottom up a negative stride, which a copy mends."""
    if picture.planes[0].line_size > 0:
        return picture if picture.format.name == format else picture.reformat(format=format)

    import av

    graph: Any = av.filter.Graph()
    start = graph.add_buffer(
        width=picture.width, height=picture.height, format=picture.format, time_base=Fraction(1)
    )
    graph.link_nodes(start, graph.add("copy"), graph.add("buffersink")).configure()
    graph.push(picture)
    return graph.pull().reformat(format=format)


def _plane(picture: Any, index: int, bits: int) -> np.ndarray:
    plane, stored = (
        picture.planes[index],
        np.dtype("u1" if bits <= 8 else ">u2" if picture.format.is_big_endian else "<u2"),
    )
    rows = np.ndarray((plane.height, plane.width), stored, plane, strides=(plane.line_size, stored.itemsize))
    return rows.astype(stored.name)
