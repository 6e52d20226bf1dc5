"""Axes, scale and times, from a microscope's file to OME-TIFF, OME-Zarr and the metrics."""

import json
from dataclasses import replace
from datetime import datetime

import numpy as np
import pytest
import rasterio
import tifffile
import xarray as xr
import zarr
from numpy.testing import assert_allclose, assert_array_equal

import demosaic
from demosaic.batch.convert.options import ConvertOptions
from demosaic.batch.convert.plan import make_plan
from demosaic.core.axes import dates_of, frame_times
from demosaic.core.errors import DemosaicError
from demosaic.read.readers import open_reference, open_source
from demosaic.storage.datasets import read_dataset
from demosaic.storage.location import Location
from tests.support.microscopes import (
    FAST,
    developed,
    mosaics,
    ome_image,
    ome_xml_of,
    ome_zarr_at,
    write_ome_tiff,
    write_ome_zarr,
)

TIMES = np.datetime64("2025-01-01", "ns") + np.array([0, 40, 80, 200], "m8[ms]")
each_version = pytest.mark.parametrize("version", ["0.5", "0.4"])
quiet = pytest.mark.filterwarnings("ignore:Consolidated metadata", "ignore:The data type")


def planes(stack):
    return np.moveaxis(developed(stack), -1, -3)


def write_hyperstack(path, order="TZ", stack=None):
    stack = mosaics(2, 3) if stack is None else stack
    stated = {"PhysicalSizeX": 0.25, "PhysicalSizeY": 0.5, "PhysicalSizeZ": 2.0, "TimeIncrement": 30.0}
    stated["Plane"] = {"PositionX": [100.0] * 6, "PositionXUnit": ["µm"] * 6}
    tifffile.imwrite(path, stack, photometric="minisblack", metadata={"axes": f"{order}YX", **stated})
    return path


def write_positions(path):
    with tifffile.TiffWriter(path) as tiff:
        for k, stack in enumerate(mosaics(3, 2)):
            plane = {"PositionX": [k / 10] * 2, "PositionXUnit": ["mm"] * 2, "DeltaT": [k, k + 60]}
            stated = {"Name": f"Pos{k}", "AcquisitionDate": "2025-01-01T00:00:00", "Plane": plane}
            tiff.write(stack, metadata={"axes": "TYX", **stated})
    return path


def series(zarr_format, path):
    coordinates = {"time": TIMES, "gain": ("time", [1, 1, 2, 4])}
    coordinates |= {
        name: (name, 50 + 0.1 * np.arange(n, dtype="f4"), {"units": "mm"})
        for name, n in (("y", 20), ("x", 24))
    }
    raw = xr.DataArray(mosaics(4).astype("f4"), coordinates, ("time", "y", "x"))
    packing = {"raw": {"dtype": "i2", "scale_factor": 0.125, "add_offset": 2048.0, "_FillValue": -32768}}
    raw.to_dataset(name="raw").to_zarr(path, zarr_format=zarr_format, encoding=packing)
    return raw


def test_a_hyperstack_to_ome_tiff(tmp_path):
    metrics = demosaic.convert(write_hyperstack(tmp_path / "a.ome.tif"), tmp_path / "out.tif", **FAST)
    pixels = ome_xml_of(tmp_path / "out.tif").images[0].pixels
    assert (pixels.size_t, pixels.size_z, pixels.time_increment, pixels.physical_size_z) == (2, 3, 30, 2)
    assert (pixels.physical_size_y, pixels.physical_size_x, pixels.physical_size_x_unit.value) == (
        0.5,
        0.25,
        "µm",
    )
    assert_array_equal(tifffile.imread(tmp_path / "out.tif"), developed(mosaics(2, 3)))
    assert_array_equal(metrics["frame_seconds"], [0, 0, 0, 30, 30, 30])
    assert_array_equal(metrics["frame_z"], [0, 2, 4] * 2)
    assert set(metrics["pixel_size_x"].values) == {0.25} and set(metrics["stage_x"].values) == {100}
    assert "frame_time" not in metrics and set(metrics["notes"].values) == {""}


@each_version
@pytest.mark.parametrize("order", ["TZ", "ZT"])
def test_a_hyperstack_to_ome_zarr(tmp_path, version, order):
    stack = mosaics(2, 3)
    source = write_hyperstack(tmp_path / "a.ome.tif", order, stack if order == "TZ" else stack.swapaxes(0, 1))
    demosaic.convert(source, tmp_path / "out.zarr", ome_version=version, tile=16, **FAST)
    pixels, axes = ome_zarr_at(tmp_path / "out.zarr")
    assert axes == {
        "t": ("second", 30, 0),
        "c": (None, 1, 0),
        "z": ("micrometer", 2, 0),
        "y": ("micrometer", 0.5, 0),
        "x": ("micrometer", 0.25, 100),
    }
    assert_array_equal(pixels, developed(stack).transpose(0, 4, 1, 2, 3))


