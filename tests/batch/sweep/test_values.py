"""A sweep's values: each must equal what the array functions give for the whole image."""

import json
import warnings

import imagecodecs
import numpy as np
import pytest
import skimage.data
import tifffile
import xarray as xr

import demosaic
from demosaic import DemosaicError, metrics
from demosaic.batch.sweep import packing
from demosaic.batch.sweep.charts import open_chart
from demosaic.core.window import Window
from demosaic.pipeline.add_noise import Noise
from demosaic.storage.location import Location


@pytest.fixture(scope="module")
def photo():
    return skimage.data.astronaut()[20:181, 150:289].copy()  # portrait, with odd sides


@pytest.fixture
def reference(photo, tmp_path):
    np.save(tmp_path / "photo.npy", photo)
    return tmp_path / "photo.npy"


def restored(image, pattern="RGGB", method="malvar", **options):
    return demosaic.demosaic(demosaic.mosaic(image, pattern), pattern, method, **options)


def test_each_cell_holds_its_own_score(photo, tmp_path):
    images = {"a": photo[:40, :50], "b": photo[60:95, 30:61]}
    (tmp_path / "in").mkdir()
    for name, image in images.items():
        (tmp_path / "in" / f"{name}.png").write_bytes(imagecodecs.png_encode(image.copy()))
    output = tmp_path / "in" / "m.zarr"
    returned = demosaic.sweep(
        tmp_path / "in", output, method="malvar,bilinear", pattern=["rggb", "GBRG"], border=3
    )
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        stored = xr.open_zarr(output).load()
    xr.testing.assert_identical(stored, returned)
    assert stored.cpsnr.dims == ("image", "variant", "pattern", "noise")
    assert stored.cpsnr.shape == (2, 2, 2, 1)
    for (image, method, pattern, _), value in stored.cpsnr.to_series().items():
        result = restored(images[image], pattern, method)
        assert value == metrics.cpsnr(images[image], result, peak=255, border=3)
    assert (stored.seconds > 0).all()
    assert (stored.cpsnr.units, stored.attrs["border"], stored.attrs["peak"]) == ("dB", 3, 255)
    assert json.loads(stored.attrs["software"])["dask-demosaic"] == demosaic.__version__


@pytest.mark.parametrize("parts", [False, True])
def test_every_metric_by_tiles_equals_the_whole_image(photo, reference, tmp_path, monkeypatch, parts):
    monkeypatch.setattr(packing, "TASKS_PER_SLOT", 4 if parts else 1)
    options = {"metric": "all", "border": 4, "display": "crt1996", "tile": 46}  # the last tile is 1 wide
    scores = demosaic.sweep(reference, tmp_path / "m.zarr", method="malvar", **options)
    for name in metrics.__all__:
        display = {"display": "crt1996"} if name == "scielab" else {}
        whole = getattr(metrics, name)(photo, restored(photo), peak=255, border=4, **display)
        assert scores[name].item() == pytest.approx(whole, rel=1e-12), name


@pytest.mark.parametrize(
    "options",
    [
        {"portrait": "clockwise"},
        {"portrait": "anticlockwise", "border": [1, 2, 50, 4]},
        {"edge": "repeat"},
        {"rounding": False},
        {"rounding": False, "clip": False},
        {"clip": False},
    ],
    ids=str,
)
def test_the_protocol_is_followed(photo, reference, tmp_path, options):
    image = np.rot90(photo, {"clockwise": -1, "anticlockwise": 1, None: 0}[options.get("portrait")])
    cfa = demosaic.mosaic(image, "GRBG")
    padded = np.pad(cfa, 2, "symmetric" if "edge" in options else "reflect")
    result = demosaic.demosaic(padded, "GRBG", "malvar", dtype="float32")[2:-2, 2:-2]
    result = np.floor(result + 0.5) if options.get("rounding", True) else result
    result = result.clip(0, 255) if options.get("clip", True) else result
    inner = np.s_[1:-50, 2:-4] if "border" in options else np.s_[:]
    scores = demosaic.sweep(
        reference, tmp_path / "m.zarr", method="malvar", pattern="GRBG", tile=46, **options
    )
    assert scores.cpsnr.item() == pytest.approx(
        metrics.cpsnr(image[inner], result[inner], peak=255), abs=1e-9
    )


