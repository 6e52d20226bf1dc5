"""Jobs on web servers and S3: what they notice, and what they cost."""

import re
import tempfile

import numpy as np
import pytest
import tifffile
import zarr
from numpy.testing import assert_array_equal

import demosaic
from demosaic import DemosaicError
from demosaic.batch.convert.options import ConvertOptions
from demosaic.batch.convert.plan import make_plan
from demosaic.batch.convert.sizing import TaskSize, window_shape
from demosaic.storage import fingerprint, publishing
from tests.support.forms import noise
from tests.support.images import planes_of
from tests.support.outside import stamps

SETTINGS = {"pattern": "RGGB", "method": "bilinear"}


def expected(mosaic, **options):
    return demosaic.demosaic(mosaic, "RGGB", "bilinear", channel_axis=0, **options)


def test_a_chunk_replaced_on_the_web_is_noticed_by_its_content(tmp_path, web):
    source = zarr.create_array(tmp_path / "a.zarr", data=noise(64, 64), chunks=(16, 16))
    url, output = f"{web.url}/a.zarr", tmp_path / "out.zarr"
    demosaic.convert(url, output, tile=32, **SETTINGS)
    before = stamps(output)
    demosaic.convert(url, output, tile=32, **SETTINGS)
    assert stamps(output) == before

    source[60, 60] ^= 1
    with pytest.raises(DemosaicError, match="has changed since"):
        demosaic.convert(url, output, tile=32, **SETTINGS)


def test_a_store_on_s3_that_changes_in_its_last_folder_is_noticed(tmp_path, bucket, monkeypatch):
    monkeypatch.setattr(fingerprint, "_FIRST_REMOTE_LISTINGS", 3)
    url, options = f"{bucket}/a.zarr", {"storage_options": dict(bucket.storage_options)}
    source = zarr.create_array(url, data=noise(64, 16), chunks=(16, 16), **options)
    demosaic.convert(url, tmp_path / "out.zarr", **SETTINGS, **options)
    source[60, 6] ^= 1
    with pytest.raises(DemosaicError, match="has changed since"):
        demosaic.convert(url, tmp_path / "out.zarr", **SETTINGS, **options)


def test_urls_that_differ_only_in_their_queries_are_different_inputs(tmp_path, web):
    mosaics = [noise(20, 20) >> shift for shift in range(3)]
    for number, mosaic in enumerate(mosaics):
        np.save(tmp_path / f"{number}.npy", mosaic)
    web.has_etags = False
    web.locate = lambda path, query: tmp_path / f"{re.search(r'id=(.)', query)[1]}.npy"

    def convert(numbers, signature):
        urls = [
            f"{web.url}/image.npy?id={number}&Expires={signature}&Signature={signature}" for number in numbers
        ]
        metrics = demosaic.convert(urls, tmp_path / "out", white_level=65535, **SETTINGS)
        for number, output in zip(numbers, metrics["output"].values, strict=True):
            assert_array_equal(planes_of(output), expected(mosaics[number]))
        return dict(zip(metrics["source"].values, metrics["output"].values, strict=True))

    first = convert([1, 2], "hidden1")
    assert len(first) == 2
    assert first.items() < convert([0, 2, 1], "hidden2").items()
    stored = [file.read_bytes() for file in (tmp_path / "out").rglob("*.json")]
    assert stored and not any(b"hidden" in each for each in stored)


@pytest.mark.parametrize(("suffix", "workers"), [("npy", None), ("tif", 2)])
def test_a_wide_file_is_downloaded_once(tmp_path, web, suffix, workers):
    mosaic, file = np.tile(noise(600, 1000), (1, 30)), tmp_path / f"wide.{suffix}"
    np.save(file, mosaic) if suffix == "npy" else tifffile.imwrite(file, mosaic)
    url, output = f"{web.url}/{file.name}", tmp_path / "out.zarr"
    demosaic.convert(url, output, pyramid=False, workers=workers, **SETTINGS)
    assert file.stat().st_size <= sum(web.sizes) < 1.05 * file.stat().st_size
    assert_array_equal(zarr.open_array(output / "0")[0, ::2, ::2], mosaic[::2, ::2])


def test_however_many_workers_wait_a_remote_file_is_shared_out_by_whole_rows(tmp_path, web):
    np.save(tmp_path / "wide.npy", noise(128, 1024))
    options = {"inputs": f"{web.url}/wide.npy", "output": tmp_path / "out.zarr", "tile": 64, **SETTINGS}
    (conversion,) = make_plan(ConvertOptions.parse(options)).opened.values()
    assert window_shape(conversion, TaskSize(usual=1, largest=1)).columns == 16


@pytest.mark.parametrize("format", ["tiff", "png"])
def test_a_small_image_costs_few_requests(tmp_path, bucket, s3_requests, dask_cluster, format, monkeypatch):
    # The sample for the shared white level has a fixed size, which both of these collections must fill.
    monkeypatch.setattr("demosaic.batch.convert.collection_survey._MOST_OPENED", 5)
    tifffile.imwrite(tmp_path / "one.tif", noise(40, 40))
    options = {"storage_options": dict(bucket.storage_options), "metrics_output": tmp_path / "metrics.nc"}
    counts = []
    for images in (5, 15):
        for number in range(images):
            (bucket / f"in{images}/{number}.tif").write((tmp_path / "one.tif").read_bytes())
        s3_requests()
        metrics = demosaic.convert(
            f"{bucket}/in{images}",
            f"{bucket}/out{images}",
            format=format,
            scheduler=dask_cluster.address,
            **SETTINGS,
            **options,
        )
        assert not any(metrics["error"].values)
        requests = [request for request in s3_requests() if ".beat" not in request[1]]
        counts.append(len(requests))
        assert sum(method == "GET" and path.endswith("/4.tif") for method, path in requests) <= 2
        (tmp_path / "metrics.nc").unlink()
    assert (counts[1] - counts[0]) / 10 <= 5


def test_a_large_tiff_goes_to_s3_in_parts_with_no_local_copy(tmp_path, bucket, s3_requests, monkeypatch):
    monkeypatch.setattr(publishing, "UPLOAD_PART_BYTES", 5 << 20)
    np.save(tmp_path / "a.npy", mosaic := np.tile(noise(500, 500), (3, 3)))
    options = {"storage_options": dict(bucket.storage_options), "metrics_output": tmp_path / "metrics.nc"}
    # Compiling does need a temporary folder, so it is done first.
    demosaic.convert(tmp_path / "a.npy", tmp_path / "local.tif", codec="none", tile=512, **SETTINGS)
    with monkeypatch.context() as patch:
        patch.setattr(tempfile, "tempdir", str(tmp_path / "absent"))
        metrics = demosaic.convert(
            tmp_path / "a.npy", f"{bucket}/a.tif", codec="none", tile=512, **SETTINGS, **options
        )
    assert not metrics["error"].item()
    assert sum("/a.tif?" in path and "partNumber" in path for _, path in s3_requests()) >= 3
    (tmp_path / "a.tif").write_bytes((bucket / "a.tif").read())
    assert_array_equal(planes_of(tmp_path / "a.tif"), expected(mosaic, white_level=4095))
