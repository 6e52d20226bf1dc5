"""A world file, a .prj and an .aux.xml are part of their image's input, and cost others nothing."""

import os
import shutil

import pytest
import rasterio
import tifffile
from rasterio.crs import CRS

import demosaic
from demosaic import DemosaicError
from demosaic.inputs.discovery import discover
from tests.release import test_released_jobs as released
from tests.support.described import QUICK
from tests.support.outside import stamps
from tests.support.skies import landscape

OPTIONS = {"pattern": "RGGB", "format": "tiff", **QUICK}
WORLD, SHIFTED = ("2\n0\n0\n-2\n101\n499\n", "2\n0\n0\n-2\n301\n499\n")
SWISS, UTM = (CRS.from_epsg(code).to_wkt() for code in (2056, 32633))
# A file, its new text, the refusal's words, and the left edge and the system that then hold.
CHANGES = {
    "edited": ("a.tfw", SHIFTED, r"\.tfw file beside .* has changed", 300, 2056),
    "removed": ("a.prj", None, r"\.prj file beside .* has been removed", 100, None),
    "added": ("a.tif.aux.xml", f"<PAMDataset><SRS>{UTM}</SRS></PAMDataset>", "has been added", 100, 32633),
}


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "in").mkdir()
    tifffile.imwrite(tmp_path / "in/a.tif", landscape())
    (tmp_path / "in/a.tfw").write_text(WORLD)
    (tmp_path / "in/a.prj").write_text(SWISS)
    return tmp_path / "in"


def place_of(path):
    with rasterio.open(path) as out:
        return out.transform.c, out.crs and out.crs.to_epsg()


@pytest.mark.parametrize(
    ("named", "change"), [("", "edited"), ("*.tif", "added"), *(("a.tif", change) for change in CHANGES)]
)
def test_a_changed_one_refuses_a_rerun_until_it_overwrites(tmp_path, folder, named, change):
    name, text, words, *place = CHANGES[change]
    demosaic.convert(folder / named, tmp_path / "out", **OPTIONS)
    (folder / name).write_text(text) if text else (folder / name).unlink()
    with pytest.raises(DemosaicError, match=words):
        demosaic.convert(folder / named, tmp_path / "out", **OPTIONS)
    demosaic.convert(folder / named, tmp_path / "out", overwrite=True, **OPTIONS)
    assert place_of(tmp_path / "out/a.tif") == tuple(place)


def test_one_that_says_the_same_keeps_the_output(tmp_path, folder):
    demosaic.convert(folder, tmp_path / "out", **OPTIONS)
    before = (tmp_path / "out/a.tif").stat().st_mtime_ns
    os.utime(folder / "a.tfw", (1, 1))
    for _ in range(2):
        demosaic.convert(folder, tmp_path / "out", **OPTIONS)
    assert (tmp_path / "out/a.tif").stat().st_mtime_ns == before


@pytest.mark.parametrize("named", ["", "/a.tif"])
def test_a_changed_one_is_seen_in_a_bucket(tmp_path, folder, bucket, named):
    for path in folder.iterdir():
        (bucket / f"in/{path.name}").write(path.read_bytes())
    options = OPTIONS | {"storage_options": dict(bucket.storage_options)}
    demosaic.convert(f"{bucket}/in{named}", tmp_path / "out", **options)
    assert place_of(tmp_path / "out/a.tif") == (100, 2056)
    (bucket / "in/a.tfw").write(SHIFTED.encode())
    with pytest.raises(DemosaicError, match=r"\.tfw file beside"):
        demosaic.convert(f"{bucket}/in{named}", tmp_path / "out", **options)


def test_a_named_file_in_a_bucket_is_found_in_one_request(bucket, s3_requests):
    for name in ("1.tif", "2.tif", "2.wld", "2.tif.xmp", "20.tfw", "2.frames/2.tfw"):
        (bucket / name).write(b"x")
    s3_requests()
    entries = discover([f"{bucket}/1.tif", f"{bucket}/2.tif"], bucket.storage_options)
    assert len(s3_requests()) == 2
    assert [list(dict(one.location.sidecars)) for one in entries] == [[], ["2.wld", "2.tif.xmp"]]
    listed = discover([f"{bucket}/?.tif"], bucket.storage_options)
    assert [one.fingerprint for one in entries] == [one.fingerprint for one in listed]


def test_many_named_files_share_one_listing(tmp_path, monkeypatch):
    paths, looks, stat = [tmp_path / f"{number}.tif" for number in range(200)], [], os.stat
    for path in (*paths, tmp_path / "150.wld"):
        path.write_bytes(b"x")
    monkeypatch.setattr(os, "stat", lambda path, **more: looks.append(path) or stat(path, **more))
    entries = discover(list(map(str, paths)))
    assert [one.name for one in entries if one.location.sidecars] == ["150"]
    assert len(looks) < len(paths) + 70


def test_an_output_of_the_first_release_is_kept_though_it_never_read_one(tmp_path):
    jobs = shutil.copytree(released.STORED, tmp_path / "v1-jobs")
    (jobs / "in/turned.tfw").write_text(WORLD)
    released.mount(jobs)
    before = stamps(jobs / "developed.zarr")
    for _ in range(2):
        released.run("developed.zarr")
    assert stamps(jobs / "developed.zarr") == before