@pytest.mark.parametrize(("dtype", "peak"), [("uint16", 4095), ("uint16", 65535), ("float32", 1)])
def test_deep_references_need_their_peak(photo, tmp_path, dtype, peak):
    image = (photo / 255 * peak).astype(dtype)
    tifffile.imwrite(tmp_path / "deep.tif", image, photometric="rgb", tile=(32, 32))
    with pytest.raises(DemosaicError, match="--peak"):
        demosaic.sweep(tmp_path / "deep.tif", tmp_path / "m.zarr", method="malvar")
    assert not (tmp_path / "m.zarr").exists()
    scores = demosaic.sweep(tmp_path / "deep.tif", tmp_path / "m.zarr", method="malvar", peak=peak, tile=64)
    expected = metrics.cpsnr(image, restored(image, white_level=peak).clip(0, peak), peak=peak)
    assert scores.cpsnr.item() == pytest.approx(expected, abs=1e-9)


def test_a_peak_below_the_samples_fails_the_image_and_can_be_mended(reference, tmp_path):
    with pytest.warns(RuntimeWarning, match="1 cells failed"):
        scores = demosaic.sweep(reference, tmp_path / "m.zarr", method="malvar", peak=100)
    assert "outside 0 to the peak 100" in scores.error.item()
    assert demosaic.sweep(reference, tmp_path / "m.zarr", method="malvar").attrs["complete"]


def test_noise_depends_on_the_seed_but_not_on_tiles_or_company(reference, tmp_path):
    noise = ["gaussian:5", "poisson:3", "gaussian:2+poisson:10"]

    def run(name, references=reference, **options):
        scores = demosaic.sweep(references, tmp_path / name, method="malvar", noise=noise, **options)
        return scores.cpsnr.sel(image="photo").values

    whole = run("whole")
    assert (run("tiled", tile=46) == whole).all()
    assert (run("more", ["chart://zone-plate/16", reference]) == whole).all()
    assert (run("seeded", seed=1) != whole).all()


@pytest.mark.parametrize("peak", [255, 65535])
@pytest.mark.parametrize(
    ("spec", "variance"), [("gaussian:5", 25), ("poisson:10", 12), ("poisson:10+gaussian:3", 21)]
)
def test_noise_has_its_stated_strength(spec, variance, peak):
    level = peak / 255
    flat = np.full((256, 256), 120 * level)
    noisy = Noise.parse(spec).add(flat, Window(0, 0, 256, 256), peak, "a") / level
    assert noisy.mean() == pytest.approx(120, abs=0.1)
    assert noisy.var() == pytest.approx(variance, rel=0.03)
    assert abs(np.corrcoef(noisy[:128].ravel(), noisy[128:].ravel())[0, 1]) < 0.03


def test_a_reference_is_decoded_once_for_its_variants(photo, tmp_path, monkeypatch):
    tifffile.imwrite(tmp_path / "one-strip.tif", photo, compression="zlib", rowsperstrip=len(photo))
    source = type(demosaic.read.readers.open_reference(Location.of(tmp_path / "one-strip.tif")))
    reads, read = [], source.read
    monkeypatch.setattr(source, "read", lambda *arguments: reads.append(1) or read(*arguments))
    demosaic.sweep(tmp_path / "one-strip.tif", tmp_path / "m.zarr", method="malvar,bilinear", tile=46)
    assert len(reads) == 1


def test_charts_are_grey_and_the_same_in_any_window(tmp_path):
    for name in ("zone-plate", "siemens-star"):
        chart = open_chart(Location.of(f"chart://{name}/96"))
        whole = chart.read_frame()
        assert np.ptp(whole) > 190 and not np.ptp(whole, axis=-1).any()
        assert (chart.read(0, slice(7, 40), slice(50, 96)) == whole[7:40, 50:]).all()
    scores = demosaic.sweep("chart://siemens-star/96", tmp_path / "m.zarr", method="malvar")
    assert scores.cpsnr.sel(image="siemens-star-96").item() == metrics.cpsnr(whole, restored(whole), peak=255)


def test_workers_in_other_processes_give_the_same_scores(reference, tmp_path):
    options = {"method": "malvar,bilinear", "metric": "cpsnr,fsim", "noise": "none,poisson:5", "tile": 64}
    here = demosaic.sweep(reference, tmp_path / "here.zarr", **options)
    there = demosaic.sweep(reference, tmp_path / "there.zarr", workers=2, **options)
    xr.testing.assert_allclose(here[["cpsnr", "fsim"]], there[["cpsnr", "fsim"]], rtol=1e-12)
