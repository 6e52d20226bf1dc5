"""The axes of OME-TIFF and ImageJ files."""

import pickle

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal

from demosaic.core import axes
from demosaic.core.errors import DemosaicError
from demosaic.core.info import Axis, PixelSize
from demosaic.read.hints import ReadHints
from demosaic.read.readers import open_source
from demosaic.storage.location import Location
from tests.support.fuzzing import fuzz, refusals
from tests.support.microscopes import mosaics, ome_image, write_ome_tiff

SIZES = {"PhysicalSizeX": 0.25, "PhysicalSizeY": 0.5, "PhysicalSizeZ": 2.0, "TimeIncrement": 30.0}


def opened(path, image=None):
    return pickle.loads(pickle.dumps(open_source(Location.of(path), ReadHints(image=image))))


def everything(source):
    frames = source.read_frames(range(source.frames), *source.info.bounds.slices)
    return frames.reshape(*(axis.length for axis in source.info.axes), *source.info.shape)


def write_hyperstack(path, order="TZC", **options):
    lengths = {"T": 2, "Z": 3, "C": 2}
    stack = mosaics(*(lengths[letter] for letter in order))
    stated = {"axes": f"{order}YX", "Channel": {"Name": ["UV", "white"]}, "TimeIncrementUnit": "ms", **SIZES}
    tifffile.imwrite(path, stack, photometric="minisblack", metadata=stated, **options)
    return stack


@pytest.mark.parametrize(("order", "options"), [("TZC", {}), ("CTZ", {"compression": "zlib"}), ("ZCT", {})])
def test_axes_follow_the_dimension_order(tmp_path, order, options):
    stack = write_hyperstack(tmp_path / "a.ome.tif", order, **options)
    source = opened(tmp_path / "a.ome.tif")
    expected = {
        "T": Axis("t", 2, (0, 30), "millisecond"),
        "Z": Axis("z", 3, (0, 2, 4), "micrometer"),
        "C": Axis("c", 2, ("UV", "white")),
    }
    assert source.info.axes == tuple(expected[letter] for letter in order)
    assert (source.info.pixel_size, source.notes) == (PixelSize(0.5, 0.25, "micrometer"), ())
    assert_array_equal(everything(source), stack)


def test_pages_are_read_in_the_order_that_tiffdata_gives(tmp_path):
    stack, order = mosaics(6), [4, 0, 5, 2, 1, 3]
    data = "".join(f'<TiffData IFD="{k}" FirstT="{n // 2}" FirstZ="{n % 2}"/>' for k, n in enumerate(order))
    path = write_ome_tiff(tmp_path / "a.tif", stack[order], ome_image(data, SizeT=3, SizeZ=2, SizeC=1))
    assert_array_equal(everything(opened(path)), stack.reshape(3, 2, *stack.shape[1:]))


def test_each_plane_keeps_its_own_time(tmp_path):
    delays = [0, 0.5, 10, 10.5, 25, 25.5]
    planes = "".join(
        f'<Plane TheT="{k // 2}" TheZ="{k % 2}" DeltaT="{delay * 1000}" '
        f'DeltaTUnit="ms" PositionZ="{7 - k % 2}"/>'
        for k, delay in enumerate(delays)
    )
    date = "<AcquisitionDate>2025-01-01T01:00:00+01:00</AcquisitionDate>"
    image = ome_image(f"<TiffData/>{planes}", date, SizeT=3, SizeZ=2)
    info = opened(write_ome_tiff(tmp_path / "a.tif", mosaics(6), image)).info
    assert info.axes == (
        Axis("t", 3, (0, 10000, 25000), "milliseconds since 2025-01-01T00:00:00"),
        Axis("z", 2, (7, 6), "reference frame"),
    )
    since = axes.dates_of(axes.frame_times(info)) - np.datetime64("2025-01-01")
    assert_array_equal(since / np.timedelta64(1, "s"), delays)


def test_a_file_of_a_set_gives_its_own_planes(tmp_path):
    data = "".join(
        f'<TiffData IFD="0" FirstT="{t}" PlaneCount="3">'
        f'<UUID FileName="t{t}.tif">urn:uuid:{t}</UUID></TiffData>'
        for t in range(4)
    )
    image = ome_image(data, SizeT=4, SizeZ=3, **SIZES)
    source = opened(write_ome_tiff(tmp_path / "renamed.tif", mosaics(3), image, root='UUID="urn:uuid:2"'))
    assert source.info.axes == (Axis("z", 3, (0, 2, 4), "micrometer"),)
    assert axes.frame_times(source.info).coordinates == (60,) * 3
    assert "3 of the 12 planes" in source.notes[0]


def test_an_acquisition_that_was_cut_short_loses_no_plane(tmp_path):
    source = opened(
        write_ome_tiff(tmp_path / "a.tif", mosaics(5), ome_image("<TiffData/>", SizeT=9, SizeZ=3))
    )
    assert_array_equal(everything(source), mosaics(5))
    assert axes.frame_coordinate(source.info, "z_index").coordinates == (0, 1, 2, 0, 1)
    assert "5 of the 27 planes" in source.notes[0]


