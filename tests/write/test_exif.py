"""A camera's Exif, GPS and XMP reach each format that holds them, as exiftool reads it."""

import io
import struct

import numpy as np
import pytest
import tifffile
from astropy.io import fits
from numpy.testing import assert_array_equal
from PIL import Image, ImageOps

import demosaic
from demosaic.core import limits
from demosaic.core.info import ImageInfo
from demosaic.read.exif import with_exif
from demosaic.write import tiff as tiff_sink
from tests.support.described import DRONE, GIMBAL, QUICK, drone_frame, exiftool, record_in, tagged, tags_in
from tests.support.images import planes_of
from tests.support.outside import stamps
from tests.support.skies import landscape, write_fits

each_picture = pytest.mark.parametrize("suffix", ["tif", "png", "jpg"])
RDF = (
    '<x:xmpmeta xmlns:x="adobe:ns:meta/"><rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#">{}'
)
RDF += "</rdf:RDF></x:xmpmeta>"


@pytest.fixture(scope="module")
def drone(tmp_path_factory):
    return drone_frame(tmp_path_factory.mktemp("drone") / "in.dng", "-ImageDescription=Pier <7> & bay")


def some(tags, names):
    return {name: tags.get(name) for name in names}


def with_xmp(path, properties, before=""):
    text = before + RDF.format(
        f'<rdf:Description xmlns:Camera="http://pix4d.com/camera/1.0/">{properties}</rdf:Description>'
    )
    tifffile.imwrite(path, landscape(), extratags=[(700, "B", len(text), text.encode())])
    return path


@each_picture
def test_a_drones_frame_keeps_all_that_photogrammetry_needs(tmp_path, drone, suffix):
    metrics = demosaic.convert(drone, out := tmp_path / f"out.{suffix}", srgb=True, tile=48, **QUICK)
    assert some(tags_in(out, "EXIF"), DRONE) == pytest.approx(DRONE)
    tags = tags_in(out)
    assert some(tags, GIMBAL) == GIMBAL
    assert tags["Description" if suffix == "tif" else "ImageDescription"] == "Pier <7> & bay"
    assert (tags["ProfileDescription"], tags["ColorSpace"], tags["ExifImageWidth"]) == ("sRGB", 1, 128)
    assert not {"OwnerName", "CFAPattern", "CFAPattern2", "DNGVersion", "Warning"} & tags.keys()
    assert metrics["notes"].item() == ""


@pytest.mark.parametrize("name", ["in.tif", "big-endian.tif", "in.png", "in.jpg", "in.webp"])
def test_every_container_gives_its_exif(tmp_path, name):
    mosaic, source = (landscape() >> 4).astype("u1"), tmp_path / name
    if name.endswith("tif"):
        tifffile.imwrite(source, mosaic, byteorder=">" if "big" in name else "<")
    else:
        Image.fromarray(mosaic).save(source, lossless=True)
    demosaic.convert(tagged(source), out := tmp_path / "out.tif", pattern="RGGB", **QUICK)
    assert some(tags_in(out, "EXIF"), DRONE) == pytest.approx(DRONE)
    assert some(tags_in(out), GIMBAL) == GIMBAL
    assert tags_in(out)["ColorSpace"] == 0xFFFF


def test_raws_that_are_no_tiff_give_their_exif():
    def block(tags):
        exif = Image.Exif()
        exif.update(tags)
        return exif.tobytes()

    def box(kind, *parts):
        return struct.pack(">I4s", 8 + sum(map(len, parts)), kind) + b"".join(parts)

    first, jpeg = block({272: "Mk 5"}), io.BytesIO()
    Image.new("L", (8, 8)).save(jpeg, "JPEG", exif=first)
    canon = [box(b"CMT1", first[6:]), box(b"CMT2", block({34855: 800})[6:])]
    movie = box(b"moov", box(b"uuid", bytes.fromhex("85c0b687820f11e08111f4ce462b6a48"), *canon))
    files = {
        b"FUJIFILMCCD-RAW ".ljust(84) + struct.pack(">2I", 100, 0).ljust(16) + jpeg.getvalue(): {
            "model": "Mk 5"
        },
        box(b"ftyp", b"crx ", bytes(12)) + movie + box(b"mdat"): {"model": "Mk 5", "iso": 800},
        b"MMOR" + first[10:]: {"model": "Mk 5"},
    }
    for data, expected in files.items():
        info = ImageInfo(shape=(2, 2), dtype=np.dtype("u2"))
        found = with_exif(info, data, lambda start, size, data=data: data[start : start + size])
        assert found.capture.stated == expected


