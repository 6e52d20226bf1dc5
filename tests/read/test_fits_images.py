"""Every image of a FITS file is read, each under its own header."""

import gzip
import os
from unittest import mock

import numpy as np
import pytest
from astropy.io import fits
from numpy.testing import assert_array_equal

import demosaic
from demosaic import DemosaicError
from demosaic.core import limits
from demosaic.read import fits_units
from tests.support.described import QUICK, SKY, table
from tests.support.skies import SHAPE, landscape, write_fits

STARTS = [f"2024-03-01T22:{minute}:00" for minute in (10, 11, 15)]


def extension(data, name=None, kind=fits.ImageHDU, **cards):
    return kind(data, fits.Header(cards), name=name)


def expected(mosaic, pattern="RGGB"):
    return demosaic.demosaic(mosaic, pattern, "malvar", channel_axis=0)


def series(path, kind=fits.ImageHDU):
    frames = [landscape() // divisor for divisor in (1, 2, 3)]
    units = [
        extension(frame, kind=kind, AIRMASS=1.5 + k, **{"DATE-OBS": STARTS[k]})
        for k, frame in enumerate(frames)
    ]
    write_fits(plain := path.with_name("plain.fits"), None, *units, OBJECT="M 101")
    path.write_bytes(gzip.compress(plain.read_bytes()) if path.suffix == ".gz" else plain.read_bytes())
    return frames


@pytest.fixture
def chips(tmp_path):
    """Two detectors of different sizes and patterns, with what a pipeline adds to each."""
    hidden = np.zeros((40, 50), "u1")
    hidden[5, 6] = 1
    return write_fits(
        tmp_path / "chips.fits",
        None,
        extension(landscape(), "SCI", EXTVER=1, **SKY),
        extension(landscape("GBRG")[:40, :50], "SCI", EXTVER=2, BAYERPAT="GBRG", **SKY | {"CRPIX1": -60}),
        extension(np.ones(SHAPE, "f4"), "ERR", EXTVER=1),
        extension(hidden, "MASK", EXTVER=2),
        TELESCOP="Survey",
    )


@pytest.mark.parametrize(
    ("name", "kind"),
    [("a.fits", fits.ImageHDU), ("a.fits.gz", fits.ImageHDU), ("a.fits.fz", fits.CompImageHDU)],
)
def test_a_folder_gets_every_image_with_its_own_time(tmp_path, name, kind):
    frames = series(tmp_path / name, kind)
    metrics = demosaic.convert(tmp_path / name, tmp_path / "out", format="fits", **QUICK)
    assert list(metrics["image"].values) == ["a_1", "a_2", "a_3"] and not any(metrics["notes"].values)
    for path, frame, start in zip(metrics["output"].values, frames, STARTS, strict=True):
        pixels, header = fits.getdata(path, header=True, memmap=False)
        assert (header["DATE-OBS"], header["OBJECT"]) == (start, "M 101")
        assert_array_equal(pixels, expected(frame))


def test_each_image_has_its_own_pattern_place_and_mask(tmp_path, chips):
    metrics = demosaic.convert(chips, tmp_path / "out", format="fits", **QUICK)
    assert list(metrics["pattern"].values) == ["RGGB", "GBRG"] and list(metrics["missing"].values) == [0, 1]
    assert ["ERR" in notes for notes in metrics["notes"].values] == [True, False]
    headers = [fits.getheader(path) for path in metrics["output"].values]
    assert [(one["CRPIX1"], one["TELESCOP"]) for one in headers] == [(31, "Survey"), (-60, "Survey")]


@pytest.mark.parametrize(("name", "shape"), [("2", (40, 50)), ("sci, 2", (40, 50)), ("SCI", SHAPE)])
def test_brackets_name_one_image(tmp_path, chips, name, shape):
    demosaic.convert(f"{chips}[{name}]", tmp_path / "out.fits", **QUICK)
    assert fits.getdata(tmp_path / "out.fits", memmap=False).shape[1:] == shape
    assert demosaic.open_mosaic(f"{chips}[{name}]").shape == shape


@pytest.mark.parametrize("name", ["0", "9", "SCI,3"])
def test_a_wrong_name_is_refused_with_the_right_ones(tmp_path, chips, name):
    with pytest.raises(DemosaicError, match=r"\[1\] SCI, \[2\] SCI"):
        demosaic.convert(f"{chips}[{name}]", tmp_path / "out.fits")


def test_one_output_gets_a_stack_of_images_that_are_alike(tmp_path):
    frames = series(tmp_path / "a.fits")
    demosaic.convert(tmp_path / "a.fits", tmp_path / "out.fits", **QUICK)
    with fits.open(tmp_path / "out.fits", memmap=False) as units:
        units.verify("exception")
        assert_array_equal(units[0].data, [expected(frame) for frame in frames])
        assert list(units["TIMES"].data["TIME"]) == [0, 60, 300]
        assert list(units["HEADERS"].data["DATE-OBS"]) == STARTS
        assert list(units["HEADERS"].data["AIRMASS"]) == [1.5, 2.5, 3.5] and "AIRMASS" not in units[0].header


@pytest.mark.parametrize("other", [{"BAYERPAT": "BGGR"}, SKY, {"SATURATE": 5000}])
def test_images_that_differ_are_never_stacked(tmp_path, other):
    source = write_fits(tmp_path / "a.fits", None, extension(landscape()), extension(landscape(), **other))
    metrics = demosaic.convert(source, tmp_path / "out.fits", **QUICK)
    assert "first of its 2 images" in metrics["notes"].item() and "a.fits[2]" in metrics["notes"].item()


def test_a_primary_image_keeps_its_place_time_and_offsets_to_itself(tmp_path):
    cards = {"DATE-OBS": STARTS[0], "XBAYROFF": 1, "OBJECT": "M 101", **SKY}
    others = extension(landscape("GRBG"), "SAME"), extension(landscape("BGGR"), "OWN", BAYERPAT="BGGR")
    source = write_fits(tmp_path / "a.fits", landscape("GRBG"), *others, **cards)
    metrics = demosaic.convert(source, tmp_path / "out", format="fits", **QUICK)
    assert list(metrics["pattern"].values) == ["GRBG", "GRBG", "BGGR"]
    assert [key for key in cards if key in fits.getheader(metrics["output"].values[1])] == ["OBJECT"]


def test_a_file_that_is_cut_short_loses_only_its_last_image(tmp_path):
    series(source := tmp_path / "a.fits")
    source.write_bytes(source.read_bytes()[:-9000])
    metrics = demosaic.convert(source, tmp_path / "out", **QUICK)
    assert ["truncated" in error for error in metrics["error"].values] == [False, False, True]


@pytest.mark.parametrize(("cut", "most", "reason"), [(16000, 9, "cut short"), (0, 3, "no more than 3")])
def test_extensions_that_cannot_be_reached_are_noted(tmp_path, monkeypatch, cut, most, reason):
    monkeypatch.setattr(limits, "FITS_EXTENSIONS", most)
    series(source := tmp_path / "a.fits")
    os.truncate(source, source.stat().st_size - cut)
    notes = demosaic.convert(source, tmp_path / "out", format="fits", **QUICK)["notes"].values
    assert len(notes) == 2 and "after [2]" in notes[0] and reason in notes[0]


def test_a_long_list_of_extensions_is_read_once_for_each_version_of_the_file(tmp_path, monkeypatch):
    read = mock.Mock(wraps=fits_units.read_header)
    monkeypatch.setattr(fits_units, "read_header", read)
    for pattern in ("GRBG", "BGGR"):
        units = [extension(landscape()[:8, :8]) for _ in range(12)]
        source = write_fits(tmp_path / "a.fits", None, *units, BAYERPAT=pattern)
        assert {demosaic.open_mosaic(f"{source}[{k}]").attrs["cfa_pattern"] for k in (1, 7, 12)} == {pattern}
    assert read.call_count == 2 * 13


def test_tables_past_the_limit_are_named(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "FITS_TABLE_BYTES", 4000)
    source = write_fits(
        tmp_path / "a.fits", landscape(), table("LONG", A=np.arange(900.0)), table("SHORT", A=[1])
    )
    assert "passed over: LONG." in demosaic.convert(source, tmp_path / "out.fits", **QUICK)["notes"].item()
    with fits.open(tmp_path / "out.fits") as units:
        assert [unit.name for unit in units] == ["PRIMARY", "SHORT"]
