"""What a file says survives the lazy interface, and the user's own steps within it."""

import numpy as np
import ome_types
import pytest
import rasterio
import tifffile
import xarray as xr
from astropy.io import fits
from numpy.testing import assert_allclose, assert_array_equal
from rasterio.crs import CRS

import demosaic
from tests.support.described import MAP, QUICK, SIP, SKY, drone_frame, table, tags_in, write_map
from tests.support.skies import landscape, write_fits
from tests.write.test_fits_header import CLOCK, POINTS, SKIES, sky_at
from tests.write.test_geo import OWN_SYSTEM, TILTED

pytestmark = pytest.mark.filterwarnings("ignore::astropy.wcs.FITSFixedWarning", "ignore:Use `@`")
# A user's step, and where it puts a new (x, y) in the old image.
STEPS = {
    "arithmetic": (lambda image: image // 2, lambda x, y: (x, y)),
    "slices": (
        lambda image: image.isel(y=slice(60, 2, -2), x=slice(7, None)),
        lambda x, y: (x + 7, 60 - 2 * y),
    ),
    "means": (lambda image: image.coarsen(y=3, x=2).mean(), lambda x, y: (2 * x + 0.5, 3 * y + 1)),
    "swap": (lambda image: image.rename(y="x", x="y").isel(y=slice(4, None)), lambda x, y: (y + 4, x)),
}
each_step = pytest.mark.parametrize(("step", "old"), STEPS.values(), ids=STEPS)


def developed(source, **options):
    return demosaic.develop(demosaic.open_mosaic(source, pattern="RGGB"), **QUICK | options)


def cube(path):
    cards = (
        SKY
        | SIP
        | CLOCK
        | {"CD3_3": 1.5, "SATURATE": 4095, "BIASSEC": "[1:88,65:72]", "DATE-OBS": "2024-01-01T12:02:30"}
    )
    return write_fits(
        path, np.stack([landscape()] * 4), table("GUIDING", RMS=np.arange(4.0)), ROWORDER="BOTTOM-UP", **cards
    )


def said_by(path):
    if path.suffix == ".fits":
        with fits.open(path) as units:
            return [
                [(card.keyword, card.value) for card in unit.header.cards if card.keyword != "DEMOSAIC"]
                for unit in units
            ]
    tags = tags_in(path, "EXIF") | tags_in(path, "XMP") | tags_in(path, "GeoTiff")
    unlike = ("SourceFile", "Record", "ImageDescription", "TileOffsets")
    return {name: value for name, value in tags.items() if name not in unlike}


@pytest.mark.parametrize(
    ("write", "name", "suffix"),
    [
        (cube, "in.fits", "fits"),
        (lambda path: drone_frame(path, Orientation=8), "in.dng", "tif"),
        (drone_frame, "in.dng", "fits"),
        (lambda path: write_map(path, crs=OWN_SYSTEM), "in.tif", "tif"),
    ],
)
@pytest.mark.filterwarnings("ignore:Kept only")
def test_the_three_calls_say_what_convert_says(tmp_path, write, name, suffix):
    source, options = write(tmp_path / name), {"crop": "2,4,50,60", "orient": True, "dtype": "float32"}
    demosaic.convert(source, tmp_path / f"job.{suffix}", pattern="RGGB", **QUICK, **options)
    developed(source, **options).to_dataset(name="image").to_netcdf(tmp_path / "kept.nc", engine="h5netcdf")
    with xr.open_dataarray(tmp_path / "kept.nc", engine="h5netcdf") as image:
        demosaic.write_image(image, tmp_path / f"lazy.{suffix}")
    assert said_by(tmp_path / f"lazy.{suffix}") == said_by(tmp_path / f"job.{suffix}")


@each_step
@pytest.mark.parametrize("sky", SKIES.values(), ids=SKIES)
def test_the_sky_follows_a_users_step(tmp_path, sky, step, old):
    image = developed(write_fits(tmp_path / "in.fits", landscape(), **sky))
    demosaic.write_image(step(image).assign_attrs(image.attrs), tmp_path / "out.fits")
    header = fits.getheader(tmp_path / "out.fits")
    found = sky_at(header, *POINTS)[:: 1 if header["CTYPE1"].startswith("RA") else -1]
    assert_allclose(found, sky_at(sky, *old(*POINTS)), 0, 1e-10)


@each_step
@pytest.mark.parametrize("transform", [MAP, TILTED], ids=["upright", "tilted"])
def test_the_map_follows_a_users_step_even_without_attributes(tmp_path, transform, step, old):
    image = step(developed(write_map(tmp_path / "in.tif", transform=transform)))
    image.attrs = {}
    demosaic.write_image(image, tmp_path / "out.tif")
    with rasterio.open(tmp_path / "out.tif") as out:
        assert out.crs.to_epsg() == 25832
        assert_allclose(out.xy(2, 5), transform * tuple(np.add(old(5, 2), 0.5)), 0, 1e-6)


def test_a_map_has_its_coordinates_and_a_cut_mosaic_keeps_them(tmp_path):
    mosaic = demosaic.open_mosaic(write_map(tmp_path / "in.tif"), pattern="RGGB")
    image = demosaic.develop(mosaic.sel(x=slice(431002, None)), superpixel=True)
    assert (image["x"][0], image["y"][1]) == (431002.25, 5269999.25)


@pytest.mark.parametrize("crs", [CRS.from_epsg(4326), OWN_SYSTEM], ids=["listed", "own"])
def test_an_array_that_is_labelled_as_rioxarray_does_becomes_a_geotiff(tmp_path, crs):
    coordinates = {
        "y": 48.5 - np.arange(72),
        "x": 3.25 + np.arange(88) / 2,
        "spatial_ref": ((), 0, {"crs_wkt": crs.to_wkt()}),
    }
    demosaic.write_image(xr.DataArray(landscape(), coordinates, ("y", "x")), tmp_path / "out.tif")
    with rasterio.open(tmp_path / "out.tif") as out:
        assert (out.crs, out.transform) == (crs, rasterio.Affine(0.5, 0, 3, 0, -1, 49))


def test_pixels_in_another_order_lose_their_sky_with_a_warning(tmp_path):
    image = developed(write_fits(tmp_path / "in.fits", landscape(), OBJECT="M 101", **SKY))
    with pytest.warns(UserWarning, match="rearranged: CD1_1"):
        demosaic.write_image(image.isel(x=[0, 1, 5]), tmp_path / "out.fits")
    assert [key for key in (*SKY, "OBJECT") if key in fits.getheader(tmp_path / "out.fits")] == ["OBJECT"]


def test_an_image_that_the_user_has_turned_is_not_turned_again(tmp_path):
    image = developed(drone_frame(tmp_path / "in.dng", Orientation=3))
    demosaic.write_image(image[::-1, ::-1], tmp_path / "turned.png")
    demosaic.write_image(image[2:], tmp_path / "cut.png")
    assert [tags_in(tmp_path / name)["Orientation"] for name in ("turned.png", "cut.png")] == [1, 3]


@pytest.mark.parametrize("has_exif", [False, True])
def test_a_slice_moves_the_stage_position_once(tmp_path, has_exif):
    planes = {"PositionX": [100.0, 200.0], "PositionXUnit": ["µm"] * 2}
    sizes = {"axes": "TYX", "PhysicalSizeX": 0.5, "PhysicalSizeY": 0.5, "Plane": planes}
    tags = [(272, "s", 0, "Scope 1")] * has_exif
    tifffile.imwrite(tmp_path / "in.ome.tif", np.stack([landscape()] * 2), metadata=sizes, extratags=tags)
    demosaic.write_image(developed(tmp_path / "in.ome.tif").isel(x=slice(10, None)), tmp_path / "out.tif")
    (image,) = ome_types.from_tiff(tmp_path / "out.tif").images
    assert [plane.position_x for plane in image.pixels.planes] == [105, 205]


def test_chosen_frames_have_their_own_times(tmp_path):
    image = developed(cube(tmp_path / "in.fits"))
    with pytest.warns(UserWarning, match="frames have changed: GUIDING"):
        demosaic.write_image(image.isel(t=[1, 3]), tmp_path / "two.fits")
        demosaic.write_image(image.isel(t=2), tmp_path / "one.fits")
    two, one = (fits.getheader(tmp_path / name) for name in ("two.fits", "one.fits"))
    assert (two["DATEREF"], two["CRVAL4"], two["CD4_4"]) == (two["DATE-OBS"], 0, 180)
    assert (two["DATE-OBS"][11:19], one["DATE-OBS"][11:19], "CTYPE4" in one) == (
        "12:04:00",
        "12:05:30",
        False,
    )


def test_lone_frames_join_into_a_series(tmp_path):
    starts = np.array(["2024-01-01T01:00", "2024-01-01T01:07"], "M8[s]")
    paths = [
        write_fits(tmp_path / f"{k}.fits", landscape(), **{"DATE-OBS": str(start)})
        for k, start in enumerate(starts)
    ]
    demosaic.write_image(xr.concat(list(map(developed, paths)), "frame_time"), tmp_path / "out.tif")
    assert_array_equal(demosaic.open_mosaic(tmp_path / "out.tif", simulate=True, pattern="RGGB")["t"], starts)
