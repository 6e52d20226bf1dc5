"""The table of what each format keeps, in docs/metadata.md, is what the sinks do."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
import tifffile
from astropy.io import fits
from astropy.wcs import WCS
from numpy.testing import assert_allclose
from PIL import Image

import demosaic
from demosaic.batch.convert import metadata_column
from demosaic.write.formats import SINKS
from demosaic.write.keeping import FACTS, UNHELD
from tests.support.described import QUICK, drone_frame, record_in, table, tags_in, write_map
from tests.support.skies import landscape, write_fits
from tests.write.test_times import write_ser

PAGE = (Path(__file__).parents[2] / "docs/metadata.md").read_text()
(_, *FORMATS), _, *ROWS = (
    [cell.strip() for cell in line.strip("|").split("|")]
    for line in re.search(r"^\| Fact .*?\n\n", PAGE, re.DOTALL | re.MULTILINE)[0].strip().splitlines()
)
IS_KEPT = {
    format: {row[0].lower(): row[column] != "record" for row in ROWS}
    for column, format in enumerate(FORMATS, 1)
}
SAID = {
    "drone": {"capture data", "orientation", "exif", "xmp"},
    "map": {"georeferencing", "nodata"},
    "sky": {"fits header", "fits tables"},
    "slices": {"axis coordinates", "pixel size"},
    "video": {"frame times", "capture data"},
}
# By input: where the record has a fact that is not kept, and a part of it.
RECORDED = {
    "drone": {"exif": "K2-0042", "xmp": "GimbalYawDegree"},
    "map": {"geo": "EPSG:25832"},
    "sky": {"fits_header": "M 101", "fits_extensions": "WEATHER"},
}


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("inputs")
    drone_frame(folder / "drone.dng", Orientation=6)
    write_map(folder / "map.tif", nodata=0)
    write_fits(folder / "sky.fits", landscape(), table("WEATHER", WIND=[3.5]), OBJECT="M 101")
    sizes = {"axes": "ZYX", "PhysicalSizeX": 0.5, "PhysicalSizeY": 0.25, "PhysicalSizeZ": 3.0}
    tifffile.imwrite(folder / "slices.ome.tif", np.stack([landscape()] * 2), metadata=sizes)
    write_ser(folder / "video.ser")
    return folder


@pytest.fixture(scope="module", params=SINKS)
def outputs(request, inputs, tmp_path_factory):
    """The format, and the metrics of each input's first frame."""
    options = {"format": request.param, "pattern": "RGGB", "srgb": True, **QUICK}
    metrics = demosaic.convert(inputs, tmp_path_factory.mktemp(request.param), **options)
    firsts = metrics.isel(image=metrics["frame"].values == 0)
    return request.param, {name.partition("/")[0]: firsts.sel(image=name) for name in firsts["image"].values}


def test_the_table_has_every_format_and_every_fact():
    titles = {fact.title.lower() for fact in FACTS.values()}
    assert list(SINKS) == FORMATS and set().union(*SAID.values()) == titles
    assert IS_KEPT["tiff"].keys() == titles | {"icc profile"}


def test_one_note_names_all_that_the_table_gives_to_the_record(outputs):
    format, images = outputs
    for name, said in SAID.items():
        notes = re.findall(rf"{UNHELD}[^:]*: ([^.]*)\.", images[name]["notes"].item())
        unheld = {title for title in said if not IS_KEPT[format][title]}
        assert [set(note.lower().split(", ")) for note in notes] == [unheld] * bool(unheld), name


def test_the_record_and_the_metrics_have_just_what_is_not_kept(outputs):
    format, images = outputs
    for name, facts in RECORDED.items():
        in_record = record_in(Path(images[name]["output"].item())).get("metadata", {})
        in_metrics = json.loads(images[name]["metadata"].item() or "{}")
        for key, part in facts.items():
            found = [part in str(place.get(key)) for place in (in_record, in_metrics)]
            assert found == [not IS_KEPT[format][FACTS[key].title.lower()]] * 2, key
    assert json.loads(images["drone"]["metadata"].item())["capture"]["latitude"] == pytest.approx(-22.9519)


def test_the_profile_and_the_pixel_size_are_where_the_table_says(outputs):
    format, images = outputs
    path = Path(images["slices"]["output"].item())
    assert record_in(path)["image"]["colour_space"] == "srgb"
    assert (path.is_file() and "ProfileDescription" in tags_in(path)) == IS_KEPT[format]["icc profile"]
    if format == "fits":
        assert_allclose(WCS(fits.getheader(path)).wcs_pix2world([[4, 4, 0, 1]], 0)[0, [0, 1, 3]], [2, 1, 3])
    elif format == "png":
        assert_allclose(Image.open(path).info["dpi"], [25400 / 0.5, 25400 / 0.25])
    elif format != "zarr":
        assert [tags_in(path)[key] for key in ("XResolution", "YResolution", "ResolutionUnit")] == [
            2e4,
            4e4,
            3,
        ]


def test_inspect_shows_the_capture_and_the_place(inputs, command):
    status, out, _ = command("inspect", inputs / "drone.dng", inputs / "map.tif")
    assert status == 0 and "model Kestrel 2" in out and "latitude -22.9519" in out
    assert "EPSG:25832, transform [0.25 0 431000 0 -0.25 5270000]" in out


def test_the_note_is_printed_once_and_a_huge_job_leaves_headers_out_of_its_metrics(
    tmp_path, capfd, monkeypatch
):
    monkeypatch.setattr(metadata_column, "MOST_INPUTS", 2)
    for name in "abc":
        write_fits(tmp_path / f"in/{name}.fits", landscape(), OBJECT=name)
    metrics = demosaic.convert(tmp_path / "in", tmp_path / "out", progress=True, **QUICK)
    assert capfd.readouterr().err.count(UNHELD) == 1 and "metadata" not in metrics