@pytest.mark.parametrize("lazily", [False, True])
def test_scale_and_place_follow_a_crop_and_merged_cells(tmp_path, lazily):
    write_ome_zarr(
        zarr.open_group(tmp_path / "a.zarr"),
        mosaics(2, 1, 3),
        "tczyx",
        [5, 1, 800, 300, 200],
        [10, 0, 1600, 7000, 9000],
    )
    options = {**FAST, "superpixel": True, "crop": (2, 3, 5, 6)}
    del options["method"]
    if lazily:
        image = demosaic.develop(demosaic.open_mosaic(tmp_path / "a.zarr"), **options)
        demosaic.write_image(image, tmp_path / "out.zarr")
    else:
        demosaic.convert(tmp_path / "a.zarr", tmp_path / "out.zarr", **options)
    pixels, axes = ome_zarr_at(tmp_path / "out.zarr")
    assert pixels.shape == (2, 3, 3, 5, 6)
    assert (axes["t"], axes["z"]) == (("minute", 5, 10), ("nanometer", 800, 1600))
    assert axes["y"] == ("nanometer", 600, pytest.approx(7000 + 4.5 * 300))
    assert axes["x"] == ("nanometer", 400, pytest.approx(9000 + 6.5 * 200))


def test_positions_are_images_of_their_own_in_a_folder(tmp_path, command):
    source = write_positions(tmp_path / "a.ome.tif")
    metrics = demosaic.convert(source, tmp_path / "out", format="tiff", **FAST)
    for k in range(3):
        (image,) = ome_xml_of(tmp_path / f"out/a_Pos{k}.tif").images
        plane = image.pixels.planes[1]
        assert (image.name, image.acquisition_date) == (f"Pos{k}", datetime(2025, 1, 1, 0, 0, k))
        assert (plane.delta_t, plane.position_x, plane.position_x_unit.value) == (60, k / 10, "mm")
        assert_array_equal(tifffile.imread(tmp_path / f"out/a_Pos{k}.tif"), developed(mosaics(3, 2)[k]))
    last = metrics.sel(image="a_Pos2/1")
    assert (last["frame_position"], last["source"]) == ("Pos2", f"{source}[2]")
    assert last["stage_x"] == pytest.approx(200) and last["frame_time"] == np.datetime64(
        "2025-01-01T00:01:02"
    )
    described = [json.loads(line) for line in command("inspect", source, "--json")[1].splitlines()]
    assert [one["file"] for one in described] == [f"{source}[{k}]" for k in range(3)]
    demosaic.convert([f"{source}[1]", f"{source}[Pos2]"], tmp_path / "two", **FAST)
    assert_array_equal(ome_zarr_at(tmp_path / "two/a_Pos2.zarr")[0], planes(mosaics(3, 2)[2]))


@pytest.mark.parametrize("lazily", [False, True])
def test_positions_are_the_images_of_one_ome_tiff(tmp_path, lazily):
    source = write_positions(tmp_path / "a.ome.tif")
    if lazily:  # with the positions running fastest
        image = demosaic.develop(demosaic.open_mosaic(source), **FAST)
        demosaic.write_image(image.transpose("t", ...), tmp_path / "out.tif")
    else:
        demosaic.convert(source, tmp_path / "out.tif", **FAST)
    for k, image in enumerate(ome_xml_of(tmp_path / "out.tif").images):
        assert (image.name, image.pixels.planes[0].position_x) == (f"Pos{k}", k / 10)
        assert image.acquisition_date == datetime(2025, 1, 1, 0, 0, k)
        assert_array_equal(tifffile.imread(tmp_path / "out.tif", series=k), developed(mosaics(3, 2)[k]))
    assert k == 2


def test_a_zarr_says_when_it_has_no_axis_for_positions(tmp_path):
    metrics = demosaic.convert(write_positions(tmp_path / "a.ome.tif"), tmp_path / "out.zarr", **FAST)
    assert "position (3) by t (2)" in metrics["notes"].values[0]
    assert_array_equal(ome_zarr_at(tmp_path / "out.zarr")[0], planes(mosaics(6)))
    assert list(metrics["frame_position"].values[1:3]) == ["Pos0", "Pos1"]


