"""A plate of mosaics becomes a plate of colour images."""

import json
import shutil

import numpy as np
import pytest
import xarray as xr
import yaozarrs
import zarr
from numpy.testing import assert_array_equal

import demosaic
from demosaic.core.errors import DemosaicError
from tests.support.fuzzing import fuzz
from tests.support.microscopes import FAST, developed, mosaics, ome_zarr_at, set_ome, write_ome_zarr
from tests.support.outside import stamps, stopped_by_full_disk

FIELDS = dict(zip(["A/1/0", "A/1/1", "B/2/0"], mosaics(3), strict=True))
FIELDS["B/2/0"] = FIELDS["B/2/0"][:12]
WELLS = [{"path": "A/1", "rowIndex": 0, "columnIndex": 0}, {"path": "B/2", "rowIndex": 1, "columnIndex": 1}]
LAYOUT = {"name": "screen", "rows": [{"name": "A"}, {"name": "B"}], "columns": [{"name": "1"}, {"name": "2"}]}


def write_plate(path, zarr_format=3, wells=WELLS):
    root = zarr.open_group(path, zarr_format=zarr_format)
    set_ome(root, plate=LAYOUT | {"wells": wells})
    for well in ("A/1", "B/2"):
        set_ome(
            root.create_group(well),
            well={"images": [{"path": one[-1]} for one in FIELDS if one.startswith(well)]},
        )
    for field, pixels in FIELDS.items():
        write_ome_zarr(root.create_group(field), pixels, "yx", [345, 345])
    return path


def layout_at(path):
    yaozarrs.validate_zarr_store(str(path))
    attributes = zarr.open_group(path, mode="r").attrs
    return {
        key: value for key, value in attributes.get("ome", attributes)["plate"].items() if key != "version"
    }


@pytest.mark.parametrize(
    ("zarr_format", "version", "output", "plate"),
    [(3, "0.5", "out", "out/p.zarr"), (2, "0.5", "o.zarr", "o.zarr"), (3, "0.4", "out", "out/p.zarr")],
)
def test_a_plate_stays_a_plate(tmp_path, command, zarr_format, version, output, plate):
    source = write_plate(tmp_path / "p.ome.zarr", zarr_format)
    demosaic.convert(source, tmp_path / output, ome_version=version, **FAST)
    assert layout_at(tmp_path / plate) == LAYOUT | {"wells": WELLS}
    for field, mosaic in FIELDS.items():
        pixels, axes = ome_zarr_at(tmp_path / plate / field)
        assert_array_equal(np.moveaxis(pixels, 0, -1), developed(mosaic))
        assert axes["x"] == ("nanometer", 345, 0)
    before = stamps(tmp_path / plate / "A")
    demosaic.convert(source, tmp_path / output, ome_version=version, **FAST)
    assert stamps(tmp_path / plate / "A") == before
    status = json.loads(command("status", tmp_path / output, "--verify", "--json")[1])
    assert (status["state"], status["done"]) == ("complete", 3)


def test_other_formats_name_each_field(tmp_path, web):
    write_plate(tmp_path / "p.zarr")
    demosaic.convert(f"{web.url}/p.zarr", tmp_path / "out", format="png", **FAST)
    assert sorted(one.name for one in (tmp_path / "out").glob("*.png")) == [
        "p_A_1_0.png",
        "p_A_1_1.png",
        "p_B_2_0.png",
    ]


def test_a_well_that_is_lost_fails_alone_and_joins_later(tmp_path):
    source = write_plate(tmp_path / "p.zarr")
    shutil.move(source / "B", tmp_path / "B")
    assert demosaic.convert(source, tmp_path / "o.zarr", **FAST).attrs["failed"] == 1
    assert layout_at(tmp_path / "o.zarr")["wells"] == WELLS[:1]
    shutil.move(tmp_path / "B", source / "B")
    demosaic.convert(source, tmp_path / "o.zarr", **FAST)
    assert layout_at(tmp_path / "o.zarr")["wells"] == WELLS


def test_a_plate_resumes_and_is_shared_by_parts(tmp_path):
    source = write_plate(tmp_path / "p.zarr")
    with stopped_by_full_disk(tmp_path / "out/p.zarr", 9):
        demosaic.convert(source, tmp_path / "out", part="1/2", tile=16, **FAST)
    for part in ("2/2", "1/2"):
        demosaic.convert(source, tmp_path / "out", part=part, tile=16, **FAST)
    assert layout_at(tmp_path / "out/p.zarr")["wells"] == WELLS
    assert len(zarr.open_group(tmp_path / "out/p.zarr/A/1").attrs["ome"]["well"]["images"]) == 2


def test_a_well_cannot_lead_outside_the_plate(tmp_path):
    source = write_plate(tmp_path / "p.zarr", wells=[{"path": "../x"}])
    with pytest.raises(DemosaicError, match=r"lists a well or an image at '\.\./x'"):
        demosaic.convert(source, tmp_path / "out", **FAST)


def test_each_series_of_bioformats2raw_is_an_input(tmp_path):
    root = zarr.open_group(tmp_path / "slide.zarr", zarr_format=2, attributes={"bioformats2raw.layout": 3})
    for number, pixels in enumerate(FIELDS.values()):
        write_ome_zarr(root.create_group(str(number)), pixels, "yx", [345, 345])
    assert list(demosaic.convert(tmp_path / "slide.zarr", tmp_path / "out", **FAST)["image"]) == [
        "slide_0",
        "slide_1",
        "slide_2",
    ]


@pytest.mark.filterwarnings("ignore:Consolidated metadata", "ignore:The data type")
def test_damaged_metadata_is_read_or_refused(tmp_path):
    write_plate(tmp_path / "plate.zarr")
    lamps = zarr.open_group(tmp_path / "lamps.zarr")
    write_ome_zarr(lamps, mosaics(2, 3, 2), "tczyx", [1, 1, 2, 5, 5], [0, 0, 1, 2, 3], labels=["a", "b", "c"])
    coordinates = {
        "time": np.array([0, 5], "M8[s]"),
        "gain": ("time", [1, 2]),
        "y": np.arange(20.0),
        "x": np.arange(24.0),
    }
    xr.DataArray(mosaics(2), coordinates, ("time", "y", "x"), "raw").to_zarr(
        tmp_path / "x.zarr", consolidated=False
    )
    assert 0 < fuzz(sorted(tmp_path.iterdir()), 100) < 1
