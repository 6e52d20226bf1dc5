"""Inputs on a web server or NFS that misbehaves, and what reading them costs."""

import errno
import os
import random

import numpy as np
import pytest
import zarr
from numpy.testing import assert_array_equal

import demosaic
from demosaic.core.errors import UnusableFile
from demosaic.inputs.discovery import discover
from demosaic.read import rows
from demosaic.read.readers import open_source
from demosaic.run.stopping import stops_job
from demosaic.storage import downloads, location
from tests.support.forms import noise, save

pytestmark = pytest.mark.usefixtures("short_delays")
FILES = ["plain.npy", "tiles.tif", "strip.tif", "plain.FIT", "rice.fits.fz", "grey.png", "camera.dng"]


def opened(path):
    (entry,) = discover([str(path)])
    return open_source(entry.location)


@pytest.fixture
def no_file_is_small(monkeypatch):
    for module in (downloads, location):
        monkeypatch.setattr(module, "SMALL_BYTES", 0)


def test_each_request_for_a_chunk_is_retried_by_itself(tmp_path, web):
    mosaic, chance = noise(256, 256), random.Random(0)
    zarr.create_array(tmp_path / "a.zarr", data=mosaic, chunks=(16, 16))
    web.refuse = lambda path: 503 if chance.random() < 0.05 else None
    assert_array_equal(opened(f"{web.url}/a.zarr").read_frame(), mosaic)
    assert 256 < sum("/c/" in path for _, path in web.requests) < 300


@pytest.mark.parametrize("name", ["a.zarr", "unsuffixed"])
@pytest.mark.parametrize(("folders", "absent", "format"), [(403, 404, 3), (403, 403, 2), (200, 404, 3)])
def test_a_store_is_read_whatever_its_folder_answers(tmp_path, web, name, folders, absent, format):
    mosaic = noise(40, 40)
    zarr.create_array(tmp_path / name, data=mosaic, chunks=(20, 20), zarr_format=format)
    web.folder_status, web.absent_status = folders, absent
    assert_array_equal(opened(f"{web.url}/{name}").read_frame(), mosaic)


def test_workers_accept_a_store_whose_folder_is_denied(tmp_path, web, dask_cluster):
    mosaic = noise(40, 40)
    zarr.create_array(tmp_path / "a.zarr", data=mosaic, chunks=(20, 20))
    web.folder_status, output = 403, tmp_path / "out.zarr"
    demosaic.convert(
        f"{web.url}/a.zarr", output, pattern="RGGB", method="fast", scheduler=dask_cluster.address
    )
    assert_array_equal(zarr.open_array(output / "0")[0, ::2, ::2], mosaic[::2, ::2])


def test_a_signed_address_of_a_store_signs_each_request(tmp_path, web):
    mosaic = noise(40, 40)
    zarr.create_array(tmp_path / "a.zarr", data=mosaic, chunks=(20, 20))
    web.locate = lambda path, query: tmp_path / (path if query == "sig=1" else "absent")
    assert_array_equal(opened(f"{web.url}/a.zarr?sig=1").read_frame(), mosaic)


def test_a_denied_chunk_is_not_taken_for_black(tmp_path, web):
    zarr.create_array(tmp_path / "a.zarr", data=noise(40, 40), chunks=(20, 20))
    web.refuse = lambda path: 403 if path.endswith("c/1/1") else None
    with pytest.raises(UnusableFile, match="may not be read"):
        opened(f"{web.url}/a.zarr").read_frame()


@pytest.mark.parametrize("name", ["a.zarr", "a.npy"])
@pytest.mark.parametrize("verb", ["inspect", "convert"])
@pytest.mark.parametrize(("status", "said"), [(503, "503 Service Unavailable"), (403, "403 Forbidden")])
def test_a_lasting_refusal_is_reported_as_what_it_is(tmp_path, web, command, name, verb, status, said):
    web.refuse = lambda path: status
    output = ["-o", tmp_path / "out.zarr"] * (verb == "convert")
    code, _, error = command(verb, f"{web.url}/{name}?sig=secret", *output)
    assert code == 2
    assert said in error
    assert "secret" not in error


def test_a_server_that_fails_from_mid_way_stops_the_job(tmp_path, web):
    zarr.create_array(tmp_path / "a.zarr", data=noise(40, 40), chunks=(20, 20))
    source = opened(f"{web.url}/a.zarr")
    web.refuse = lambda path: 503
    with pytest.raises(OSError, match="503") as failure:
        source.read_frame()
    assert stops_job(failure.value)