def test_each_channel_of_an_ome_zarr_is_a_mosaic(tmp_path):
    stack, lamps = mosaics(2, 3), ["UV", "white", "IR"]
    write_ome_zarr(zarr.open_group(tmp_path / "a.zarr"), stack, "tcyx", [1, 1, 5, 5], labels=lamps)
    demosaic.convert(tmp_path / "a.zarr", tmp_path / "out", **FAST)
    for k, lamp in enumerate(lamps):
        assert_array_equal(ome_zarr_at(tmp_path / f"out/a_{lamp}.zarr")[0], planes(stack[:, k]))
    demosaic.convert(tmp_path / "a.zarr", tmp_path / "one.zarr", **FAST)
    assert_array_equal(ome_zarr_at(tmp_path / "one.zarr")[0], planes(stack).reshape(2, 9, 20, 24))
    assert (
        zarr.open_group(tmp_path / "one.zarr").attrs["ome"]["omero"]["channels"][4]["label"] == "white green"
    )
    with pytest.raises(DemosaicError, match="already demosaicked"):
        demosaic.open_mosaic(tmp_path / "one.zarr")
    demosaic.convert(tmp_path / "a.zarr", tmp_path / "one.tif", **FAST)
    assert [one.name for one in ome_xml_of(tmp_path / "one.tif").images[0].pixels.channels] == lamps
    assert_array_equal(tifffile.imread(tmp_path / "one.tif"), developed(stack))


def test_the_channels_of_a_colour_image_or_of_one_mosaic_are_not_several(tmp_path):
    ramps = np.arange(3)[:, None, None] * 99 + np.mgrid[:20, :24].sum(0) * 9
    write_ome_zarr(zarr.open_group(tmp_path / "colour.zarr"), ramps.astype("u2"), "cyx", [1, 5, 5])
    with pytest.raises(DemosaicError, match="already demosaicked"):
        demosaic.convert(tmp_path / "colour.zarr", tmp_path / "out", **FAST)
    write_ome_zarr(zarr.open_group(tmp_path / "grey.zarr"), np.stack([mosaics()] * 3), "cyx", [1, 5, 5])
    assert demosaic.open_mosaic(tmp_path / "grey.zarr").shape == (20, 24)


@quiet
@pytest.mark.parametrize(("zarr_format", "version", "inside"), [(3, "0.5", ""), (2, "0.4", "raw")])
def test_what_xarray_wrote_goes_back_to_xarray(tmp_path, zarr_format, version, inside):
    raw = series(zarr_format, tmp_path / "a.zarr")
    metrics = demosaic.convert(
        tmp_path / "a.zarr" / inside, tmp_path / "out.zarr", ome_version=version, **FAST
    )
    image = xr.open_zarr(tmp_path / "out.zarr", drop_variables=["1"], consolidated=False)["0"]
    assert_array_equal(image["t"], TIMES)
    assert_array_equal(image, planes(raw.values))
    assert ome_zarr_at(tmp_path / "out.zarr")[1]["x"] == ("millimeter", 0.1, pytest.approx(50))
    assert_array_equal(metrics["frame_time"], TIMES)
    assert list(metrics["frame_coordinates"].values[1:3]) == ["gain=1", "gain=2"]
    lazy = xr.decode_cf(demosaic.open_mosaic(tmp_path / "a.zarr" / inside).to_dataset(name="raw"))["raw"]
    xr.testing.assert_allclose(lazy.drop_vars(["pixel_row", "pixel_column"], errors="ignore"), raw)


def test_the_dates_of_an_array_reach_ome_tiff(tmp_path):
    mosaic = xr.DataArray(mosaics(4), {"time": TIMES}, ("time", "y", "x"))
    image = demosaic.develop(mosaic, **FAST)
    demosaic.write_image(image, tmp_path / "all.tif")
    demosaic.write_image(image.isel(time=3), tmp_path / "last.tif")
    (whole,), (last,) = (ome_xml_of(tmp_path / name).images for name in ("all.tif", "last.tif"))
    assert whole.acquisition_date == datetime(2025, 1, 1)
    assert_allclose([plane.delta_t for plane in whole.pixels.planes], [0, 0.04, 0.08, 0.2])
    assert last.acquisition_date == datetime(2025, 1, 1, 0, 0, 0, 200_000)


@quiet
@pytest.mark.parametrize("name", ["m.zarr", "m.nc", "m.csv"])
def test_stored_metrics_keep_the_times_of_the_images_that_have_them(tmp_path, name):
    series(3, tmp_path / "a.zarr")
    np.save(tmp_path / "b.npy", mosaics())
    demosaic.convert(
        [tmp_path / "a.zarr", tmp_path / "b.npy"], tmp_path / "out", metrics_output=tmp_path / name, **FAST
    )
    assert_array_equal(
        read_dataset(Location.of(tmp_path / name))["frame_time"], np.append(TIMES, np.datetime64("NaT"))
    )


