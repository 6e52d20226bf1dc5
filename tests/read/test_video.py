"""Lossless video, made with FFmpeg's own encoders or byte by byte."""

import pickle
import struct
import sys
from fractions import Fraction

import av
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import demosaic
from demosaic.core.errors import DemosaicError, UnusableFile
from demosaic.read.readers import open_source
from demosaic.storage.location import Location
from tests.support.forms import noise
from tests.support.fuzzing import fuzz, refusals
from tests.support.images import planes_of

BYTES = noise(30, 34, 46, bits=8).astype("u1")
WORDS = noise(30, 34, 46, bits=12)


def opened(path):
    return pickle.loads(pickle.dumps(open_source(Location.of(path))))


def picture_of(mosaic, format):
    if format in ("bgr24", "bgr0", "gbrp"):
        return av.VideoFrame.from_ndarray(np.dstack([mosaic] * 3), "rgb24").reformat(format=format)
    picture = av.VideoFrame(*mosaic.shape[::-1], format)
    stored = mosaic.dtype.newbyteorder(">" if format.endswith("be") else "<")
    for index, plane in enumerate(picture.planes):
        rows = np.full((plane.height, plane.line_size // stored.itemsize), 128, stored)
        rows[0, 0] -= 1  # as a conversion from grey may round it
        if index == 0:
            rows[:, : plane.width] = mosaic
        plane.update(rows.tobytes())
    return picture


def write_video(path, frames, codec, format, stamps=None, rate=25, options=None, **metadata):
    with av.open(str(path), "w") as container:
        container.metadata.update(metadata)
        stream = container.add_stream(codec, rate, options)
        stream.height, stream.width, stream.pix_fmt = *frames[0].shape, format
        for index, frame in enumerate(frames):
            picture = picture_of(frame, format)
            picture.pts, picture.time_base = stamps[index] if stamps else index, 1 / Fraction(rate)
            container.mux(stream.encode(picture))
        container.mux(stream.encode())
    return path


def bitmap_avi(frames, palette=range(256), size=None):
    """As planetary capture programs write it: 8 bits with a palette, rows padded and bottom up, no index."""

    def chunk(name, data):
        return name + struct.pack("<I", len(data)) + data

    count, (height, width) = len(frames), size or frames[0].shape
    main = chunk(b"avih", struct.pack("<10I16x", 8000, 0, 0, 0, count, 0, 1, 0, width, height))
    stream = chunk(b"strh", struct.pack("<8s12x4I20x", b"vidsDIB ", 1, 125, 0, count))
    bitmap = struct.pack("<3I2H16x2I", 40, width, height, 1, 8, 256, 0)
    stream += chunk(b"strf", bitmap + b"".join(bytes([grey] * 3 + [0]) for grey in palette))
    rows = (np.pad(frame[::-1], ((0, 0), (0, -frame.shape[1] % 4))) for frame in frames)
    movie = chunk(b"LIST", b"movi" + b"".join(chunk(b"00db", one.tobytes()) for one in rows))
    return chunk(b"RIFF", b"AVI " + chunk(b"LIST", b"hdrl" + main + chunk(b"LIST", b"strl" + stream)) + movie)


KINDS = [
    ("avi", "rawvideo", "gray", BYTES, None),
    ("avi", "rawvideo", "bgr24", BYTES, None),
    ("avi", "rawvideo", "yuv420p", BYTES, None),
    ("avi", "ffv1", "gray16le", WORDS, None),
    ("avi", "utvideo", "gbrp", BYTES, None),
    ("avi", "ffvhuff", "gray", BYTES, None),
    ("mkv", "ffv1", "gray12le", WORDS, {"level": "3"}),
    ("mkv", "ffv1", "bgr0", BYTES, None),
    ("mov", "png", "gray16be", WORDS, None),
    ("mov", "qtrle", "gray", BYTES[..., :44], None),
    ("mp4", "libx264", "yuv420p", BYTES, {"qp": "0", "g": "7"}),
    ("mp4", "libx265", "gray", BYTES, {"x265-params": "lossless=1:log-level=none:keyint=9:pools=none"}),
    ("nut", "rawvideo", "gray16le", WORDS, None),
]


@pytest.mark.parametrize(
    ("suffix", "codec", "format", "frames", "options"), KINDS, ids=lambda one: str(one)[:9]
)
def test_each_frame_is_exact_from_anywhere(tmp_path, suffix, codec, format, frames, options):
    source = opened(write_video(tmp_path / f"a.{suffix}", frames, codec, format, options=options))
    assert_array_equal(source.read_frames(range(30), *source.info.bounds.slices), frames, strict=True)
    for frame in (29, 13, 8, 17):
        assert_array_equal(source.read(frame, slice(3, 20), slice(5, 9)), frames[frame, 3:20, 5:9])
    (time,) = source.info.axes
    assert (time.name, time.unit, time.step) == ("t", "s", 0.04)
    assert source.sensor.white_level == (4095 if format == "gray12le" else None)


@pytest.mark.parametrize(("format", "frames"), [("bayer_gbrg8", BYTES), ("bayer_gbrg16le", WORDS)])
def test_a_bayer_format_gives_the_pattern(tmp_path, format, frames):
    source = opened(write_video(tmp_path / "a.nut", frames[:3], "rawvideo", format))
    assert source.sensor.pattern == "GBRG"
    assert_array_equal(source.read_frame(2), frames[2], strict=True)


def test_a_bitmap_is_turned_upright_and_takes_its_palette(tmp_path):
    (tmp_path / "a.avi").write_bytes(bitmap_avi(BYTES[:5], range(255, -1, -1)))
    source = opened(tmp_path / "a.avi")
    assert (source.frames, source.info.axes[0].step) == (5, 0.008)
    for frame in (4, 0, 2):
        assert_array_equal(source.read_frame(frame), 255 - BYTES[frame])


@pytest.mark.parametrize("suffix", ["avi", "mkv"])
def test_frames_keep_their_times_when_others_were_dropped(tmp_path, suffix):
    source = opened(write_video(tmp_path / f"a.{suffix}", BYTES[:4], "ffv1", "gray", stamps=[0, 1, 2, 5]))
    assert_allclose(source.info.axes[0].coordinates, [0, 0.04, 0.08, 0.2])
    assert_array_equal(source.read_frame(3), BYTES[3])


def test_a_video_converts_with_its_times(tmp_path, web):
    started = {"creation_time": "2025-03-04T05:06:07.5Z"}
    write_video(tmp_path / "a.mkv", WORDS[:6], "ffv1", "gray12le", rate=30, **started)
    metrics = demosaic.convert(f"{web.url}/a.mkv", tmp_path / "out.zarr", pattern="RGGB", method="bilinear")
    assert_array_equal(
        planes_of(tmp_path / "out.zarr"), demosaic.demosaic(WORDS[:6], "RGGB", "bilinear", channel_axis=1)
    )
    assert_allclose(metrics["frame_seconds"], np.arange(6) / 30)
    assert metrics["frame_time"].values[3] == np.datetime64("2025-03-04T05:06:07.6")


@pytest.mark.parametrize(
    ("codec", "format", "named"), [("mjpeg", "yuvj420p", "JPEG"), ("libx264", "yuv420p", "H.264")]
)
def test_lossy_video_is_refused_by_name(tmp_path, codec, format, named):
    with pytest.raises(UnusableFile, match=f"{named}.*Record it uncompressed") as refusal:
        opened(write_video(tmp_path / "a.mov", BYTES[:3], codec, format))
    assert "damaged" not in str(refusal.value)


def test_colour_video_is_refused(tmp_path):
    with av.open(str(tmp_path / "a.mkv"), "w") as container:
        stream = container.add_stream("ffv1", 25, height=34, width=46, pix_fmt="yuv444p")
        container.mux(
            stream.encode(av.VideoFrame.from_ndarray(np.dstack(BYTES[:3]), "rgb24")) + stream.encode()
        )
    with pytest.raises(UnusableFile, match="already demosaicked"):
        opened(tmp_path / "a.mkv")


@pytest.mark.parametrize("suffix", ["avi", "mkv", "mov"])
def test_a_truncated_video_is_refused(tmp_path, suffix):
    path = write_video(tmp_path / f"a.{suffix}", BYTES, "png" if suffix == "mov" else "ffv1", "gray")
    path.write_bytes(path.read_bytes()[:30000])
    with pytest.raises(UnusableFile, match=r"truncated|damaged"):
        opened(path)


def test_a_frame_that_fails_its_checksum_is_not_patched_up(tmp_path):
    path = write_video(tmp_path / "a.mkv", BYTES[:3], "ffv1", "gray", options={"level": "3", "g": "1"})
    assert_array_equal(opened(path).read_frame(2), BYTES[2])
    data = bytearray(path.read_bytes())
    data[-700] ^= 1
    path.write_bytes(data)
    with pytest.raises(UnusableFile, match="damaged"):
        opened(path).read_frames(range(3), slice(0, 34), slice(0, 46))


def test_the_missing_extra_is_named(tmp_path, monkeypatch):
    (tmp_path / "a.avi").write_bytes(bitmap_avi(BYTES[:1]))
    monkeypatch.setitem(sys.modules, "av", None)
    with pytest.raises(DemosaicError, match=r"dask-demosaic\[video\]"):
        opened(tmp_path / "a.avi")


def test_a_vast_frame_is_refused_within_the_caps(tmp_path):
    (tmp_path / "a.avi").write_bytes(bitmap_avi(BYTES[:1], size=(30000, 30000)))
    (refusal,) = refusals(tmp_path / "a.avi")
    assert "the limit is" in refusal or "damaged" in refusal


def test_a_damaged_video_is_read_or_refused(tmp_path):
    (tmp_path / "bitmap.avi").write_bytes(bitmap_avi(BYTES[:3, :8, :10]))
    for suffix in ("avi", "mkv", "mov", "nut"):
        write_video(
            tmp_path / f"a.{suffix}", BYTES[:3, :8, :10], "png" if suffix == "mov" else "ffv1", "gray"
        )
    assert 0 < fuzz(sorted(tmp_path.iterdir()), 100) < 1
