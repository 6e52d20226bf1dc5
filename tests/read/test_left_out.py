"""What a file says, and no output can hold, is named in a note."""

import pytest
import rasterio
import tifffile
import zarr

import demosaic
from tests.support.described import QUICK, drone_frame, write_map
from tests.support.microscopes import mosaics, write_ome_zarr
from tests.support.skies import landscape


def notes_of(source):
    output = source.with_name("out.tif")
    return demosaic.convert(source, output, pattern="RGGB", overwrite=True, **QUICK)["notes"].values[0]


@pytest.mark.parametrize(
    ("name", "driver", "place"), [("a.tif", "GTiff", "GDAL_METADATA"), ("a.png", "PNG", ".aux.xml")]
)
def test_gdals_scale_offset_and_items(tmp_path, name, driver, place):
    source = write_map(tmp_path / name, driver=driver)
    with rasterio.open(source) as file:
        file.stats()
    assert place not in notes_of(source)
    layout = {"height": 72, "width": 88, "count": 1, "dtype": "uint16", "transform": rasterio.Affine.scale(2)}
    with rasterio.open(source, "w", driver, **layout) as file:
        file.write(landscape(), 1)
        file.scales, file.offsets = [0.0125], [-3.5]
        file.update_tags(FLIGHT="7")
    notes = notes_of(source)
    assert place in notes and "scale of 0.0125 and an offset of -3.5" in notes and "kept: FLIGHT." in notes


def test_garbled_gdal_metadata_costs_only_a_note(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", landscape(), extratags=[(42112, "s", 0, "<GDALMetadata><Item")])
    assert "GDAL_METADATA cannot be read" in notes_of(tmp_path / "a.tif")


@pytest.mark.parametrize("name", ["a.xmp", "a.XMP", "a.dng.xmp"])
def test_an_xmp_file_beside_a_raw(tmp_path, name):
    source = drone_frame(tmp_path / "a.dng")
    assert ".xmp" not in notes_of(source)
    (tmp_path / name).write_text('<x:xmpmeta xmlns:x="adobe:ns:meta/"/>')
    assert "The .xmp file beside it is not read" in notes_of(source)


def test_the_labels_of_an_ome_zarr(tmp_path):
    group = zarr.open_group(tmp_path / "a.zarr")
    write_ome_zarr(group, mosaics(1)[0], "yx", [1, 1])
    assert "label" not in notes_of(tmp_path / "a.zarr")
    group.create_group("labels").attrs["ome"] = {"version": "0.5", "labels": ["nuclei", "cells"]}
    assert "label images are not copied to the output: nuclei, cells." in notes_of(tmp_path / "a.zarr")
