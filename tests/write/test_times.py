"""Each frame's time reaches the image and the metrics."""

import struct

import numpy as np
import ome_types
import pytest
import tifffile
import xarray as xr
from astropy.io import fits
from astropy.time import Time
from astropy.wcs import WCS
from numpy.testing import assert_allclose, assert_array_equal

import demosaic
from demosaic.write import joined
from tests.support.described import QUICK, drone_frame, exiftool, record_in, table
from tests.support.skies import SHAPE, landscape, write_fits

pytestmark = pytest.mark.filterwarnings("ignore::astropy.wcs.FITSFixedWarning")
START = np.datetime64("2024-11-03T23:59:59.95", "us")
SECONDS = np.array([0, 0.025, 0.05, 0.3])
DATES = START + (SECONDS * 1e6).astype("m8[us]")
FRAMES = np.stack([landscape()] * 4)


def write_ser(path, dates=DATES, trailer=None):
    ticks = (dates - np.datetime64("0001-01-01", "us")).astype("<i8") * 10
    head = struct.pack("<14s7i", b"LUCAM-RECORDER", 0, 8, 0, *SHAPE[::-1], 12, len(dates))
    head += struct.pack("<40s40s40s2q", b"", b"Planet 462", b"Mak 127", ticks[0] + 36 * 10**9, ticks[0])
    path.write_bytes(head + FRAMES[: len(dates)].tobytes() + ticks.tobytes()[:trailer])
    return path


def times_in(folder, format):
    """As each format's own reader gives them."""
    if format == "fits":
        return np.array(list(fits.getdata(folder / "in.fits", "TIMES")["DATE-OBS"]), "M8[us]")
    if format == "zarr":
        return xr.open_zarr(folder / "in.zarr", consolidated=False, drop_variables=["0", "1"])["t"].values
    files = ["-a", folder / "in.tif"] if format == "tiff" else sorted(folder.glob("in.frames/*"))
    words = exiftool(
        "-q", "-s3", "-DateTimeOriginal", "-SubSecTimeOriginal", "-OffsetTimeOriginal", *files
    ).splitlines()
    dates, fractions, zones = np.reshape(words, (3, -1)) if format == "tiff" else np.reshape(words, (-1, 3)).T
    assert set(zones) == {"+00:00"}
    return np.array(
        [f"{date.replace(':', '-', 2)}.{part}" for date, part in zip(dates, fractions, strict=True)], "M8[us]"
    )


@pytest.mark.parametrize("format", ["fits", "zarr", "tiff", "png", "jpeg"])
def test_a_videos_times_reach_every_format(tmp_path, format):
    metrics = demosaic.convert(write_ser(tmp_path / "in.ser"), tmp_path / "out", format=format, **QUICK)
    assert_array_equal(times_in(tmp_path / "out", format), DATES)
    assert_array_equal(metrics["frame_time"], DATES)


def test_ome_has_the_times_too(tmp_path):
    demosaic.convert(write_ser(tmp_path / "in.ser"), tmp_path / "out.tif", **QUICK)
    (image,) = ome_types.from_tiff(tmp_path / "out.tif").images
    start = np.datetime64(image.acquisition_date.replace(tzinfo=None))
    assert_allclose(
        [(start - START) / np.timedelta64(1, "s") + one.delta_t for one in image.pixels.planes],
        SECONDS,
        0,
        1e-6,
    )


def test_even_times_are_a_fits_axis(tmp_path):
    demosaic.convert(write_ser(tmp_path / "in.ser", DATES[:3]), tmp_path / "out.fits", **QUICK)
    header = fits.getheader(tmp_path / "out.fits")
    assert_allclose((WCS(header).sub([4]).pixel_to_world(np.arange(3)) - Time(DATES[:3])).sec, 0, 0, 1e-5)
    assert (header["INSTRUME"], header["TELESCOP"], header["DATE-OBS"]) == (
        "Planet 462",
        "Mak 127",
        str(START),
    )


@pytest.mark.parametrize(("trailer", "is_noted"), [(0, False), (20, True)])
def test_a_video_without_its_times_still_has_its_start(tmp_path, trailer, is_noted):
    source = write_ser(tmp_path / "in.ser", trailer=trailer)
    notes = demosaic.convert(source, tmp_path / "out.fits", **QUICK)["notes"].values[0]
    assert (
        fits.getheader(tmp_path / "out.fits")["DATE-OBS"] == str(START) and ("cut short" in notes) == is_noted
    )


MJD = Time(DATES).mjd


@pytest.mark.parametrize(
    ("cards", "columns"),
    [
        ({}, {"FLUX": np.arange(4, dtype="i2"), "MJD": MJD}),
        ({}, {"JD": MJD + 2400000.5}),
        ({}, {"DATE-OBS": DATES.astype("S")}),
        ({"MJDREFI": 60617, "MJDREFF": 0.5}, {"TIME": 43199.95 + SECONDS}),
        ({"DATE-OBS": "2024-11-03", "TIME-OBS": "23:59:59.95"}, {"TIME": SECONDS}),
    ],
)
def test_a_cubes_table_gives_its_times(tmp_path, cards, columns):
    source = write_fits(tmp_path / "in.fits", FRAMES, table("EPOCHS", **columns), **cards)
    assert_array_equal(demosaic.open_mosaic(source)["t"], DATES)


def test_another_time_scale_is_noted_and_kept(tmp_path):
    source = write_fits(tmp_path / "in.fits", FRAMES, table("EPOCHS", MJD=MJD), TIMESYS="TDB")
    assert "in TDB" in demosaic.convert(source, tmp_path / "out.fits", **QUICK)["notes"].values[0]
    assert fits.getheader(tmp_path / "out.fits")["TIMESYS"] == "TDB"


def test_lone_frames_have_their_times_in_the_metrics(tmp_path):
    (folder := tmp_path / "in").mkdir()
    drone_frame(folder / "a.dng")
    write_fits(folder / "b.fits", landscape(), **{"DATE-OBS": str(START)})
    write_ser(folder / "c.ser", DATES[1:2])
    tifffile.imwrite(folder / "d.tif", landscape())
    metrics = demosaic.convert(folder, tmp_path / "out", pattern="RGGB", **QUICK)
    assert_array_equal(
        metrics["frame_time"], np.array(["2023-09-14T19:05:31.125", START, DATES[1], "NaT"], "M8[us]")
    )


def test_no_frames_file_grows_with_the_stack(tmp_path, monkeypatch):
    monkeypatch.setattr(joined, "_MOST_COORDINATES_EMBEDDED", 3)
    demosaic.convert(write_ser(tmp_path / "in.ser"), tmp_path / "out", format="png", **QUICK)
    records = [record_in(path) for path in sorted(tmp_path.glob("out/in.frames/*"))]
    assert [(one["frame"], "coordinates" in one["image"]["axes"][0]) for one in records[:2]] == [
        (0, True),
        (1, False),
    ]
