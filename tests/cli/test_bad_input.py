"""Unreadable files are counted and named for what they are, and no name steers the terminal."""

import json
import re

import imagecodecs
import numpy as np
import pytest
import tifffile
import zarr
from astropy.io import fits

import demosaic
from demosaic.core.errors import DemosaicError
from tests.support.cameras import shoot
from tests.support.forms import noise, scene, write_fits
from tests.support.outside import command as run_command
from tests.support.outside import install_method

FAST = ("--method", "bilinear", "--pattern", "RGGB")


def claim_compression(path, code):
    with tifffile.TiffFile(path, mode="r+b") as tiff:
        tiff.pages[0].tags[259].overwrite(code)


def dng(code):
    def write(path):
        shoot(path, scene("RGGB"))
        claim_compression(path, code)

    return write


def tiff(code):
    def write(path):
        tifffile.imwrite(path, scene("RGGB"))
        claim_compression(path, code)

    return write


def zarr_with_another_codec(path):
    zarr.create_array(path, data=scene("RGGB"), zarr_format=2)
    metadata = json.loads((path / ".zarray").read_text())
    (path / ".zarray").write_text(json.dumps(metadata | {"compressor": {"id": "squeeze9"}}))


def fits_with_another_codec(path):
    fits.HDUList([fits.PrimaryHDU(), fits.CompImageHDU(scene("RGGB"))]).writeto(path)
    path.write_bytes(path.read_bytes().replace(b"RICE_1 ", b"BZIP2_1"))


def test_inspect_describes_each_name_and_goes_on_past_a_missing_one(tmp_path, command):
    paths = [write_fits(tmp_path / f"{name}.fits", scene(name), BAYERPAT=name) for name in ("RGGB", "GRBG")]
    status, out, _ = command("inspect", *paths, "--json")
    assert (status, [json.loads(line)["pattern"] for line in out.splitlines()]) == (0, ["RGGB", "GRBG"])
    status, out, err = command("inspect", tmp_path / "gone.fits", paths[1])
    assert status == 1 and "GRBG" in out and "gone.fits does not exist" in err


def test_what_looks_like_an_image_in_a_folder_fails_and_the_rest_is_passed_over(tmp_path, command):
    card = tmp_path / "card"
    card.mkdir()
    shoot(card / "good.dng", scene("RGGB"))
    dng(9)(card / "GOPR1.GPR")
    (card / "stack.czi").write_bytes(b"ZISRAWFILE" + bytes(99))
    (card / "slice0001").write_bytes(bytes(128) + b"DICM" + bytes(99))
    tifffile.imwrite(card / "scan.lsm", scene("RGGB"))
    (card / "good.heic").write_bytes(b"\0\0\0\x18ftypheic")
    (card / "good.dng_original").write_bytes((card / "good.dng").read_bytes())
    (card / "flight.gpx").write_text("<gpx/>")
    (card / "report.docx").write_bytes(b"PK\x03\x04" + bytes(99))
    for _ in range(2):  # the second run finds its own metrics there
        status, _, err = command(
            "convert", card, "-o", tmp_path / "out", "--metrics-output", card / "m.nc", *FAST
        )
        assert status == 1 and "3 of 5 inputs failed" in err
    failures = json.loads(command("status", tmp_path / "out", "--json")[1])["failures"]
    assert sorted(failures) == ["GOPR1", "slice0001", "stack"]


@pytest.mark.parametrize(
    ("name", "write", "words"),
    [
        ("a.gpr", dng(9), "VC-5.*gpr_tools"),
        ("a.dng", dng(52546), "JPEG XL.*DNG Converter"),
        ("a.dng", dng(50000), "ZSTD.*DNG Converter"),
        ("a.tif", tiff(32909), "PIXARLOG.*deflate"),
        ("a.tif", tiff(40404), "40404.*deflate"),
        ("a.zarr", zarr_with_another_codec, "squeeze9.*without compression"),
        ("a.fits.fz", fits_with_another_codec, "BZIP2_1.*funpack"),
        ("a.jpg", lambda p: p.write_bytes(b"\xff\xd8\xff\xf7\0\x0b\x08\0\x08\0\x08\x01"), "JPEG-LS.*PNG"),
    ],
)
def test_an_unknown_compression_is_named_and_not_called_damage(tmp_path, command, name, write, words):
    write(tmp_path / name)
    status, _, err = command("inspect", tmp_path / name)
    assert status == 2 and re.search(words, err) and "damaged" not in err, err


@pytest.mark.parametrize("name", ["out.ser", "t.xlsx", "OUT.CR2", "out.fits.gz", "t.parquet"])
def test_a_suffix_that_is_not_written_is_refused_and_leaves_nothing(tmp_path, command, name):
    source = write_fits(tmp_path / "a.fits", scene("RGGB"))
    for arguments in (
        ["convert", source, "-o", tmp_path / name, *FAST],
        ["convert", source, "-o", tmp_path / "out", "--metrics-output", tmp_path / name, *FAST],
        ["sweep", "skimage://chelsea.png", "-o", tmp_path / name, "--method", "bilinear"],
    ):
        status, _, err = command(*arguments)
        assert status == 2 and "not written" in err, err
    with pytest.raises(DemosaicError, match="not written"):
        demosaic.write_image(np.zeros((8, 8, 3), "u1"), tmp_path / name)
    assert list(tmp_path.iterdir()) == [source]


def test_a_folder_may_have_a_dot_in_its_name(tmp_path, command):
    source = write_fits(tmp_path / "a.fits", scene("RGGB"))
    for name in ("2024.05.06", "out.v2", "m31.stacked", "out.fast/", "out.fast"):  # by then the last exists
        assert command("convert", source, "-o", f"{tmp_path}/{name}", *FAST)[0] == 0
        assert (tmp_path / name / "a.zarr").is_dir()


def test_control_characters_never_reach_the_terminal(tmp_path, command):
    odd = "\x1b]0;title\x07\x9b2J\u202e\nforged"
    folder, out = tmp_path / f"in{odd}", tmp_path / f"out{odd}"
    folder.mkdir()
    write_fits(folder / f"mosaic{odd}.fits", scene("GRBG"))
    (folder / f"colour{odd}.png").write_bytes(imagecodecs.png_encode(noise(32, 32, 3)))
    for arguments in (
        ["inspect", folder],
        ["inspect", folder / "gone"],
        ["convert", folder, "-o", out, *FAST],
        ["status", out],
        ["sweep", folder, "-o", out / "s.zarr", "--method", "bilinear"],
        ["report", out / "s.zarr", "-o", out / "r.html", "--crops", 0],
    ):
        text = "".join(command(*arguments)[1:])
        assert "forged" in text and not re.search("[\x1b\x07\x9b\u202e]|\nforged", text), arguments


def test_a_librarys_warnings_do_not_steer_the_terminal_either(tmp_path):
    source = """
import logging, warnings
import demosaic
warnings.warn("warned \\x1b[2J")
logging.getLogger("library").warning("logged %s", "\\x1b[2J")
odd = demosaic.get_method("bilinear")
"""
    install_method(tmp_path, "odd", source)
    text = run_command("methods", cwd=tmp_path).stderr
    assert "warned ?[2J" in text and "logged ?[2J" in text and "\x1b" not in text