def test_a_name_stays_text_in_the_xml(tmp_path):
    odd = '"><Image ID="x"/>&amp; é\x1b\x00]]>'
    image = xr.DataArray(
        developed(mosaics(1, 1)), {"position": [odd], "c": [odd]}, ("position", "c", "y", "x", "channel")
    )
    demosaic.write_image(image, tmp_path / "out.tif")
    (written,) = ome_xml_of(tmp_path / "out.tif").images
    assert written.name == written.pixels.channels[0].name == '"><Image ID="x"/>&amp; é??]]>'


def test_inspect_shows_the_axes_and_the_scale(tmp_path, command):
    out = command("inspect", write_hyperstack(tmp_path / "a.ome.tif"))[1]
    assert "t: 2, from 0 to 30 by 30 second; z: 3, from 0 to 4 by 2 micrometer" in out
    assert "0.5 x 0.25 micrometer" in out


@quiet
@pytest.mark.parametrize("name", ["a.zarr", "a.nc"])
def test_a_map_that_xarray_wrote_keeps_its_place(tmp_path, name):
    system = {"crs_wkt": rasterio.CRS.from_epsg(32633).to_wkt()}
    coordinates = {
        "y": 4600000 - 0.5 * np.arange(20),
        "x": 500000 + 0.5 * np.arange(24),
        "crs": ((), 0, system),
    }
    raw = xr.DataArray(mosaics(), coordinates, ("y", "x"), "raw", {"grid_mapping": "crs"})
    raw.to_zarr(tmp_path / name) if name == "a.zarr" else raw.to_netcdf(tmp_path / name, engine="h5netcdf")
    assert_array_equal(demosaic.open_mosaic(tmp_path / name)["y"], raw["y"])
    metrics = demosaic.convert(tmp_path / name, tmp_path / "out.tif", crop=(2, 4, 8, 8), **FAST)
    with rasterio.open(tmp_path / "out.tif") as written:
        assert (written.crs.to_epsg(), written.xy(0, 0)) == (32633, (500002, 4599999))
    assert metrics["notes"].values[0] == ""


@quiet
def test_coordinates_that_only_count_pixels_give_them_no_size(tmp_path):
    coordinates = {"y": np.arange(20), "x": np.arange(24), "channel": "uv"}
    xr.DataArray(mosaics(), coordinates, ("y", "x"), "raw").to_zarr(tmp_path / "a.zarr")
    assert {name: one.item() for name, one in demosaic.open_mosaic(tmp_path / "a.zarr").coords.items()} == {
        "c": "uv"
    }


def test_our_own_ome_tiff_reads_back_as_it_was(tmp_path):
    source = write_positions(tmp_path / "a.ome.tif")
    demosaic.convert(source, tmp_path / "out.tif", **FAST)
    before, after = (
        open_source(Location.of(source)).info,
        open_reference(Location.of(tmp_path / "out.tif")).info,
    )
    assert [axis[:2] for axis in after.axes] == [("position", 3), ("t", 2)]
    assert_array_equal(dates_of(frame_times(after)), dates_of(frame_times(before)))


@pytest.mark.parametrize(
    ("along", "order", "is_kept"), [("T", (0, 1), True), ("T", (1, 0), False), ("Z", (0, 1), False)]
)
def test_tiles_of_version_1_are_kept_only_if_their_frames_have_not_moved(tmp_path, along, order, is_kept):
    data = "".join(f'<TiffData IFD="{page}" First{along}="{place}"/>' for page, place in enumerate(order))
    source = write_ome_tiff(tmp_path / "a.tif", mosaics(2), ome_image(data, **{f"Size{along}": 2}))
    plan = make_plan(ConvertOptions.parse({"inputs": source, "output": tmp_path / "out.zarr", **FAST}))
    conversion = plan.opened["a"]
    earlier = {**conversion.sink.record, "format_version": 1}
    assert bool(replace(conversion, input=replace(conversion.input, resumable=earlier)).kept) == is_kept


def test_channels_pass_through_the_lazy_interface(tmp_path):
    write_ome_zarr(
        zarr.open_group(tmp_path / "a.zarr"), mosaics(3), "cyx", [1, 5, 5], labels=["UV", "white", "IR"]
    )
    image = demosaic.develop(demosaic.open_mosaic(tmp_path / "a.zarr"), **FAST)
    demosaic.write_image(image.sel(c="IR"), tmp_path / "out.tif")
    assert ome_xml_of(tmp_path / "out.tif").images[0].pixels.channels[0].name == "IR"
    assert_array_equal(tifffile.imread(tmp_path / "out.tif"), developed(mosaics(3)[2]))
