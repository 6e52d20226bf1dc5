import gc
import json
import shutil
import tracemalloc

import imagecodecs
import numpy as np
import pytest
import tifffile
import xarray as xr
import yaozarrs
import zarr

import demosaic
from demosaic import DemosaicError, JobStopped
from demosaic.batch.convert.status import status
from demosaic.storage.location import Location
from demosaic.write.ome_zarr import ZarrSink
from tests.support.scoring import psnr

FAST = {"pattern": "GRBG", "method": "malvar"}


def noise(shape, seed=0, dtype="uint16"):
    return np.random.default_rng(seed).integers(0, 4096 if dtype == "uint16" else 256, shape).astype(dtype)


def whole(cfa, method="malvar", **options):
    return demosaic.demosaic(cfa, "GRBG", method, white_level=4095, channel_axis=-3, **options)


def pixels(path, level=0):
    return zarr.open_group(path, mode="r")[str(level)][:]


def record(path):
    return zarr.open_group(path, mode="r").attrs["demosaic"]


def snapshot(folder):
    return {
        path: (path.stat().st_mtime_ns, path.read_bytes()) for path in folder.rglob("*") if path.is_file()
    }


@pytest.fixture
def source(tmp_path):
    path = tmp_path / "in" / "frame.tif"
    path.parent.mkdir()
    tifffile.imwrite(path, noise((150, 203)))
    return path


@pytest.fixture
def writes(monkeypatch):
    """The full-resolution chunks written so far. The disk is full after `writes.limit` of them."""

    class Writes(list):
        limit = np.inf

    seen, store = Writes(), ZarrSink.store

    def counted(self, tile, pieces):
        if tile.level == 0:
            if len(seen) >= seen.limit:
                raise OSError(28, "No space left on device")
            seen.append(tile[1:])
        return store(self, tile, pieces)

    monkeypatch.setattr(ZarrSink, "store", counted)
    return seen


@pytest.mark.parametrize(
    ("shape", "tile", "method"),
    [
        ((150, 203), 64, "fde"),
        ((129, 65), 64, "fde"),
        ((67, 90), 6, "fde"),
        ((2, 2), 2048, "fde"),
        ((99, 130), 33, "mlri"),
    ],
)
def test_tiles_equal_the_whole(tmp_path, shape, tile, method):
    cfa = noise(shape)
    zarr.create_array(tmp_path / "in.zarr", data=cfa, chunks=(31, 47), attributes={"cfa_pattern": "grbg"})
    demosaic.convert(tmp_path / "in.zarr", tmp_path / "out.zarr", method=method, tile=tile, white_level=4095)
    np.testing.assert_array_equal(pixels(tmp_path / "out.zarr"), whole(cfa, method))


@pytest.mark.parametrize("dtype", ["int16", "int32", "float32", "float64"])
def test_other_dtypes_in_tiles(tmp_path, dtype):
    cfa = (noise((70, 75)).astype(int) - 100).astype(dtype)
    np.save(tmp_path / "in.npy", cfa)
    metrics = demosaic.convert(tmp_path / "in.npy", tmp_path / "out.zarr", tile=32, white_level=4095, **FAST)
    expected = whole(cfa)
    np.testing.assert_array_equal(pixels(tmp_path / "out.zarr"), expected)
    np.testing.assert_allclose(metrics["channel_mean"][0], expected.mean(axis=(1, 2), dtype=float))
    blocks = expected[:, :, :74].reshape(3, 35, 2, 37, 2).mean(axis=(2, 4))
    np.testing.assert_allclose(pixels(tmp_path / "out.zarr", 1)[:, :, :37], blocks, atol=0.5)


@pytest.mark.parametrize(("tile", "codec"), [(2048, None), (256, "zstd"), (250, "none")])
def test_the_pyramid_is_valid_and_independent_of_the_tiling(tmp_path, tile, codec):
    np.save(tmp_path / "in.npy", noise((37, 4301)))
    demosaic.convert(tmp_path / "in.npy", tmp_path / "out.zarr", tile=tile, codec=codec, **FAST)
    yaozarrs.validate_zarr_store(tmp_path / "out.zarr")
    levels = zarr.open_group(tmp_path / "out.zarr").attrs["ome"]["multiscales"][0]["datasets"]
    assert [level["coordinateTransformations"][0]["scale"] for level in levels] == [
        [1, 2**k, 2**k] for k in range(6)
    ]
    for k in range(1, 6):
        above = pixels(tmp_path / "out.zarr", k - 1).astype(int)
        above = np.pad(above, [(0, 0), (0, above.shape[1] % 2), (0, above.shape[2] % 2)], mode="edge")
        expected = (sum(above[:, y::2, x::2] for y in (0, 1) for x in (0, 1)) + 2) // 4
        np.testing.assert_array_equal(pixels(tmp_path / "out.zarr", k), expected)


