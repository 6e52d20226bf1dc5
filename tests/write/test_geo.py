"""An image keeps its place on Earth, as rasterio reads it."""

import numpy as np
import pytest
import rasterio
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image
from rasterio.control import GroundControlPoint
from rasterio.crs import CRS
from rasterio.rpc import RPC
from rasterio.transform import RPCTransformer

import demosaic
from demosaic import DemosaicError
from tests.support.described import MAP, QUICK, exiftool, record_in, write_map
from tests.support.skies import COLUMNS, SHAPE, landscape

pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning", "ignore:Use `@`")
Affine = rasterio.Affine
TILTED = Affine(0.24, -0.07, 431000, -0.07, -0.24, 5270000)
OWN_SYSTEM = CRS.from_proj4("+proj=tmerc +lat_0=12 +lon_0=34.5 +k=0.9991 +x_0=7000 +ellps=GRS80 +units=m")
# The options, and where they put a new pixel in the old image, whose orientation is a quarter turn.
MOVES = {
    "none": (QUICK, Affine.identity()),
    "crop": (QUICK | {"crop": "7,12,40,50"}, Affine.translation(12, 7)),
    "halved": ({"superpixel": True, "crop": "3,5,20,20"}, Affine(2, 0, 10, 0, 2, 6)),
    "turned": (QUICK | {"orient": True, "crop": "4,0,30,30"}, Affine(0, 1, 4, -1, 0, SHAPE[0])),
}
each_move = pytest.mark.parametrize(("options", "move"), MOVES.values(), ids=MOVES)


def converted(source, name="out.tif", **options):
    demosaic.convert(source, source.with_name(name), pattern="RGGB", **options or QUICK)
    return rasterio.open(source.with_name(name))


def turned(path):
    exiftool("-overwrite_original", "-n", "-Orientation=6", path)
    return path


def world_file(path, to=MAP):
    centre = to * (0.5, 0.5)
    path.write_text("\r\n".join(map(str, (to.a, to.d, to.b, to.e, *centre))))


@each_move
@pytest.mark.parametrize(("transform", "kind"), [(MAP, "Area"), (TILTED, "Point")])
def test_the_transform_follows_the_pixels(tmp_path, options, move, transform, kind):
    source = turned(write_map(tmp_path / "in.tif", transform=transform, tags={"AREA_OR_POINT": kind}))
    with converted(source, **options) as out:
        assert (out.crs.to_epsg(), out.tags()["AREA_OR_POINT"]) == (25832, kind)
        assert_allclose(out.transform, transform * move, 0, 1e-7)


@pytest.mark.parametrize("orientation", range(2, 9))
def test_a_landmark_stays_where_it_is_under_every_turn(tmp_path, orientation):
    pixels = np.where((COLUMNS == 30) & (np.arange(SHAPE[0]) == 10)[:, None], 4000, 0).astype("u2")
    exiftool(
        "-overwrite_original", "-n", f"-Orientation={orientation}", write_map(tmp_path / "in.tif", pixels)
    )
    with converted(tmp_path / "in.tif", orient=True, **QUICK) as out:
        assert_allclose(
            out.xy(*np.unravel_index(out.read(1).argmax(), out.shape)), MAP * (30.5, 10.5), 0, 1e-6
        )


@pytest.mark.parametrize(
    "crs", [OWN_SYSTEM, CRS.from_epsg(4326), CRS.from_string("EPSG:25832+5783")], ids=str
)
def test_any_coordinate_system_is_kept(tmp_path, crs):
    with (
        rasterio.open(write_map(tmp_path / "in.tif", crs=crs)) as given,
        converted(tmp_path / "in.tif") as out,
    ):
        assert out.crs == given.crs == crs


@each_move
def test_control_points_and_rational_polynomials_follow(tmp_path, options, move):
    points = [
        GroundControlPoint(row, column, 9 + column / 1e3, 47 - row / 1e3, 5)
        for row, column in [(4, 6), (60, 9), (33, 80)]
    ]
    ones, terms = [1] + [0] * 19, ([0, 0.1, -1, 0.02] + [0.003] * 16, [0, 1, 0.2, 0.01] + [0.002] * 16)
    model = RPC(100, 50, 47, 0.1, ones, terms[0], 36, 36, 9, 0.1, ones, terms[1], 44, 44)
    source = turned(write_map(tmp_path / "in.tif", transform=None, crs="EPSG:4326", gcps=points, rpcs=model))
    with converted(source, **options) as out, RPCTransformer(model) as old, RPCTransformer(out.rpcs) as new:
        assert out.gcps[1].to_epsg() == 4326
        found = [(*move * (one.col, one.row), one.x, one.y, one.z) for one in out.gcps[0]]
        assert_allclose(found, [(one.col, one.row, one.x, one.y, one.z) for one in points])
        before, after = (each.rowcol(9.03, 46.98, zs=120, op=float)[::-1] for each in (old, new))
        assert_allclose(move * after, before)


