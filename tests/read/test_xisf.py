"""XISF, written here from its specification."""

import base64
import hashlib
import pickle
import struct
import zlib
from xml.sax.saxutils import quoteattr

import imagecodecs
import numpy as np
import pytest
from astropy.io import fits
from numpy.testing import assert_array_equal

import demosaic
from demosaic.core.cfa import parse_pattern
from demosaic.core.errors import UnusableFile
from demosaic.read.readers import open_reference, open_source
from demosaic.storage.location import Location
from tests.support.forms import noise
from tests.support.fuzzing import fuzz, refusals

MOSAIC = noise(12, 18, bits=12)
FILTERS = '<ColorFilterArray pattern="GRBG" width="2" height="2"/>'
ENCODERS = {
    "zlib": zlib.compress,
    "lz4": imagecodecs.lz4_encode,
    "lz4hc": imagecodecs.lz4_encode,
    "zstd": imagecodecs.zstd_encode,
}


def image(pixels=MOSAIC, inside=FILTERS, codec=None, pieces=1, **attributes):
    """Its XML, with a gap for its location, and its block. `pixels` are (channel, y, x) or (y, x)."""
    data, size = pixels.tobytes(), pixels.itemsize
    stated = {"geometry": ":".join(map(str, (*pixels.shape[::-1], 1)[:3]))}
    stated["sampleFormat"] = f"{'Float' if pixels.dtype.kind == 'f' else 'UInt'}{8 * size}"
    if codec:
        stated["compression"] = f"{codec}:{len(data)}" + f":{size}" * codec.endswith("+sh")
        data = b"".join(data[k::size] for k in range(size)) if codec.endswith("+sh") else data
        step = len(data) // pieces
        parts = [
            bytes(ENCODERS[codec.removesuffix("+sh")](data[at : at + step]))
            for at in range(0, len(data), step)
        ]
        stated |= {"subblocks": ":".join(f"{len(part)},{step}" for part in parts)} if pieces > 1 else {}
        data = b"".join(parts)
    if attributes.get("checksum") == "sha-256":
        attributes["checksum"] += f":{hashlib.sha256(data).hexdigest()}"
    listed = " ".join(f'{key}="{value}"' for key, value in ({"location": "@"} | stated | attributes).items())
    return f"<Image {listed}>{inside}</Image>", data


def write_xisf(path, *images, prologue="", after=""):
    elements, start = "", 4096
    for element, data in images:
        elements += element.replace('"@"', f'"attachment:{start}:{len(data)}"')
        start += len(data)
    xml = f'{prologue}<xisf version="1.0" xmlns="http://www.pixinsight.com/xisf">{elements}{after}</xisf>'.encode()
    header = struct.pack("<8sI4x", b"XISF0100", len(xml)) + xml
    path.write_bytes(header.ljust(4096, b"\0") + b"".join(data for _, data in images))
    return path


def keyword(name, value, comment=""):
    return f"<FITSKeyword name={quoteattr(name)} value={quoteattr(value)} comment={quoteattr(comment)}/>"


def opened(path):
    return pickle.loads(pickle.dumps(open_source(Location.of(path))))


@pytest.mark.parametrize("codec", [None, "zlib", "zlib+sh", "lz4", "lz4hc+sh", "zstd+sh"])
@pytest.mark.parametrize(("dtype", "pieces"), [("<u2", 1), (">u4", 3), ("<f4", 2), ("u1", 1)])
def test_every_kind_of_block(tmp_path, codec, dtype, pieces):
    pixels, order = MOSAIC.astype(dtype), "big" if dtype[0] == ">" else "little"
    source = opened(
        write_xisf(
            tmp_path / "a.xisf", image(pixels, FILTERS, codec, pieces, byteOrder=order, bounds="0:4095")
        )
    )
    assert_array_equal(
        source.read(0, slice(2, 9), slice(5, 18)), pixels[2:9, 5:].astype(pixels.dtype.name), strict=True
    )
    assert (source.sensor.pattern, source.windowed) == ("GRBG", codec is None)
    assert source.sensor.white_level == (4095 if "f" in dtype else None)


@pytest.mark.parametrize("codec", [None, "zlib"])
def test_colour_images_serve_as_references(tmp_path, codec):
    rgb = noise(12, 18, 3)
    for one in (
        image(np.moveaxis(rgb, -1, 0), "", codec),
        image(rgb, "", codec, geometry="18:12:3", pixelStorage="Normal"),
    ):
        assert_array_equal(
            open_reference(Location.of(write_xisf(tmp_path / "a.xisf", one))).read_frame(), rgb
        )


def test_an_embedded_block(tmp_path):
    text = base64.encodebytes(zlib.compress(MOSAIC.tobytes())).decode()
    data = f'<Data encoding="base64" compression="zlib:{MOSAIC.nbytes}">{text}</Data>'
    path = write_xisf(tmp_path / "a.xisf", (image(inside=data, location="embedded")[0], b""))
    assert_array_equal(opened(path).read_frame(), MOSAIC)