def test_frames_lie_along_t_and_each_is_an_image(tmp_path):
    stack = noise((5, 40, 70))
    np.save(tmp_path / "video.npy", stack)
    metrics = demosaic.convert(tmp_path / "video.npy", tmp_path / "out.zarr", tile=32, pyramid=False, **FAST)
    yaozarrs.validate_zarr_store(tmp_path / "out.zarr")
    group = zarr.open_group(tmp_path / "out.zarr")
    assert list(group) == ["0"] and group["0"].metadata.dimension_names == ("t", "c", "y", "x")
    np.testing.assert_array_equal(group["0"], whole(stack))
    assert metrics["image"].values.tolist() == [f"video/{k}" for k in range(5)]

    metrics = demosaic.convert(tmp_path / "video.npy", tmp_path / "pngs", format="png", **FAST)
    frames = [imagecodecs.imread(path).transpose(2, 0, 1) for path in metrics["output"].values]
    np.testing.assert_array_equal(frames, whole(stack))


def test_metrics_by_image_and_tile(tmp_path):
    rgb = noise((100, 130, 3), dtype="uint8")
    imagecodecs.imwrite(tmp_path / "truth.png", rgb)
    imagecodecs.imwrite(tmp_path / "cfa.png", demosaic.mosaic(rgb, "GRBG"))
    metrics = demosaic.convert(
        tmp_path / "cfa.png", tmp_path / "out.zarr", tile=64, reference=tmp_path / "truth.png", **FAST
    )
    xr.testing.assert_equal(xr.open_zarr(tmp_path / "out.metrics.zarr").load(), metrics)
    result, image = pixels(tmp_path / "out.zarr").transpose(1, 2, 0), metrics.sel(image="cfa")
    assert image["cpsnr"] == pytest.approx(psnr(rgb, result))
    assert image["psnr_b"] == pytest.approx(psnr(rgb[..., 2], result[..., 2]))
    assert image["clipped"] == pytest.approx(np.isin(result, (0, 255)).mean())
    assert image["throughput"] == pytest.approx(0.013 / metrics["tile_seconds"].sum().item())
    assert (image["pattern"], image["pattern_origin"], image["white_level"]) == ("GRBG", "the option", 255)
    corner = metrics.isel(tile=-1)
    assert [corner[f"tile_{key}"] for key in ("y", "x", "height", "width")] == [64, 128, 36, 2]
    assert corner["tile_cpsnr"] == pytest.approx(psnr(rgb[64:, 128:], result[64:, 128:]))
    np.testing.assert_allclose(corner["tile_channel_mean"], result[64:, 128:].mean(axis=(0, 1)))


def test_a_short_halo_is_recorded_as_approximate(source, tmp_path):
    for name, halo in [("short", 3), ("long", 99)]:
        demosaic.convert(
            source, tmp_path / f"{name}.zarr", pattern="GRBG", method="balanced", tile=64, halo=halo
        )
    settings = [record(tmp_path / f"{name}.zarr")["settings"] for name in ("short", "long")]
    assert [(s["method"], s["halo"], s["approximate"]) for s in settings] == [
        ("mlri", 4, True),
        ("mlri", 28, False),
    ]
    assert not np.array_equal(pixels(tmp_path / "short.zarr"), pixels(tmp_path / "long.zarr"))