@pytest.mark.parametrize("form", [*FILES, "shards.zarr"])
def test_a_short_reply_to_a_range_is_followed_up(tmp_path, web, no_file_is_small, form):
    mosaic = noise(128, 128)
    if form.endswith(".zarr"):
        zarr.create_array(tmp_path / form, data=mosaic, chunks=(8, 8), shards=(128, 128))
    else:
        save(tmp_path, form, mosaic)
    web.longest_range = 3000
    assert_array_equal(opened(f"{web.url}/{form}").read(0, slice(3, 20), slice(5, 39)), mosaic[3:20, 5:39])


def test_a_file_that_really_is_cut_short_says_so(tmp_path, web, no_file_is_small):
    np.save(tmp_path / "a.npy", noise(600, 600))
    source = opened(f"{web.url}/a.npy")
    os.truncate(tmp_path / "a.npy", 500_000)
    with pytest.raises(UnusableFile, match="truncated"):
        source.read_frame()


@pytest.mark.parametrize("form", FILES)
def test_a_small_file_costs_one_download(tmp_path, web, form):
    mosaic = noise(400, 400)
    save(tmp_path, form, mosaic)
    assert_array_equal(opened(f"{web.url}/{form}").read_frame(), mosaic)
    assert [verb for verb, _ in web.requests] == ["HEAD", "GET"]


def test_a_second_opening_sees_a_changed_file(tmp_path, web):
    web.has_etags = False
    for mosaic in (noise(40, 40), noise(40, 40)[::-1]):
        np.save(tmp_path / "a.npy", mosaic)
        assert_array_equal(opened(f"{web.url}/a.npy").read_frame(), mosaic)


def test_narrow_windows_of_rows_too_long_to_keep_fetch_only_themselves(tmp_path, web, monkeypatch):
    monkeypatch.setattr(rows, "_KEPT_BAND_BYTES", 1 << 20)
    np.save(tmp_path / "a.npy", mosaic := np.tile(noise(48, 1000), (1, 100)))
    source = opened(f"{web.url}/a.npy")
    web.sizes.clear()
    assert_array_equal(source.read(0, slice(0, 48), slice(5000, 9000)), mosaic[:, 5000:9000])
    assert sum(web.sizes) == mosaic[:, 5000:9000].nbytes


@pytest.mark.parametrize("form", [*FILES, "one.zarr"])
def test_stale_handles_are_opened_again(tmp_path, monkeypatch, form):
    mosaic, calls = noise(128, 128), []
    if form.endswith(".zarr"):
        zarr.create_array(tmp_path / form, data=mosaic, chunks=(128, 128))
    else:
        save(tmp_path, form, mosaic)
    opened(tmp_path / form).read_frame()  # imports are not the input's storage

    def stale_at_first(owner, name):
        real, count = getattr(owner, name), iter(range(1 << 30))

        def call(*arguments, **options):
            if next(count) % 2 == 0:
                calls.append(name)
                raise OSError(errno.ESTALE, os.strerror(errno.ESTALE))
            return real(*arguments, **options)

        patch.setattr(owner, name, call)

    with monkeypatch.context() as patch:
        for name in ("stat", "scandir", "preadv"):
            stale_at_first(os, name)
        if not form.endswith(".zarr"):  # whose reads run side by side, and so would not fail in turn
            stale_at_first(location.LocalFileSystem, "cat_file")
        pixels = opened(tmp_path / form).read_frame()
    assert_array_equal(pixels, mosaic)
    assert len(calls) > 2


@pytest.mark.parametrize("format", [2, 3])
def test_a_sparse_store_is_read_but_one_that_has_gone_is_not_black(tmp_path, web, format):
    mosaic = noise(40, 40)
    mosaic[:20] = 0
    zarr.create_array(tmp_path / "a.zarr", data=mosaic, chunks=(20, 20), zarr_format=format)
    sources = [opened(tmp_path / "a.zarr"), opened(f"{web.url}/a.zarr")]
    for source in sources:
        assert_array_equal(source.read_frame(), mosaic)
    (tmp_path / "a.zarr").rename(tmp_path / "b.zarr")
    for source in sources:
        with pytest.raises(UnusableFile, match="moved or deleted"):
            source.read_frame()


@pytest.mark.parametrize(
    ("shape", "chunks", "said"),
    [
        ((2000, 2000), (1, 1), "4,000,000 chunks of 1×1"),
        ((10**12, 4), (1024, 4), "sides of at most"),
        ((10**9, 10**9), (1024, 1024), "pixels in all"),
    ],
)
def test_a_store_that_could_never_be_read_is_refused(tmp_path, shape, chunks, said):
    zarr.create_array(tmp_path / "a.zarr", shape=shape, chunks=chunks, dtype="u2")
    with pytest.raises(demosaic.DemosaicError, match=said):
        demosaic.convert(tmp_path / "a.zarr", tmp_path / "out.zarr", pattern="RGGB")