def test_keywords_and_properties_reach_fits(tmp_path):
    long, odd = "it's " * 30 + "long", "x'y / \nEND" + " " * 77 + "NAXIS1  = 1"
    inside = keyword("BAYERPAT", "'RGGB'") + keyword("YBAYROFF", "1") + keyword("EXPTIME", "60.", "seconds")
    inside += keyword("OBJECT", "M 31") + keyword("FILTER", "'O''III '") + keyword("HISTORY", "", "Calibré")
    inside += keyword("BZERO", "32768") + keyword("END", "") + keyword("NOTE", long) + keyword("ODD", odd)
    inside += keyword("FOCUSPOSITION", "17") + '<Reference ref="start"/>'
    start = (
        '<Property uid="start" id="Observation:Time:Start" type="TimePoint" value="2025-02-03T04:05:06Z"/>'
    )
    path = write_xisf(tmp_path / "a.xisf", image(inside=inside, codec="lz4+sh"), after=start)
    demosaic.convert(path, tmp_path / "out.fits", method="bilinear")
    with fits.open(tmp_path / "out.fits") as (written,):
        written.verify("exception")
        header = written.header
        assert_array_equal(written.data, demosaic.demosaic(MOSAIC, "GBRG", "bilinear", channel_axis=0))
    assert [header[key] for key in ("EXPTIME", "OBJECT", "FILTER", "NOTE", "FOCUSPOSITION")] == [
        60,
        "M 31",
        "O'III",
        long,
        17,
    ]
    assert header["ODD"] == odd.replace("\n", "?") and header["DATE-OBS"].startswith("2025-02-03T04:05:06")
    assert "Calibre" in header["HISTORY"] and "BAYERPAT" not in header


@pytest.mark.parametrize(
    ("stated", "turns", "flips"), [("90", 1, 0), ("-90;flip", -1, 1), ("90;flip", 1, 1), ("180;flip", 2, 1)]
)
def test_the_orientation(tmp_path, stated, turns, flips):
    mosaic = demosaic.open_mosaic(write_xisf(tmp_path / "a.xisf", image(orientation=stated)))
    turned = np.rot90(demosaic.develop(mosaic, method="bilinear").values, turns)
    assert_array_equal(
        demosaic.develop(mosaic, method="bilinear", orient=True), turned[:, :: -1 if flips else 1]
    )


def test_several_images_but_not_the_maps_of_a_master(tmp_path):
    images = [image(id="east"), image(MOSAIC * 0, id="rejection_low"), image(MOSAIC[::-1], id="west")]
    path = write_xisf(tmp_path / "a.xisf", *images)
    assert list(demosaic.convert(path, tmp_path / "out", method="bilinear")["image"]) == ["a_east", "a_west"]
    assert_array_equal(demosaic.open_mosaic(f"{path}[west]"), MOSAIC[::-1])
    assert "Passed over 2 of its 3 images" in opened(path).notes[0]


@pytest.mark.parametrize("codec", [None, "zlib"])
def test_a_checksum_is_tried(tmp_path, codec):
    path = write_xisf(tmp_path / "a.xisf", image(codec=codec, checksum="sha-256"))
    assert_array_equal(opened(path).read_frame(), MOSAIC)
    path.write_bytes(path.read_bytes()[:-9] + bytes(9))
    with pytest.raises(UnusableFile, match="checksum"):
        opened(path).read_frame()


def test_bad_files_are_refused_within_the_caps(tmp_path):
    laughs = '<!DOCTYPE xisf [<!ENTITY a0 "ha">' + "".join(
        f'<!ENTITY a{k + 1} "{f"&a{k};" * 10}">' for k in range(10)
    )
    bomb = (image(codec="zlib")[0], zlib.compress(bytes(1 << 27)))
    cases = [
        ("entities", image(inside="&a10;"), f"{laughs}]>"),
        ("the limit is", image(codec="zlib", geometry="50000:50000:1", compression="zlib:5000000000"), ""),
        ("damaged", bomb, ""),
        ("geometry needs", image(geometry="18:13:1"), ""),
        ("truncated", image(location="attachment:4097:432"), ""),
        ("compression brotli, which is not read", image(compression="brotli:432"), ""),
        ("monolithic", image(location="path(@header_dir/a.xisb):1"), ""),
        ("Complex32", image(sampleFormat="Complex32"), ""),
    ]
    paths = [
        write_xisf(tmp_path / f"{k}.xisf", one, prologue=start) for k, (_, one, start) in enumerate(cases)
    ]
    for (words, *_), refusal in zip(cases, refusals(*paths), strict=True):
        assert words in refusal


def test_a_damaged_file_is_read_or_refused(tmp_path):
    inside = FILTERS + keyword("EXPTIME", "60") + keyword("DATE-OBS", "'2025-01-01T00:00:00'")
    for codec in (None, "zlib+sh", "lz4", "zstd"):
        write_xisf(tmp_path / f"{codec}.xisf", image(MOSAIC[:4], inside, codec, 2))
    assert 0 < fuzz(sorted(tmp_path.iterdir()), 200) < 1


@pytest.mark.parametrize(
    ("letters", "width", "name"), [("RWWB", 2, "RCCB"), ("RRGGRRGGGGBBGGBB", 4, "quad-RGGB")]
)
def test_any_block_of_filters(tmp_path, letters, width, name):
    filters = f'<ColorFilterArray pattern="{letters}" width="{width}" height="{width}"/>'
    assert opened(write_xisf(tmp_path / "a.xisf", image(inside=filters))).sensor.pattern == parse_pattern(
        name
    )