def test_a_collection_on_workers_with_a_damaged_file(tmp_path):
    (tmp_path / "in").mkdir()
    shapes = {"large": (2100, 2300), "metrics": (20, 30), "small": (33, 21), "cut": (300, 300)}
    for seed, (name, shape) in enumerate(shapes.items()):
        tifffile.imwrite(tmp_path / "in" / f"{name}.tif", noise(shape, seed))
    cut = tmp_path / "in" / "cut.tif"
    intact = cut.read_bytes()
    cut.write_bytes(intact[:90_000])
    options = {"pattern": "GRBG", "method": "fde", "tile": 512}
    metrics = demosaic.convert(tmp_path / "in", tmp_path / "out", workers=2, **options)
    assert "cut.tif" in metrics["error"].sel(image="cut").item() and np.isnan(
        metrics["seconds"].sel(image="cut")
    )
    assert list(status(Location.of(tmp_path / "out"))["failures"]) == ["cut"]

    cut.write_bytes(intact)
    mended = demosaic.convert(tmp_path / "in", tmp_path / "out", **options)
    assert mended["seconds"].sel(image="large") == metrics["seconds"].sel(image="large")
    assert status(Location.of(tmp_path / "out"))["state"] == "complete"
    for seed, (name, shape) in enumerate(shapes.items()):
        np.testing.assert_array_equal(
            pixels(mended["output"].sel(image=name).item()), whole(noise(shape, seed), "fde")
        )


@pytest.mark.parametrize("limit", [0, 3, 11])
def test_a_stopped_job_is_unreadable_then_resumes(source, tmp_path, writes, limit):
    out, writes.limit = tmp_path / "out.zarr", limit
    with pytest.raises(JobStopped, match="No space left"):
        demosaic.convert(source, out, tile=64, **FAST)
    group = zarr.open_group(out, mode="r")
    assert "ome" not in group.attrs and "0" not in group and record(out)["complete"] is False
    assert not (tmp_path / "out.metrics.zarr").exists()
    assert status(Location.of(out))["tiles"] == {"frame": {"done": limit, "total": 12}}

    writes.clear()
    writes.limit = np.inf
    metrics = demosaic.convert(source, out, tile=64, **FAST)
    assert len(writes) == 12 - limit and metrics.sizes["tile"] == 12
    np.testing.assert_array_equal(pixels(out), whole(tifffile.imread(source)))


def test_a_recorded_tile_that_was_lost_or_cut_short_is_redone(source, tmp_path, writes):
    out, writes.limit = tmp_path / "out.zarr", 10
    with pytest.raises(JobStopped):
        demosaic.convert(source, out, tile=64, **FAST)
    lost, cut = writes[:2]
    (out / "0/c/0" / f"{lost[1]}/{lost[2]}").unlink()
    (out / "0/c/0" / f"{cut[1]}/{cut[2]}").write_bytes(b"")
    writes.clear()
    writes.limit = np.inf
    demosaic.convert(source, out, tile=64, **FAST)
    assert len(writes) == 4 and {lost, cut} < set(writes)