def test_images_that_are_alike_form_an_axis_and_any_can_be_named(tmp_path):
    stack = mosaics(3, 2)
    with tifffile.TiffWriter(tmp_path / "a.ome.tif") as tiff:
        for name, pixels in {"overview": stack[0, 0, :8], "left": stack[1], "right": stack[2]}.items():
            stated = {"axes": "ZYX"[-pixels.ndim :], "Name": name, "SignificantBits": 12}
            tiff.write(pixels, metadata=stated, compression="zlib")
    source = opened(tmp_path / "a.ome.tif")
    assert source.info.axes == (Axis("position", 2, ("left", "right")), Axis("z", 2))
    assert_array_equal(everything(source), stack[1:])
    assert "a.ome.tif[0] names one" in source.notes[0]
    for key, pixels in {"0": stack[0, 0, :8], "right": stack[2]}.items():
        source = opened(tmp_path / "a.ome.tif", key)
        assert_array_equal(everything(source), pixels)
        assert (source.sensor.white_level, source.notes) == (4095, ())
    with pytest.raises(DemosaicError, match=r"no image \[3\].*\[1\] left"):
        opened(tmp_path / "a.ome.tif", "3")


def test_imagej_hyperstack(tmp_path):
    stack = mosaics(2, 3, 2)
    stated = {"axes": "TZCYX", "unit": "\\u00B5m", "spacing": 1.5, "finterval": 4, "tunit": "min"}
    tifffile.imwrite(
        tmp_path / "a.tif", stack, imagej=True, resolution=(2, 4), metadata=stated, truncate=True
    )
    source = opened(tmp_path / "a.tif")
    assert source.info.axes == (
        Axis("t", 2, (0, 4), "minute"),
        Axis("z", 3, (0, 1.5, 3), "micrometer"),
        Axis("c", 2),
    )
    assert source.info.pixel_size == PixelSize(0.25, 0.5, "micrometer")
    assert_array_equal(everything(source), stack)


@pytest.mark.parametrize(
    ("description", "expected", "note"),
    [
        ("ImageJ=1.54\nimages=4\nslices=4\n", (Axis("t", 4),), ""),
        ("ImageJ=1.54\nimages=4\nslices=3\nframes=2\n", (Axis("t", 4),), "stored order"),
        ('{"shape": [2, 2, 20, 24], "axes": "TZYX"}', (Axis("t", 2), Axis("z", 2)), ""),
    ],
)
def test_other_descriptions(tmp_path, description, expected, note):
    tifffile.imwrite(
        tmp_path / "a.tif", mosaics(4), photometric="minisblack", description=description, metadata=None
    )
    source = opened(tmp_path / "a.tif")
    assert source.info.axes == expected
    assert note in "".join(source.notes) and bool(source.notes) == bool(note)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (ome_image("<TiffData/>", SizeT=2, SizeX=99), "not of the size"),
        (ome_image("<TiffData/>", SizeT="many"), "SizeT of 'many'"),
        (ome_image("<TiffData/>" * 99, SizeT=2), "again and again"),
        ("<Image>", "malformed"),
        ('<BinaryOnly MetadataFile="a.companion.ome"/>', "a.companion.ome"),
    ],
)
def test_a_description_that_cannot_be_followed_is_noted(tmp_path, content, words):
    source = opened(write_ome_tiff(tmp_path / "a.tif", mosaics(2), content))
    assert words in source.notes[0] and "stored order" in source.notes[0]
    assert_array_equal(everything(source), mosaics(2))


def test_entities_are_never_expanded(tmp_path):
    (tmp_path / "name.txt").write_text("secret")
    entities = f'<!DOCTYPE OME [<!ENTITY size "2"><!ENTITY name SYSTEM "{tmp_path}/name.txt">]>'
    image = ome_image("<TiffData/>", "<Description>&name;</Description>", SizeZ="&size;")
    tifffile.imwrite(
        tmp_path / "a.tif", mosaics(2), description=f"{entities}<OME>{image}</OME>", metadata=None
    )
    source = opened(tmp_path / "a.tif")
    assert source.info.axes == (Axis("t", 2),) and "entities" in source.notes[0]


def test_vast_claims_are_read_within_the_caps(tmp_path):
    vast = dict.fromkeys(("SizeT", "SizeZ", "SizeC"), 2**31)
    contents = [ome_image('<TiffData PlaneCount="2000000000"/>', **vast), "<a>" * 600_000 + "</a>" * 600_000]
    paths = [write_ome_tiff(tmp_path / f"{k}.tif", mosaics(2), content) for k, content in enumerate(contents)]
    claims = "ImageJ=1.54\nimages=2\nslices=2000000000\nframes=2000000000\nspacing=1\n"
    tifffile.imwrite(tmp_path / "imagej.tif", mosaics(2), description=claims, metadata=None)
    assert refusals(*paths, tmp_path / "imagej.tif") == ["None"] * 3


def test_a_damaged_description_is_read_or_refused(tmp_path):
    tiny = mosaics(2, 2)[..., :2, :2]
    stated = {"axes": "TZYX", "Plane": {"DeltaT": [0, 1, 2, 3], "PositionX": [5] * 4}, **SIZES}
    with tifffile.TiffWriter(tmp_path / "a.ome.tif") as tiff:
        for name in "ab":
            tiff.write(tiny, metadata=stated | {"Name": name, "AcquisitionDate": "2025-01-01T00:00:00"})
    tifffile.imwrite(
        tmp_path / "b.tif", tiny, imagej=True, metadata={"axes": "TZYX", "unit": "um", "finterval": 2}
    )
    assert 0 < fuzz(sorted(tmp_path.iterdir()), 200) < 1