def test_a_real_raw_keeps_its_exif_but_for_the_makers_note(tmp_path, data):
    source = data("camera") / "RAW_NIKON_D1.NEF"
    demosaic.convert(source, out := tmp_path / "out.jpg", srgb=True, crop="0,0,64,64", **QUICK)
    names = ["Make", "Model", "Copyright", "ExposureTime", "FNumber", "FocalLength", "DateTimeOriginal"]
    assert some(tags_in(out, "EXIF"), names) == some(tags_in(source, "EXIF"), names)
    assert tags_in(out, "MakerNotes").keys() == {"SourceFile"}


@each_picture
def test_viewers_show_a_turned_frame_alike_with_and_without_orient(tmp_path, suffix):
    source, shown = drone_frame(tmp_path / "in.dng", "-XMP-tiff:Orientation=6", Orientation=6), []
    for orient, code in ((False, 6), (True, 1)):
        demosaic.convert(source, out := tmp_path / f"{code}.{suffix}", dtype="uint8", orient=orient, **QUICK)
        assert exiftool("-a", "-n", "-s3", "-IFD0:Orientation", "-XMP:Orientation", out).split() == [
            str(code)
        ]
        with Image.open(out) as picture:
            shown.append(np.asarray(ImageOps.exif_transpose(picture), int))
    assert np.abs(shown[0] - shown[1]).max() <= (4 if suffix == "jpg" else 0)


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"superpixel": True}, [28, 2000, 2050, 33.25, 23, 50, "40 10 10 5"]),
        ({"crop": "10,40,48,64"}, [56, 4000, 4100, 26.5, 36, 100, "40 10 20 10"]),
        ({"orient": True}, [28, 4100, 4000, 50, 66.5, 100, "75 80 10 20"]),
    ],
)
def test_the_cameras_geometry_follows_the_pixels(tmp_path, options, expected):
    turn = {"Orientation": 6} if "orient" in options else {}
    source = drone_frame(tmp_path / "in.dng", SubjectArea="80 20 20 10", **turn)
    demosaic.convert(
        source, out := tmp_path / "out.tif", **options, **{} if "superpixel" in options else QUICK
    )
    names = ["FocalLengthIn35mmFormat", "FocalPlaneXResolution", "FocalPlaneYResolution"]
    names += ["CalibratedOpticalCenterX", "CalibratedOpticalCenterY", "CalibratedFocalLength", "SubjectArea"]
    tags = tags_in(out)
    assert list(some(tags, names).values()) == expected
    assert (tags["ExifImageHeight"], tags["ExifImageWidth"]) == planes_of(out).shape[1:]


def test_xmp_that_cannot_follow_is_dropped_with_a_note(tmp_path):
    names = ["PrincipalPoint", "BlackCurrent", "RigName"]
    source = with_xmp(tmp_path / "in.tif", "".join(f"<Camera:{name}>1</Camera:{name}>" for name in names))
    options = {"pattern": "RGGB", "crop": "2,2,20,20", "dtype": "float32"}
    notes = demosaic.convert(source, out := tmp_path / "out.tif", **options, **QUICK)["notes"].item()
    assert (
        [name in tags_in(out) for name in names]
        == [name not in notes for name in names]
        == [False, False, True]
    )