def test_nodata_stays_nodata_and_is_no_white_level(tmp_path):
    source = write_map(tmp_path / "in.tif", np.where(COLUMNS < 21, 65535, landscape()), nodata=65535)
    with converted(source, dtype="uint8", **QUICK) as out:
        assert_array_equal(out.dataset_mask() == 0, COLUMNS < 21)
        assert out.read(2, masked=True).mean() == pytest.approx(2100 * 1.2 * 255 / 4095, rel=0.1)


@pytest.mark.parametrize(
    ("image", "world"),
    [("in.tif", "in.tfw"), ("IN.TIF", "IN.TFW"), ("in.png", "in.pngw"), ("in.bmp", "in.wld")],
)
@pytest.mark.parametrize("crs", [None, OWN_SYSTEM, CRS.from_epsg(2056)], ids=["none", "own", "listed"])
def test_a_world_file_is_read(tmp_path, image, world, crs):
    Image.fromarray((landscape() >> 4).astype("u1")).save(tmp_path / image)
    world_file(tmp_path / world, TILTED)
    if crs:
        (tmp_path / world).with_suffix(".prj").write_text(crs.to_wkt())
    with converted(tmp_path / image) as out:
        assert_allclose(out.transform, TILTED, 0, 1e-7)
        assert out.crs == crs


def test_what_gdal_leaves_beside_a_png_is_read_and_is_no_input(tmp_path):
    (tmp_path / "in").mkdir()
    write_map(tmp_path / "in/a.png", driver="PNG")
    world_file(tmp_path / "in/b.pgw")
    demosaic.convert(tmp_path / "in/*", tmp_path / "out", format="tiff", pattern="RGGB", **QUICK)
    with rasterio.open(tmp_path / "out/a.tif") as out:
        assert (out.transform, out.crs.to_epsg()) == (MAP, 25832)


@pytest.mark.parametrize("named", ["", "/in.tif"])
def test_a_world_file_is_found_in_a_bucket(tmp_path, bucket, named):
    tifffile.imwrite(tmp_path / "in.tif", landscape())
    world_file(tmp_path / "in.tfw")
    for name in ("in.tif", "in.tfw"):
        (bucket / f"maps/{name}").write((tmp_path / name).read_bytes())
    options = {"pattern": "RGGB", "storage_options": dict(bucket.storage_options), **QUICK}
    demosaic.convert(f"{bucket}/maps{named}", tmp_path / "out.tif", **options)
    with rasterio.open(tmp_path / "out.tif") as out:
        assert out.transform == MAP


def test_a_garbled_world_file_is_noted(tmp_path):
    tifffile.imwrite(tmp_path / "in.tif", landscape())
    (tmp_path / "in.tfw").write_text("0.25\n0\n0\n")
    metrics = demosaic.convert(tmp_path / "in.tif", tmp_path / "out.tif", pattern="RGGB", **QUICK)
    assert "six numbers" in metrics["notes"].item()


@pytest.mark.parametrize("name", ["out.png", "out.jpg"])
def test_a_picture_has_its_place_beside_it_for_as_long_as_that_is_true(tmp_path, name):
    source, options = write_map(tmp_path / "in.tif", transform=TILTED), MOVES["crop"][0]
    for _ in range(2):  # the second run puts back what is lost
        with converted(source, name, **options) as out:
            assert out.crs.to_epsg() == 25832
            assert_allclose(out.transform, TILTED * MOVES["crop"][1], 0, 1e-7)
        next(tmp_path.glob("out.?gw")).unlink()
    with converted(source, name, overwrite=True, **QUICK) as out:
        assert_allclose(out.transform, TILTED, 0, 1e-7)
    tifffile.imwrite(source, landscape())
    with converted(source, name, overwrite=True, **QUICK) as out:
        assert out.transform.is_identity and out.crs is None


def test_someone_elses_world_file_is_never_replaced(tmp_path):
    world_file(tmp_path / "out.pgw", TILTED)
    with pytest.raises(DemosaicError, match=r"out\.pgw already holds"):
        converted(write_map(tmp_path / "in.tif"), "out.png", overwrite=True, **QUICK)


def test_a_system_with_no_name_stays_in_a_pictures_record(tmp_path):
    with converted(write_map(tmp_path / "in.tif", crs=OWN_SYSTEM), "out.png") as out:
        assert out.transform == MAP
    record = record_in(tmp_path / "out.png")
    assert "georeferencing" in record["notes"][-1] and [34.5] in record["metadata"]["geo"]["keys"].values()