@pytest.mark.parametrize("name", ["out.zarr", "out.tif", "out.png", "out.fits", "out"])
def test_reruns_keep_refuse_or_replace(source, tmp_path, name):
    def run(**changes):
        return demosaic.convert(source, tmp_path / name, **{**FAST, **changes})

    first, before = run(), snapshot(tmp_path)
    xr.testing.assert_identical(run(), first)
    with pytest.raises(DemosaicError, match=r"method was malvar, and is now zhou.*--overwrite"):
        run(method="zhou")
    assert snapshot(tmp_path) == before

    assert run(overwrite=True)["seconds"] != first["seconds"]
    tifffile.imwrite(source, noise((150, 203), seed=1) // 2)
    with pytest.raises(DemosaicError, match="has changed"):
        run()
    assert (run(overwrite=True)["channel_mean"] < 0.6 * first["channel_mean"]).all()


def test_a_deleted_image_is_made_again(source, tmp_path):
    for _ in range(2):
        demosaic.convert(source, tmp_path / "out.zarr", tile=64, **FAST)
        np.testing.assert_array_equal(pixels(tmp_path / "out.zarr"), whole(tifffile.imread(source)))
        shutil.rmtree(tmp_path / "out.zarr")


def test_overwrite_spares_what_others_put_there_and_resumes(source, tmp_path, writes):
    out = tmp_path / "out.zarr"
    demosaic.convert(source, out, tile=32, **FAST)
    (out / "notes.txt").write_text("mine")
    writes.clear()
    writes.limit = 5
    with pytest.raises(JobStopped):
        demosaic.convert(source, out, tile=64, pyramid=False, overwrite=True, **FAST)
    writes.clear()
    writes.limit = np.inf
    demosaic.convert(source, out, tile=64, pyramid=False, overwrite=True, **FAST)
    assert len(writes) == 7
    assert sorted(path.name for path in out.iterdir()) == ["0", "notes.txt", "zarr.json"]
    np.testing.assert_array_equal(pixels(out), whole(tifffile.imread(source)))


@pytest.mark.parametrize("overwrite", [False, True])
@pytest.mark.parametrize(
    ("output", "theirs"),
    [
        ("out", "out/thesis.txt"),
        ("out", "out"),
        ("out.zarr", "out.zarr/zarr.json"),
        ("out.tif", "out.tif"),
        ("out.zarr", "out.metrics.zarr/zarr.json"),
    ],
)
def test_what_is_not_ours_is_never_replaced(source, tmp_path, output, theirs, overwrite):
    (tmp_path / theirs).parent.mkdir(exist_ok=True)
    (tmp_path / theirs).write_text(json.dumps({"zarr_format": 3, "node_type": "group"}))
    before = snapshot(tmp_path)
    with pytest.raises(DemosaicError, match="already holds something"):
        demosaic.convert(source, tmp_path / output, overwrite=overwrite, **FAST)
    assert snapshot(tmp_path) == before


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"pattern": None}, r"frame\.tif does not state its Bayer pattern.*--pattern"),
        ({"method": "fdee"}, "Did you mean 'fde'"),
        ({"params": {"alfa": 1}}, "Did you mean 'alpha'"),
        ({"tiles": 64}, "Did you mean 'tile'"),
        ({"tile": 0}, "tile"),
        ({"codec": "lz5"}, "Did you mean 'lz4'"),
        ({"inputs": "rgb.png"}, r"rgb\.png.*colour"),
        ({"inputs": "absent.tif"}, r"absent\.tif"),
        ({"inputs": "in", "output": "in/out"}, "inside the input"),
        ({"output": "in/frame.tif", "overwrite": True}, "inside the input"),
        ({"inputs": ["in", "rgb.png"], "output": "out.tif"}, "several inputs"),
        ({"output": "out.gif"}, "not written"),
        ({"format": "png"}, "named as zarr"),
        ({"reference": "rgb.png"}, "belongs to it"),
        ({"subtract_black": True}, "--black-level"),
    ],
)
def test_refusals_write_nothing(source, tmp_path, monkeypatch, changes, message):
    monkeypatch.chdir(tmp_path)
    imagecodecs.imwrite("rgb.png", noise((40, 40, 3), dtype="uint8"))
    before = set(tmp_path.rglob("*"))
    with pytest.raises(DemosaicError, match=message):
        demosaic.convert(**{"inputs": source, "output": "out.zarr", "workers": 2, **FAST, **changes})
    assert set(tmp_path.rglob("*")) == before


def test_seventy_terapixels_are_planned_and_refused_for_want_of_disk(tmp_path):
    zarr.create_array(tmp_path / "in.zarr", shape=(2**23, 2**23), chunks=(2048, 2048), dtype="uint16")
    with pytest.raises(DemosaicError, match=r"disk space.*--no-disk-check"):
        demosaic.convert(tmp_path / "in.zarr", tmp_path / "out.zarr", **FAST)
    plan = demosaic.convert(
        tmp_path / "in.zarr", tmp_path / "out.zarr", dry_run=True, disk_check=False, **FAST
    ).attrs
    assert (plan["tiles"], plan["halo"], plan["output_bytes"]) == (2**24, 2, 8 * 2**46)
    assert 2**26 < plan["task_memory"] < 2**30
    assert [path.name for path in tmp_path.iterdir()] == ["in.zarr"]


def test_no_window_waits_for_the_garbage_collector(tmp_path):
    cfa = noise((5000, 5000), dtype="uint8")
    np.save(tmp_path / "large.npy", cfa)
    options = {**FAST, "tile": 1000, "pyramid": False, "codec": "none", "overwrite": True}
    demosaic.convert(tmp_path / "large.npy", tmp_path / "out.zarr", **options)  # loads the libraries
    gc.disable()
    tracemalloc.start()
    try:
        demosaic.convert(tmp_path / "large.npy", tmp_path / "out.zarr", **options)
        kept, _ = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
        gc.enable()
    assert kept < cfa.nbytes / 2