@pytest.mark.parametrize(
    ("properties", "before", "reason"),
    [
        ("<Camera:RigName>&a;</Camera:RigName>", '<!DOCTYPE x [<!ENTITY a "b">]>', "document type"),
        ("<Camera:RigName>", "", "mismatched tag"),
        ("<a>" * 200 + "</a>" * 200, "", "nested"),
        (" " * limits.XMP_BYTES, "", "too many"),
    ],
    ids=["entity", "unclosed", "deep", "long"],
)
def test_bad_xmp_costs_a_note_and_not_the_image(tmp_path, properties, before, reason):
    source = with_xmp(tmp_path / "in.tif", properties, before)
    notes = demosaic.convert(source, out := tmp_path / "out.tif", pattern="RGGB", **QUICK)["notes"].item()
    assert "XMP cannot be read" in notes and reason in notes and record_in(out)["complete"]


def test_what_overflows_a_jpegs_segment_is_in_its_record(tmp_path):
    source = with_xmp(tmp_path / "in.tif", f"<Camera:RigName>{'r' * 70000}</Camera:RigName>")
    tagged(source, DRONE | {"UserComment": "u" * 70000}, {})
    notes = demosaic.convert(source, out := tmp_path / "out.jpg", pattern="RGGB", **QUICK)["notes"].item()
    assert notes.endswith("Exif, XMP.") and "r" * 70000 in record_in(out)["metadata"]["xmp"]
    assert some(tags_in(out, "EXIF"), DRONE) == pytest.approx(DRONE)


def test_capture_data_crosses_between_exif_and_fits(tmp_path, drone):
    demosaic.convert(drone, tmp_path / "out.fits", **QUICK)
    expected = {"INSTRUME": "Skyworks Kestrel 2", "OBSERVER": "Zoe", "EXPTIME": 0.00125, "FOCALLEN": 10.26}
    expected |= {
        "DATE-OBS": "2023-09-14T19:05:31.125000",
        "SITELAT": -22.9519,
        "SITEELEV": -3.5,
        "TIMESYS": None,
    }
    assert some(fits.getheader(tmp_path / "out.fits"), expected) == pytest.approx(expected)

    cards = {
        "INSTRUME": "Cooled 533",
        "EXPTIME": 120,
        "DATE-OBS": "2024-02-29T21:00:07.5",
        "TELESCOP": "Newton",
    }
    source = write_fits(tmp_path / "in.fits", landscape(), SITELAT="-31 16 24", SITELONG=289.25, **cards)
    demosaic.convert(source, tmp_path / "out.png", **QUICK)
    expected = {"Model": "Cooled 533", "ExposureTime": 120, "LensModel": "Newton", "GPSLongitude": -70.75}
    expected |= {"SubSecDateTimeOriginal": "2024:02:29 21:00:07.50+00:00", "GPSLatitude": -31.273333}
    assert some(tags_in(tmp_path / "out.png"), expected) == pytest.approx(expected)


@each_picture
def test_a_file_that_exiftool_has_edited_is_still_ours_and_is_kept(tmp_path, drone, suffix):
    demosaic.convert(drone, out := tmp_path / f"out.{suffix}", **QUICK)
    pixels, record = planes_of(out), record_in(out)
    exiftool("-overwrite_original", "-GPSAltitude=99", "-XMP:Rating=4", out)
    edited = stamps(out)
    demosaic.convert(drone, out, **QUICK)
    assert stamps(out) == edited and record_in(out) == record
    assert_array_equal(planes_of(out), pixels)


def test_a_tiff_is_big_only_if_it_must_be(tmp_path, drone, monkeypatch):
    def is_big(name):
        demosaic.convert(drone, out := tmp_path / name, tile=64, **QUICK)
        assert record_in(out)["complete"] and tags_in(out)["SerialNumber"] == DRONE["SerialNumber"]
        assert_array_equal(planes_of(out), planes_of(tmp_path / "a.tif"))
        with tifffile.TiffFile(out) as tiff:
            assert (
                tiff.pages.first.tags["GPSTag"].value["GPSLatitudeRef"] == "S"
            )  # exiftool 12 misses it there
            return tiff.is_bigtiff

    assert not is_big("a.tif") and is_big("named.btf")
    size = (tmp_path / "a.tif").stat().st_size
    for name, room in (("b.tif", 0), ("c.tif", -1)):
        monkeypatch.setattr(tiff_sink, "CLASSIC_BYTES", size + room)
        assert is_big(name) == (room < 0)
